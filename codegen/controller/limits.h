/* The limits in force: the exported ones, or tighter ones that were set at run time.
 *
 * A bound is the limits of one channel, in the user's units: inputs, moves, outputs, then states.
 * Each row of a QP has its limits in internal units, which follow at most one bound. */
#ifndef RTMPC_LIMITS_H
#define RTMPC_LIMITS_H

#include "controller/compiler.h"

#define RTMPC_MOVE_BOUNDS RTMPC_NU /* where the bounds on moves begin */
#if RTMPC_SINGLE_PRECISION
#define RTMPC_FLOOR floorf
#define RTMPC_LAST_DIGIT 1.2e-7f
#else
#define RTMPC_FLOOR floor
#define RTMPC_LAST_DIGIT 2.22e-16
#endif

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_u_inward(int i, rtmpc_real u);

#if RTMPC_HAS_LEVELS
/* The steps of input i from origin to the last level that is not beyond end, on side 1 (high) or -1
 * (low). A level that only rounding puts beyond it counts; size is what end was computed from. */
RTMPC_PRIVATE rtmpc_real rtmpc_steps_to(int i, rtmpc_real origin, rtmpc_real end, rtmpc_real side, rtmpc_real size);
#endif

RTMPC_PRIVATE void rtmpc_follow_bounds(rtmpc_state *s);

/* A state that is all zeros, as a static one starts, is as good as an initialised one. */
RTMPC_PRIVATE void rtmpc_load_limits(rtmpc_state *s);

/* Set count bounds from the first on, if all that is asked is possible. Returns whether it was. */
RTMPC_PRIVATE int rtmpc_tighten(rtmpc_state *s, int first, int count, const rtmpc_real *low, const rtmpc_real *high);

#endif
