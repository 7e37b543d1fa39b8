/* The values of a problem's parameters. */
#ifndef RTMPC_GIVEN_PARAMETERS_H
#define RTMPC_GIVEN_PARAMETERS_H

#include "controller/compiler.h"

/* Take in this many rows, the last of which is held. If a value is not finite, the last good ones
 * stand, one sample on. Returns whether all were good. */
RTMPC_PRIVATE int rtmpc_take_parameters(rtmpc_state *s, const rtmpc_parameters *given, int rows);

#endif
