/* The steady state nearest to a reference, by Newton's method from the last one.
 *
 * Each iteration eliminates the linearised balance x = f(x, u), which leaves as many free
 * directions as there are inputs, and solves a small QP along those. */

#define RTMPC_TARGET_OUTPUTS(s) ((s)->result.parameters + RTMPC_AT_TARGET + RTMPC_Y)
#define RTMPC_TARGET_ROWS (RTMPC_FACES - RTMPC_MOVE_FACES)
#define RTMPC_STRIDE ((rtmpc_real)0.5) /* the first step, in ranges of the signals */
#define RTMPC_SETTLED ((rtmpc_real)1e-3)
#define RTMPC_SECOND_ITERATIONS (RTMPC_TARGET_ITERATIONS / 2) /* a sample, from a second start */
#define RTMPC_SECOND_SAMPLES 4
#define RTMPC_PATIENCE 10 /* samples for which a target may be far from steady, or stay unchallenged */
#if RTMPC_SINGLE_PRECISION
#define RTMPC_FAINT 1e-6f
#define RTMPC_CONVERGED 1e-4f /* the step that is then taken leaves far less */
#else
#define RTMPC_FAINT 1e-11
#define RTMPC_CONVERGED 1e-7
#endif

/* Gauss-Jordan elimination of G step + (last column of G) = 0. Each row is solved for its largest
 * unknown, which pivot[] notes. A row with nothing left, such as that of an integrator which no
 * input reaches, holds its own unknown still. */
static void rtmpc_eliminate(rtmpc_real *G, int rows, int unknowns, int *pivot, char *taken)
{
    const int width = unknowns + 1;
    int i, j, pass;
    memset(taken, 0, (size_t)unknowns);
    memset(pivot, -1, (size_t)rows * sizeof *pivot);
    for (pass = 0; pass < 2 * rows; pass++) {
        const int k = pass % rows;
        rtmpc_real *row = G + k * width, largest = RTMPC_FAINT;
        if (pivot[k] >= 0) {
            continue;
        }
        for (j = 0; j < unknowns; j++) {
            if (!taken[j] && rtmpc_abs(row[j]) > largest) {
                largest = rtmpc_abs(row[j]);
                pivot[k] = j;
            }
        }
        if (pivot[k] < 0 && pass < rows) {
            continue; /* the other rows choose first */
        }
        if (pivot[k] < 0) {
            for (j = k % unknowns; taken[j]; j = (j + 1) % unknowns) {
            }
            memset(row, 0, (size_t)width * sizeof *row);
            row[pivot[k] = j] = 1;
        }
        taken[pivot[k]] = 1;
        largest = 1 / row[pivot[k]];
        for (j = 0; j < width; j++) {
            row[j] *= largest;
        }
        for (i = 0; i < rows; i++) {
            if (i != k) {
                rtmpc_add(G + i * width, -G[i * width + pivot[k]], row, width);
            }
        }
    }
}

/* Linearise at a point, and fill in its y. Leaves in s->work.along the free directions, one a
 * row, and after them the step that restores the balance. Returns 0 if the model has no value. */
static int rtmpc_balance(rtmpc_state *s, rtmpc_real *point, rtmpc_real *imbalance)
{
    rtmpc_real *G = s->work.square[0], *along = s->work.along, next[RTMPC_NX];
    int pivot[RTMPC_NX], i, j;
    char taken[RTMPC_NZ];
    if (!rtmpc_evaluate(s, 0, point, RTMPC_HORIZON, next, s->work.at_state)
        || !rtmpc_evaluate(s, 1, point, RTMPC_HORIZON, point + RTMPC_Y, s->work.at_output)) {
        return 0;
    }
    for (i = 0; i < RTMPC_NX; i++) {
        rtmpc_real *row = G + i * (RTMPC_NZ + 1);
        memcpy(row, s->work.at_state + i * RTMPC_NZ, RTMPC_NZ * sizeof *row);
        row[i] -= 1;
        row[RTMPC_NZ] = next[i] - point[i];
    }
    rtmpc_eliminate(G, RTMPC_NX, RTMPC_NZ, pivot, taken);
    for (j = 0; j <= RTMPC_NZ; j++) {
        if (j < RTMPC_NZ && taken[j]) {
            continue;
        }
        memset(along, 0, RTMPC_POINT * sizeof *along);
        along[j] = 1; /* for the last column this is y, which is overwritten */
        for (i = 0; i < RTMPC_NX; i++) {
            along[pivot[i]] = -G[i * (RTMPC_NZ + 1) + j];
        }
        rtmpc_apply(RTMPC_NR, RTMPC_NZ, s->work.at_output, along, along + RTMPC_Y);
        along += RTMPC_POINT;
    }
    rtmpc_add(next, -1, point, RTMPC_NX);
    *imbalance = rtmpc_largest(along - RTMPC_POINT, RTMPC_NZ) + RTMPC_HORIZON * rtmpc_largest(next, RTMPC_NX);
    return 1;
}

