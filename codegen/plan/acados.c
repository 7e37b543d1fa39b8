#include "plan/acados.h"

#if RTMPC_ACADOS
#include "rtmpc_acados.h"

RTMPC_PRIVATE void rtmpc_set_cost(rtmpc_state *s, int stage, const char *field, double *value)
{
    ocp_nlp_cost_model_set(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_in, stage, field, value);
}

RTMPC_PRIVATE void rtmpc_set_limit(rtmpc_state *s, int stage, const char *field, double *value)
{
#if RTMPC_ACADOS_LIMITS_TAKE_OUT
    ocp_nlp_constraints_model_set(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_in, RTMPC_SOLVER(s)->nlp_out, stage, field, value);
#else
    ocp_nlp_constraints_model_set(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_in, stage, field, value);
#endif
}

RTMPC_PRIVATE void rtmpc_set_guess(rtmpc_state *s, int stage, const char *field, double *value)
{
#if RTMPC_ACADOS_OUT_TAKES_IN
    ocp_nlp_out_set(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_out, RTMPC_SOLVER(s)->nlp_in, stage, field, value);
#else
    ocp_nlp_out_set(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_out, stage, field, value);
#endif
}

RTMPC_PRIVATE void rtmpc_allocate(rtmpc_state *s)
{
    s->acados.capsule = rtmpc_ocp_acados_create_capsule();
    if (s->acados.capsule && rtmpc_ocp_acados_create(RTMPC_SOLVER(s))) {
        rtmpc_ocp_acados_free_capsule(RTMPC_SOLVER(s));
        s->acados.capsule = NULL;
    }
    if (s->acados.capsule) {
        rtmpc_set_up(s);
    }
    s->acados.no_limit = 0;
}

void rtmpc_free(rtmpc_state *state)
{
    if (state->acados.capsule) {
        rtmpc_ocp_acados_free(RTMPC_SOLVER(state));
        rtmpc_ocp_acados_free_capsule(RTMPC_SOLVER(state));
        state->acados.capsule = NULL;
    }
}

RTMPC_PRIVATE void rtmpc_get_state(rtmpc_state *s, int stage, double *value)
{
    ocp_nlp_out_get(RTMPC_NLP(s), RTMPC_SOLVER(s)->nlp_out, stage, "x", value);
}

RTMPC_PRIVATE rtmpc_status rtmpc_run_acados(rtmpc_state *s)
{
    const int outcome = rtmpc_ocp_acados_solve(RTMPC_SOLVER(s));
    int iterations = 0;
    if (outcome != ACADOS_SUCCESS) {
        return outcome == ACADOS_MAXITER ? RTMPC_ITERATION_LIMIT : RTMPC_SOLVER_FAILURE;
    }
    /* An unfinished QP passes as a success. Asking for its status ends the process in some releases. */
#if RTMPC_ACADOS_GET_TAKES_CONFIG
    ocp_nlp_get(RTMPC_SOLVER(s)->nlp_config, RTMPC_SOLVER(s)->nlp_solver, "qp_iter", &iterations);
#else
    ocp_nlp_get(RTMPC_SOLVER(s)->nlp_solver, "qp_iter", &iterations);
#endif
    return iterations >= RTMPC_ACADOS_QP_ITERATIONS ? RTMPC_ITERATION_LIMIT : RTMPC_OK;
}

/* acados plans after the measurement only, so nothing is prepared. */
RTMPC_PRIVATE rtmpc_status rtmpc_revise_plan(rtmpc_state *s, int was_solved)
{
    return rtmpc_find_plan(s, was_solved);
}
#endif
