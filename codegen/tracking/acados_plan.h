/* The plan that tracks a target, from an acados solver whose state is a point and whose control is
 * the move. Its stage j has the cost and limits of point j and of move j. */
#ifndef RTMPC_TRACKING_ACADOS_PLAN_H
#define RTMPC_TRACKING_ACADOS_PLAN_H

#include "plan/acados.h"

#define RTMPC_LEAST_WEIGHT 1e-10 /* makes a weight positive definite, and changes no plan */

#endif
