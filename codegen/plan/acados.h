/* The calls to acados, which differ between its releases. */
#ifndef RTMPC_ACADOS_H
#define RTMPC_ACADOS_H

#include "plan/plan.h"

#define RTMPC_ACADOS_FINISHED 1e-7 /* a change of the plan that is within the QP solver's tolerance */
#define RTMPC_AT_BOUND 1e-6 /* an interior-point method ends this near to an active bound */
#define RTMPC_SOLVER(s) ((rtmpc_ocp_solver_capsule *)(s)->acados.capsule)
#define RTMPC_NLP(s) RTMPC_SOLVER(s)->nlp_config, RTMPC_SOLVER(s)->nlp_dims

RTMPC_PRIVATE void rtmpc_allocate(rtmpc_state *s);
/* The problem gives this: it sets what never changes in a new solver. */
RTMPC_PRIVATE void rtmpc_set_up(rtmpc_state *s);

RTMPC_PRIVATE void rtmpc_set_cost(rtmpc_state *s, int stage, const char *field, double *value);
RTMPC_PRIVATE void rtmpc_set_limit(rtmpc_state *s, int stage, const char *field, double *value);
RTMPC_PRIVATE void rtmpc_set_guess(rtmpc_state *s, int stage, const char *field, double *value);
RTMPC_PRIVATE void rtmpc_get_state(rtmpc_state *s, int stage, double *value);

/* One iteration of SQP. acados's own loop would print at its cap, and would hide an unfinished QP. */
RTMPC_PRIVATE rtmpc_status rtmpc_run_acados(rtmpc_state *s);

#endif
