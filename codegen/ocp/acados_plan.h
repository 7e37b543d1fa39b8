/* The plan for any cost and constraints, from an acados solver whose state is z and whose control
 * is the input. Its iterate is kept in s->horizon.change. The plan is a true run of the model under
 * the inputs of that iterate, so that it is judged as any other. */
#ifndef RTMPC_OCP_ACADOS_PLAN_H
#define RTMPC_OCP_ACADOS_PLAN_H

#include "plan/acados.h"

#define RTMPC_NO_LIMIT 1e5 /* stands for none, among rows that are scaled to about one */
#define RTMPC_HARD_PRICE 1e2 /* of a hard row's slack for each stage, beside a cost whose slope is one */
#define RTMPC_OFF_KINK 1e-6 /* a first guess is moved by this, since a norm has no derivatives at zero */

#endif
