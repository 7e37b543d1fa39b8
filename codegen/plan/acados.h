/* The plan, from an acados solver whose state is a point and whose control is the move.
 * Its stage j has the cost and limits of point j and of move j. */
#ifndef RTMPC_ACADOS_H
#define RTMPC_ACADOS_H

#include "plan/plan.h"

#define RTMPC_ACADOS_FINISHED 1e-7 /* a change of the plan that is within the QP solver's tolerance */
#define RTMPC_AT_BOUND 1e-6 /* an interior-point method ends this near to an active bound */
#define RTMPC_LEAST_WEIGHT 1e-10 /* makes a weight positive definite, and changes no plan */

RTMPC_PRIVATE void rtmpc_allocate(rtmpc_state *s);

#endif
