/* Where SQP starts from when it tracks a target, and the revision of a plan that was prepared. */
#ifndef RTMPC_START_H
#define RTMPC_START_H

#include "plan/plan.h"
#include "sqp/stages.h"

#endif
