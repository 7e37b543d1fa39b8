/* The QP subproblem of tracking: the change to a plan that is best for the model as linearised along it.
 * It is condensed under the policies of the Riccati recursion. */
#ifndef RTMPC_QP_SUBPROBLEM_H
#define RTMPC_QP_SUBPROBLEM_H

#include "sqp/stages.h"

#endif
