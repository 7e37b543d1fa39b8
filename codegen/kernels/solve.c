/* Solving a QP in the controller's own memory, and what to do if its hard rows conflict. */

typedef struct {
    rtmpc_qp qp;
    const rtmpc_real *relaxed; /* the softness to use if the hard rows conflict, or NULL */
    int max_iterations;
    int at, factor_at; /* where its working set and its factors lie: each QP keeps its own */
} rtmpc_problem;

static rtmpc_qp_work rtmpc_work_of(rtmpc_state *s, const rtmpc_problem *problem, signed char *side,
                                   rtmpc_real *v)
{
    rtmpc_qp_work w;
    w.base = s->work.base;
    w.side = side;
    w.v = v;
    w.value = s->work.value;
    w.set = s->work.set + problem->at;
    w.factor = s->work.factor + problem->factor_at;
    w.force = s->work.force;
    w.miss = s->work.miss;
    w.trial = s->work.trial;
    w.scratch = s->work.scratch;
    w.gap = s->work.gap;
    w.size = w.reach = 0;
    w.budget = problem->max_iterations;
    return w;
}

/* The rows start from s->work.base. RTMPC_OK and RTMPC_INFEASIBLE leave a solution in
 * s->work.value: the second, a relaxed one.
 * search->relaxing carries an unfinished search for a relaxed one over to the next step.
 * search->factorised rows of the last solve's factors are used again, and it is set for the next. */
static rtmpc_status rtmpc_solve(rtmpc_state *s, const rtmpc_problem *problem, signed char *side,
                                rtmpc_real *v, rtmpc_progress *search)
{
    rtmpc_qp qp = problem->qp;
    rtmpc_qp_work w = rtmpc_work_of(s, problem, side, v);
    rtmpc_qp_result result;
    rtmpc_status status = RTMPC_OK;
    w.size = search->factorised;
    result = search->relaxing ? RTMPC_QP_INFEASIBLE : rtmpc_qp_solve(&qp, &w);
    s->result.iterations = problem->max_iterations - w.budget;
    search->factorised = result == RTMPC_QP_SOLVED ? w.size : 0;
    if (result != RTMPC_QP_SOLVED && result != RTMPC_QP_OUT_OF_ITERATIONS && problem->relaxed) {
        /* Following the old plan could keep the plant outside its limits for ever. */
        status = RTMPC_INFEASIBLE;
        if (!search->relaxing) {
            memset(side, 0, (size_t)qp.M.rows);
        }
        qp.softness = problem->relaxed;
        w.size = 0;
        w.budget = problem->max_iterations;
        result = rtmpc_qp_solve(&qp, &w);
        s->result.iterations += problem->max_iterations - w.budget;
        search->relaxing = result == RTMPC_QP_OUT_OF_ITERATIONS;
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

/* Whether no limit matters, which needs no solver. */
RTMPC_INLINE int rtmpc_is_within(const rtmpc_qp *qp, const rtmpc_real *base)
{
    int row, within = 1;
    for (row = 0; row < qp->M.rows; row++) {
        within &= (base[row] - qp->low[row] >= 0) & (qp->high[row] - base[row] >= 0); /* not if infinite */
    }
    return within;
}

#if !RTMPC_ACADOS
static rtmpc_status rtmpc_need_no_solver(rtmpc_state *s)
{
    const rtmpc_progress none = {0, 0, 0};
    if (s->result.limited) {
        memset(s->result.side, 0, sizeof s->result.side);
    }
    s->result.iterations = s->result.limited = 0;
    s->progress = none;
    return RTMPC_OK;
}

/* The working set of a solution, one sample on, is the next guess. That of an unfinished search is
 * left as it is, or the search might never end. */
static void rtmpc_shift_guess(rtmpc_state *s)
{
    int i;
    for (i = 0; i < RTMPC_ROWS && s->result.limited; i++) {
        s->result.side[i] = s->result.side[rtmpc_successor[i]];
    }
    s->progress.shifted = 1;
}

/* With no guess, or one that has the wrong side of most of its rows, the inputs that would be beyond
 * their limits are a better one: a row leaves the working set far more cheaply than it enters. That
 * does not hold if outputs are beyond theirs too, since those pull the inputs elsewhere. */
static rtmpc_status rtmpc_solve_horizon(rtmpc_state *s, const rtmpc_problem *problem, rtmpc_real *v)
{
    signed char *side = s->result.side;
    const rtmpc_real *base = s->work.base, *low = problem->qp.low, *high = problem->qp.high;
    const rtmpc_real *yielding = problem->relaxed ? problem->relaxed : problem->qp.softness;
    int row, guessed = 0, wrong = 0, poor;
    for (row = 0; row < RTMPC_ROWS; row++) {
        if (side[row]) {
            guessed++;
            wrong += side[row] > 0 ? base[row] < low[row] : base[row] > high[row];
        }
    }
    poor = !guessed || (s->progress.shifted && 2 * wrong > guessed);
    for (row = 0; row < RTMPC_ROWS && poor; row++) {
        poor = !(yielding[row] > 0 && (base[row] > high[row] || base[row] < low[row]));
    }
    for (row = 0; row < RTMPC_ROWS && poor; row++) {
        side[row] = (signed char)(base[row] > high[row] ? 1 : base[row] < low[row] ? -1 : 0);
    }
    s->progress.factorised *= !poor;
    s->progress.shifted = 0;
    s->result.limited = 1;
    return rtmpc_solve(s, problem, side, v, &s->progress);
}
#endif
