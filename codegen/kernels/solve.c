/* Solving a QP in the controller's own memory, and what to do if its hard rows conflict. */

typedef struct {
    rtmpc_qp qp;
    const rtmpc_real *relaxed; /* the softness to use if the hard rows conflict, or NULL */
    int max_iterations;
} rtmpc_problem;

/* The rows start from s->work.base. RTMPC_OK and RTMPC_INFEASIBLE leave a solution in
 * s->work.value: the second, a relaxed one.
 * *relaxing carries an unfinished search for a relaxed one over to the next step. */
static rtmpc_status rtmpc_solve(rtmpc_state *s, const rtmpc_problem *problem, signed char *side,
                                rtmpc_real *v, int *relaxing)
{
    rtmpc_qp qp = problem->qp;
    rtmpc_qp_work w;
    rtmpc_qp_result result;
    rtmpc_status status = RTMPC_OK;
    w.base = s->work.base;
    w.side = side;
    w.v = v;
    w.value = s->work.value;
    w.set = s->work.set;
    w.factor = s->work.factor;
    w.force = s->work.force;
    w.trial = s->work.trial;
    w.scratch = s->work.scratch;
    w.gap = s->work.gap;
    w.size = 0;
    w.budget = problem->max_iterations;
    result = *relaxing ? RTMPC_QP_INFEASIBLE : rtmpc_qp_solve(&qp, &w);
    s->result.iterations = problem->max_iterations - w.budget;
    if (result != RTMPC_QP_SOLVED && result != RTMPC_QP_OUT_OF_ITERATIONS && problem->relaxed) {
        /* Following the old plan could keep the plant outside its limits for ever. */
        status = RTMPC_INFEASIBLE;
        if (!*relaxing) {
            memset(side, 0, (size_t)qp.M.rows);
        }
        qp.softness = problem->relaxed;
        w.budget = problem->max_iterations;
        result = rtmpc_qp_solve(&qp, &w);
        s->result.iterations += problem->max_iterations - w.budget;
        *relaxing = result == RTMPC_QP_OUT_OF_ITERATIONS;
    }
    if (result == RTMPC_QP_SOLVED) {
        return status;
    }
    if (result == RTMPC_QP_OUT_OF_ITERATIONS) {
        return RTMPC_ITERATION_LIMIT; /* the next step goes on from this working set */
    }
    memset(side, 0, (size_t)qp.M.rows);
    return RTMPC_SOLVER_FAILURE;
}

static int rtmpc_has_solution(rtmpc_status status)
{
    return status == RTMPC_OK || status == RTMPC_INFEASIBLE;
}
