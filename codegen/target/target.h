/* What a step asks of any steady-state target. It only fills in parameters. */
#ifndef RTMPC_TARGET_H
#define RTMPC_TARGET_H

#include "controller/compiler.h"

#if RTMPC_NONLINEAR
#define RTMPC_TARGET_OUTPUTS(s) ((s)->result.parameters + RTMPC_AT_TARGET + RTMPC_NZ)
#define RTMPC_TARGET_INPUT(s, i) ((s)->result.parameters[RTMPC_AT_TARGET + RTMPC_NX + (i)])
#else
#define RTMPC_TARGET_OUTPUTS(s) ((s)->target.outputs)
#define RTMPC_TARGET_INPUT(s, i) rtmpc_row_dot(&rtmpc_steady_input, i, (s)->result.parameters)
#endif

/* Find the reachable steady state whose outputs are nearest to the reference. */
RTMPC_PRIVATE rtmpc_status rtmpc_find_target(rtmpc_state *s);
/* The same after the measurement, from the one that was prepared. */
RTMPC_PRIVATE_INLINE rtmpc_status rtmpc_revise_target(rtmpc_state *s);

#endif
