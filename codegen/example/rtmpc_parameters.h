/* The parameters of one stage. An export has a member for each of its own. */
#ifndef RTMPC_PARAMETERS_H
#define RTMPC_PARAMETERS_H

typedef struct {
    rtmpc_real goal[2];
} rtmpc_parameters;

#endif