/* The best step along the free directions from a balanced point, within the limits.
 * Its cost is a weight on (u - rest, y - aim), which lie side by side in a point. */
static rtmpc_status rtmpc_slide(rtmpc_state *s, const rtmpc_real *from, const rtmpc_real *reference,
                                rtmpc_real *slide)
{
    enum { SIZE = RTMPC_NU + RTMPC_NR };
    const rtmpc_real *along = s->work.along;
    rtmpc_real *root = s->work.root, *unit = s->work.unit, *weighed = s->work.weighed;
    rtmpc_real miss[SIZE], pull[SIZE], best[RTMPC_NU], v[RTMPC_NU], trace = 1;
    const rtmpc_problem problem = RTMPC_TARGET_PROBLEM;
    int i, j, pass;
    for (i = 0; i < RTMPC_NU; i++) {
        rtmpc_apply(SIZE, SIZE, rtmpc_target_weight, along + i * RTMPC_POINT + RTMPC_U, weighed);
        for (j = 0; j < RTMPC_NU; j++) {
            root[i * RTMPC_NU + j] = rtmpc_inner(weighed, along + j * RTMPC_POINT + RTMPC_U, SIZE);
        }
        trace += root[i * RTMPC_NU + i];
    }
    for (i = 0; i < RTMPC_NU; i++) { /* a price on the step itself slows it, but biases nothing */
        root[i * RTMPC_NU + i] += RTMPC_FAINT * trace;
    }
    if (!rtmpc_inverse_root(root, RTMPC_NU)) {
        return RTMPC_SOLVER_FAILURE;
    }
    rtmpc_product(RTMPC_NU, RTMPC_NU, RTMPC_POINT, root, along, unit); /* each costs one */
    for (i = 0; i < RTMPC_TARGET_ROWS * RTMPC_NU; i++) {
        s->work.target_M[i] = rtmpc_row_dot(&rtmpc_limited, RTMPC_MOVE_FACES + i / RTMPC_NU,
                                     unit + i % RTMPC_NU * RTMPC_POINT);
    }
    memcpy(miss, from + RTMPC_U, sizeof miss);
    rtmpc_add(miss, -1, s->result.parameters + RTMPC_AT_REST, RTMPC_NU);
    rtmpc_add(miss + RTMPC_NU, -1, reference, RTMPC_NR);
    for (pass = 0; pass < RTMPC_TARGET_PASSES; pass++) {
        rtmpc_progress afresh = {0, 0, 0, 0};
        rtmpc_apply(SIZE, SIZE, rtmpc_target_weight, miss, pull);
        for (i = 0; i < RTMPC_NU; i++) {
            best[i] = -rtmpc_inner(unit + i * RTMPC_POINT + RTMPC_U, pull, SIZE);
        }
        for (i = 0; i < RTMPC_TARGET_ROWS; i++) {
            s->work.base[i] = rtmpc_row_dot(&rtmpc_limited, RTMPC_MOVE_FACES + i, from)
                              + rtmpc_inner(s->work.target_M + i * RTMPC_NU, best, RTMPC_NU);
        }
        if (!rtmpc_is_within(&problem.qp, s->work.base)) {
            const rtmpc_status status = rtmpc_solve(s, &problem, s->target_side, v, &afresh);
            if (!rtmpc_has_solution(status)) {
                return status;
            }
            rtmpc_add(best, 1, v, RTMPC_NU);
        }
        rtmpc_product(1, RTMPC_NU, RTMPC_POINT, best, unit, slide);
        for (i = 0; i < RTMPC_NR; i++) { /* aim beyond the reference by what this pass missed */
            miss[RTMPC_NU + i] += from[RTMPC_Y + i] + slide[RTMPC_Y + i] - reference[i];
        }
    }
    return RTMPC_OK;
}

