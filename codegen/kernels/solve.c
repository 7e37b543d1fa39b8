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
    const rtmpc_progress none = {0, 0, 0, 0};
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

#if RTMPC_STIFFENS
/* A soft limit is exceeded in proportion to its multiplier, which grows with the distance to the
 * target. So its price follows the standstill cost: that of staying where the plant is now. */
static void rtmpc_price_limits(rtmpc_state *s, rtmpc_real standstill)
{
    int row;
    s->work.standstill = standstill;
    for (row = 0; row < RTMPC_ROWS; row++) {
        const rtmpc_real factor = rtmpc_stiffening[row] * standstill;
        const rtmpc_real softness = factor > 1 ? rtmpc_horizon_softness[row] / factor : rtmpc_horizon_softness[row];
        if (s->result.side[row] && softness != s->work.softness[row]) {
            s->progress.factorised = 0;
        }
        s->work.softness[row] = softness;
    }
}

/* Limits that cannot be met have huge multipliers at a high price, and rounding may then defeat the
 * solver, or make it wander. After a failure it tries a lower price. After another, or once a search
 * has had this many iterations over all its steps, it takes the least. All share the step's cap. */
#define RTMPC_PRICED_ITERATIONS ((RTMPC_SINGLE_PRECISION ? 2 : 4) * RTMPC_ROWS + 20)

static rtmpc_status rtmpc_solve_priced(rtmpc_state *s, const rtmpc_problem *problem, rtmpc_real *v)
{
    rtmpc_problem part = *problem;
    rtmpc_status status;
    int attempt = 0, used = 0, least;
    do {
        const int patience = RTMPC_PRICED_ITERATIONS - s->progress.spent - used;
        least = attempt == 2 || patience <= 0;
        if (attempt++ || least) {
            rtmpc_price_limits(s, least ? 0 : s->work.standstill / 64);
        }
        part.max_iterations = problem->max_iterations - used;
        if (!least && part.max_iterations > patience) {
            part.max_iterations = patience;
        }
        status = rtmpc_solve(s, &part, s->result.side, v, &s->progress);
        used += s->result.iterations;
    } while (status != RTMPC_OK && !least && used < problem->max_iterations);
    s->result.iterations = used;
    s->progress.spent = status == RTMPC_OK ? 0 : least ? RTMPC_PRICED_ITERATIONS : s->progress.spent + used;
    return status;
}
#else
#define rtmpc_solve_priced(s, problem, v) rtmpc_solve(s, problem, (s)->result.side, v, &(s)->progress)
#endif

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
    return rtmpc_solve_priced(s, problem, v);
}
#endif
