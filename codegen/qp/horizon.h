/* The QP over the horizon: its warm start, and the price of its soft constraints. */
#ifndef RTMPC_HORIZON_H
#define RTMPC_HORIZON_H

#include "qp/solver.h"

RTMPC_PRIVATE_INLINE rtmpc_problem rtmpc_horizon_qp(rtmpc_state *s, const rtmpc_real *base);
RTMPC_PRIVATE rtmpc_status rtmpc_need_no_solver(rtmpc_state *s);

/* The working set of a solution, one sample on, is the next guess. That of an unfinished search is
 * left as it is, or the search might never end. */
RTMPC_PRIVATE void rtmpc_shift_guess(rtmpc_state *s);

#if RTMPC_STIFFENS
/* A soft limit is exceeded in proportion to its multiplier, which grows with the distance to the
 * target. So its price follows the standstill cost: that of staying where the plant is now. */
RTMPC_PRIVATE void rtmpc_price_limits(rtmpc_state *s, rtmpc_real standstill);
#endif

/* With no guess, or one that has the wrong side of most of its rows, the inputs that would be beyond
 * their limits are a better one: a row leaves the working set far more cheaply than it enters. That
 * does not hold if outputs are beyond theirs too, since those pull the inputs elsewhere. */
RTMPC_PRIVATE rtmpc_status rtmpc_solve_horizon(rtmpc_state *s, const rtmpc_problem *problem, rtmpc_real *v);

#endif