static void rtmpc_search_afresh(rtmpc_search *search)
{
    search->stride = RTMPC_IS_LINEAR ? RTMPC_FARTHEST : RTMPC_STRIDE;
    search->growth = 2;
    search->settled = 0;
}

/* Go on with a search from this point. Steps lengthen while they agree, and halve when they turn
 * back, so that a reference beyond the top of a curve is answered with that top. */
static rtmpc_status rtmpc_settle(rtmpc_state *s, rtmpc_search *search, rtmpc_real *point,
                                 const rtmpc_real *reference, int iterations)
{
    const rtmpc_real *restore = s->work.along + RTMPC_NU * RTMPC_POINT;
    rtmpc_real step[RTMPC_POINT], last[RTMPC_POINT] = {0}, from[RTMPC_POINT], taken = 0;
    int i, iteration;
    for (iteration = 0; iteration < iterations; iteration++) {
        rtmpc_real size, share, slide_share;
        rtmpc_status status;
        if (!rtmpc_balance(s, point, &search->imbalance)) {
            search->blocked = 1;
            search->settled = 0;
            search->growth = (rtmpc_real)1.2;
            if (taken == 0) { /* there is no way back, but the operating point has a value */
                memset(point, 0, sizeof last);
            } else {
                rtmpc_scale(last, (rtmpc_real)0.5, RTMPC_POINT);
                rtmpc_add(point, -1, last, RTMPC_POINT);
                taken /= 2;
                search->stride = rtmpc_clip(taken, RTMPC_CONVERGED, RTMPC_FARTHEST);
            }
            continue;
        }
        memcpy(from, point, sizeof from);
        rtmpc_add(from, 1, restore, RTMPC_POINT);
        status = rtmpc_slide(s, from, reference, step);
        if (status != RTMPC_OK) {
            return status;
        }
        slide_share = rtmpc_largest(step, RTMPC_NZ);
        rtmpc_add(step, 1, restore, RTMPC_POINT);
        size = rtmpc_largest(step, RTMPC_NZ);
        if (rtmpc_inner(step, last, RTMPC_NZ) < 0 && 2 * size > taken && size > RTMPC_SETTLED) {
            search->stride = rtmpc_clip(taken / 2, RTMPC_SETTLED, search->stride);
            search->growth = (rtmpc_real)1.2;
        } else if (search->stride < 2 * size && taken > 0) {
            search->stride = rtmpc_clip(search->growth * search->stride, 0, RTMPC_FARTHEST);
        }
        if (size > search->stride) { /* the balance keeps its share, however far the slide is */
            share = rtmpc_largest(restore, RTMPC_NZ);
            share = share > search->stride ? search->stride / share : 1;
            slide_share = share * slide_share > search->stride ? search->stride / slide_share : share;
            for (i = 0; i < RTMPC_POINT; i++) {
                step[i] = share * restore[i] + slide_share * (step[i] - restore[i]);
            }
        }
        memcpy(last, step, sizeof last);
        taken = rtmpc_largest(step, RTMPC_NZ);
        rtmpc_add(point, 1, step, RTMPC_POINT);
        if (size <= RTMPC_SETTLED && (!search->blocked || size <= RTMPC_CONVERGED)) {
            rtmpc_search_afresh(search);
            search->blocked = 0;
        }
        search->settled = !search->blocked && size <= RTMPC_SETTLED && search->imbalance <= 10 * RTMPC_SETTLED;
        if (size <= RTMPC_CONVERGED) {
            search->settled *= 2;
            break;
        }
    }
    if (search->blocked) { /* go on, next time, from a point that is known to have a value */
        rtmpc_add(point, -1, last, RTMPC_POINT);
    }
    return search->blocked ? RTMPC_SOLVER_FAILURE : RTMPC_OK;
}

static rtmpc_real rtmpc_distance(const rtmpc_real *point, const rtmpc_real *reference)
{
    rtmpc_real miss[RTMPC_NU + RTMPC_NR] = {0}, pull[RTMPC_NU + RTMPC_NR];
    memcpy(miss + RTMPC_NU, point + RTMPC_Y, RTMPC_NR * sizeof *miss);
    rtmpc_add(miss + RTMPC_NU, -1, reference, RTMPC_NR);
    rtmpc_apply(RTMPC_NU + RTMPC_NR, RTMPC_NU + RTMPC_NR, rtmpc_target_weight, miss, pull);
    return rtmpc_inner(miss, pull, RTMPC_NU + RTMPC_NR);
}

