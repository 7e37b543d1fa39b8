/* The plan of a linear controller: a condensed QP, whose rows are linear in the parameters
 * (Maciejowski, Predictive Control with Constraints, chapter 3). */
#ifndef RTMPC_LINEAR_PLAN_H
#define RTMPC_LINEAR_PLAN_H

#include "plan/plan.h"

/* Set the price of the soft constraints for this estimate and target. */
RTMPC_PRIVATE_INLINE void rtmpc_find_prices(rtmpc_state *s);

#endif
