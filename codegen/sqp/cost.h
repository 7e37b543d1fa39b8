/* What a plan costs, and the merit function that adds the price of its constraints (Nocedal and
 * Wright, Numerical Optimization, section 15.4). */
#ifndef RTMPC_COST_H
#define RTMPC_COST_H

#include "controller/compiler.h"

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

/* What these points pay for exceeding output and state limits. Hard ones have a price as well. */
RTMPC_PRIVATE rtmpc_real rtmpc_penalty(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price);
RTMPC_PRIVATE rtmpc_real rtmpc_merit(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price);

#endif