/* Steady states can lie apart, as those of a pendulum do, and a saturated valve leaves no slope to
 * follow. So a target that misses is challenged from the operating point, moved to the reference.
 * That search is spread over a few samples. */
static void rtmpc_challenge(rtmpc_state *s, rtmpc_real *target, const rtmpc_real *reference)
{
    rtmpc_status status;
    if (s->trusted == 0) {
        const rtmpc_search afresh = {RTMPC_STRIDE, 2, 0, 0, 0};
        s->trusted = RTMPC_PATIENCE;
        s->second = afresh;
        rtmpc_zero(s->challenger, RTMPC_POINT);
        rtmpc_match(s, s->challenger, reference, RTMPC_HORIZON);
    }
    status = rtmpc_settle(s, &s->second, s->challenger, reference, RTMPC_SECOND_ITERATIONS);
    if (status == RTMPC_OK && s->second.settled) {
        s->trusted = RTMPC_PATIENCE - RTMPC_SECOND_SAMPLES;
        if (rtmpc_distance(s->challenger, reference) < (rtmpc_real)0.9 * rtmpc_distance(target, reference)) {
            rtmpc_copy(target, s->challenger, RTMPC_POINT);
            s->search = s->second;
            s->sweeps = RTMPC_HORIZON;
            return;
        }
    }
    if (RTMPC_FOLLOWS_TARGET) {
        rtmpc_real imbalance;
        rtmpc_balance(s, target, &imbalance); /* for the derivatives there */
    }
}

/* Bring the target towards the steady state nearest to this reference. */
static rtmpc_status rtmpc_seek(rtmpc_state *s, const rtmpc_real *reference)
{
    rtmpc_real *target = s->result.parameters + RTMPC_AT_TARGET;
    const rtmpc_status status = rtmpc_settle(s, &s->search, target, reference, RTMPC_TARGET_ITERATIONS);
    if ((s->trusted == 0 || s->trusted > RTMPC_PATIENCE - RTMPC_SECOND_SAMPLES) && status == RTMPC_OK
        && rtmpc_distance(target, reference) > RTMPC_ELSEWHERE) {
        rtmpc_challenge(s, target, reference);
    }
    s->trusted -= s->trusted > 0;
    return status;
}

static void rtmpc_forget_target(rtmpc_state *s)
{
    memset(s->result.parameters + RTMPC_AT_TARGET, 0, RTMPC_POINT * sizeof *s->reference);
    memset(&s->search, 0, sizeof s->search);
    rtmpc_search_afresh(&s->search);
    s->trusted = 0;
}

static rtmpc_status rtmpc_find_target(rtmpc_state *s)
{
    rtmpc_real *aim = s->result.parameters + RTMPC_AT_AIM;
    rtmpc_status status;
    int i;
    for (i = 0; i < RTMPC_NR; i++) {
        if (aim[i] != s->reference[i]) {
            aim[i] = s->reference[i];
            rtmpc_search_afresh(&s->search);
            s->trusted = 0;
            s->sweeps = RTMPC_HORIZON;
        }
    }
    if (!RTMPC_HAS_FILTER && !RTMPC_ND && s->search.settled > 1 && s->on_target) {
        return RTMPC_OK; /* nothing that it depends on has changed */
    }
    status = rtmpc_seek(s, aim);
    s->on_target = !RTMPC_HAS_FILTER && !RTMPC_ND && status == RTMPC_OK
                   && rtmpc_distance(s->result.parameters + RTMPC_AT_TARGET, aim) <= RTMPC_ELSEWHERE;
    if (status == RTMPC_OK && s->search.imbalance <= 100 * RTMPC_SETTLED) {
        s->unsteady = 0;
    } else if (++s->unsteady > RTMPC_PATIENCE) {
        if (s->unsteady == 2 * RTMPC_PATIENCE) {
            const int blocked = s->search.blocked;
            rtmpc_forget_target(s);
            s->search.blocked = blocked;
            s->unsteady = RTMPC_PATIENCE;
        }
        return RTMPC_SOLVER_FAILURE;
    }
    return status;
}

/* A measurement changes the loads a little, which one more iteration follows. */
#define RTMPC_REVISE_TARGET(s) \
    (RTMPC_ESTIMATES > RTMPC_NX ? rtmpc_settle(s, &(s)->search, (s)->result.parameters + RTMPC_AT_TARGET, (s)->reference, 1) : RTMPC_OK)
