/* What a step asks of any solver of the optimal control problem. It reads the parameters, and
 * fills in the rest of s->result. was_solved says whether that holds a plan to start from. */
#ifndef RTMPC_PLAN_H
#define RTMPC_PLAN_H

#include "controller/compiler.h"

RTMPC_PRIVATE rtmpc_status rtmpc_find_plan(rtmpc_state *s, int was_solved);
/* The same after the measurement, from the plan that was prepared. */
RTMPC_PRIVATE rtmpc_status rtmpc_revise_plan(rtmpc_state *s, int was_solved);

#endif
