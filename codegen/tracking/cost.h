/* What a plan that tracks a target costs. Its merit function adds the price of the limits on outputs
 * and states, also of hard ones. */
#ifndef RTMPC_COST_H
#define RTMPC_COST_H

#include "sqp/stages.h"

#if RTMPC_STIFFENS
#define RTMPC_RELAXED(s) (s)->horizon.softness
#define RTMPC_FORGET_PRICES(s) ((s)->horizon.standstill = -1)
#else
#define RTMPC_RELAXED(s) rtmpc_horizon_relaxed
#define RTMPC_FORGET_PRICES(s) (void)(s)
#define rtmpc_find_prices(s) (void)(s)
#endif

/* The cost of stage j, given the point that it leads to. Unless it is NULL, gradient gets half its
 * derivatives by that point, and then by the move. */
RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_stage_cost(rtmpc_state *s, int j, const rtmpc_real *point, rtmpc_real *gradient);

#if RTMPC_STIFFENS
/* Price the soft limits, unless that has been done for this estimate and target. */
RTMPC_PRIVATE void rtmpc_find_prices(rtmpc_state *s);
#endif

#endif
