/* Runs of the model over the horizon, and what they cost. */

#define RTMPC_PLAN ((RTMPC_HORIZON + 1) * RTMPC_POINT)

/* Add W e to pull, unless that is NULL, and return e' W e. */
RTMPC_INLINE rtmpc_real rtmpc_weigh(const rtmpc_real *W, int diagonal, const rtmpc_real *e, int n,
                                    rtmpc_real *pull, int at)
{
    rtmpc_real weighed[RTMPC_POINT];
    int i;
    if (diagonal) {
        RTMPC_TERMS(i, 0, n) weighed[i] = W[i * n + i] * e[i];
    } else {
        rtmpc_mix(0, n, e, 1, W, n, weighed);
    }
    if (pull) {
        rtmpc_add(pull + at, 1, weighed, n);
    }
    return rtmpc_inner(weighed, e, n);
}
#define RTMPC_WEIGH(name, e, n, at) rtmpc_weigh(RTMPC_WEIGHT(name, n, j), RTMPC_WEIGHTS_ARE_DIAGONAL, e, n, pull, at)

/* The cost of all time after the last point. A learned one is a sum of squares, whose Gauss-Newton
 * weight there becomes the terminal weight. */
RTMPC_INLINE rtmpc_real rtmpc_terminal_cost(rtmpc_state *s, const rtmpc_real *point, rtmpc_real *pull)
{
    const rtmpc_real *target = s->result.parameters + RTMPC_AT_TARGET;
#if RTMPC_HAS_LEARNED
    rtmpc_real in[2 * RTMPC_NZ], terms[RTMPC_NZ], slopes[RTMPC_NZ * RTMPC_NZ];
    rtmpc_copy(in, point, RTMPC_NZ);
    rtmpc_copy(in + RTMPC_NZ, target, RTMPC_NZ);
    rtmpc_g(in, terms, pull ? slopes : NULL, s->work.model);
    if (pull) {
        rtmpc_mix(1, RTMPC_NZ, terms, 1, slopes, RTMPC_NZ, pull);
        rtmpc_cross(0, RTMPC_NZ, RTMPC_NZ, RTMPC_NZ, slopes, slopes, s->terminal);
    }
    return rtmpc_inner(terms, terms, RTMPC_NZ);
#else
    rtmpc_real e[RTMPC_NZ];
    int i;
    RTMPC_TERMS(i, 0, RTMPC_NZ) e[i] = point[i] - target[i];
    return rtmpc_weigh(s->terminal, 0, e, RTMPC_NZ, pull, 0);
#endif
}

/* The cost of stage j, given the point that it leads to. Unless it is NULL, pull gets half its
 * derivatives by that point, and then by the move. */
RTMPC_INLINE rtmpc_real rtmpc_stage_cost(rtmpc_state *s, int j, const rtmpc_real *point, rtmpc_real *pull)
{
    rtmpc_real e[RTMPC_POINT], cost = 0;
    int i;
    if (pull) {
        rtmpc_zero(pull, RTMPC_POINT + RTMPC_NU);
    }
    if (RTMPC_HAS_MOVE_WEIGHT) {
        RTMPC_EACH(i, RTMPC_NU) e[i] = point[RTMPC_U + i] - point[RTMPC_U + i - RTMPC_POINT];
        cost += RTMPC_WEIGH(rtmpc_move_weight, e, RTMPC_NU, RTMPC_POINT);
    }
    if (RTMPC_HAS_TERMINAL && j == RTMPC_HORIZON - 1) {
        cost += rtmpc_terminal_cost(s, point, pull);
    }
    rtmpc_aim_of_stage(s, j, e);
    RTMPC_TERMS(i, 0, RTMPC_POINT) e[i] = point[i] - e[i];
    if (RTMPC_INPUT_STAGES == RTMPC_HORIZON || j < RTMPC_INPUT_STAGES) {
        cost += RTMPC_WEIGH(rtmpc_input_weight, e + RTMPC_U, RTMPC_NU, RTMPC_U);
    }
    if (!RTMPC_HAS_TERMINAL || j < RTMPC_HORIZON - 1) {
        if (RTMPC_PLANS_OUTPUTS) {
            cost += RTMPC_WEIGH(rtmpc_output_weight, e + RTMPC_Y, RTMPC_NR, RTMPC_Y);
        }
#if RTMPC_HAS_STATE_WEIGHT
        cost += RTMPC_WEIGH(rtmpc_state_weight, e, RTMPC_NX, 0);
#endif
    }
    return cost;
}

#if RTMPC_STIFFENS
#define RTMPC_RELAXED(s) (s)->work.softness
#define RTMPC_FORGET_PRICES(s) ((s)->work.standstill = -1)

/* Price the soft limits, unless that has been done for this estimate and target. */
static void rtmpc_find_prices(rtmpc_state *s)
{
    rtmpc_real points[2 * RTMPC_POINT], cost = 0;
    int j;
    if (s->work.standstill >= 0) {
        return;
    }
    rtmpc_zero(points, RTMPC_POINT);
    rtmpc_copy(points, s->result.parameters + RTMPC_AT_ESTIMATE, RTMPC_NX);
    rtmpc_copy(points + RTMPC_U, s->last_inward, RTMPC_NU);
    if (!RTMPC_PLANS_OUTPUTS || rtmpc_evaluate(s, 1, points, 0, points + RTMPC_Y, NULL)) {
        rtmpc_copy(points + RTMPC_POINT, points, RTMPC_POINT);
        for (j = 0; j < RTMPC_HORIZON; j++) {
            cost += rtmpc_stage_cost(s, j, points + RTMPC_POINT, NULL);
        }
    }
    rtmpc_price_limits(s, cost > 0 ? cost : 0);
}
#else
#define RTMPC_RELAXED(s) rtmpc_horizon_relaxed
#define RTMPC_FORGET_PRICES(s) (void)(s)
#define rtmpc_find_prices(s) (void)(s)
#endif

/* What these points pay for exceeding output and state limits. Hard ones have a price as well. */
static rtmpc_real rtmpc_penalty(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real total = 0;
    int row;
    for (row = 0; row < RTMPC_ROWS && RTMPC_FACES > RTMPC_INPUT_FACES; row++) {
        if (rtmpc_horizon_relaxed[row] > 0) {
            const rtmpc_real excess = rtmpc_excess(s, rtmpc_row_value(points, row), row);
            if (excess > 0) {
                rtmpc_find_prices(s);
                total += excess * (excess / RTMPC_RELAXED(s)[row] + price);
            }
        }
    }
    return total;
}

static rtmpc_real rtmpc_merit(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real total = rtmpc_penalty(s, points, price);
    int j;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, NULL);
    }
    return total;
}

/* Bring u within the input limits, and within the move limits of the input before. */
RTMPC_INLINE void rtmpc_admit(const rtmpc_state *s, rtmpc_real *u, const rtmpc_real *before)
{
    const rtmpc_real *low = s->limits.low + RTMPC_INPUT_EDGES, *high = s->limits.high + RTMPC_INPUT_EDGES;
    int i;
    RTMPC_EACH(i, RTMPC_NU) {
        u[i] = rtmpc_clip(u[i], low[i], high[i]);
        if (RTMPC_MOVE_FACES) {
            u[i] = rtmpc_clip(u[i], before[i] + low[RTMPC_NU + i], before[i] + high[RTMPC_NU + i]);
        }
    }
    rtmpc_pull_inside(u, before);
}

/* Run the model from the estimate, steering along a course of points that begins this many
 * stages earlier. Without feedback, only the course's inputs count. */
static int rtmpc_roll_out(rtmpc_state *s, const rtmpc_real *course, int shift, int feedback,
                          rtmpc_real *point, int derive)
{
    int i, j;
    rtmpc_copy(point, s->result.parameters + RTMPC_AT_ESTIMATE, RTMPC_NX);
    rtmpc_copy(point + RTMPC_U, s->last_inward, RTMPC_NU);
    for (j = 0; j < RTMPC_HORIZON; j++, point += RTMPC_POINT) {
        const int k = j + shift < RTMPC_HORIZON ? j + shift : j;
        rtmpc_real z[RTMPC_NZ], astray[RTMPC_NZ], *next = point + RTMPC_POINT;
        rtmpc_copy(z, point, RTMPC_NZ);
        if (RTMPC_IS_FREE(j)) {
            RTMPC_TERMS(i, 0, RTMPC_NZ) astray[i] = point[i] - course[k * RTMPC_POINT + i];
            RTMPC_EACH(i, RTMPC_NU) {
                z[RTMPC_U + i] = course[(k + 1) * RTMPC_POINT + RTMPC_U + i];
                if (feedback && !s->held[k * RTMPC_NU + i]) {
                    z[RTMPC_U + i] += rtmpc_inner(s->law[k].gain + i * RTMPC_NZ, astray, RTMPC_NZ);
                }
            }
            rtmpc_admit(s, z + RTMPC_U, point + RTMPC_U);
        }
        rtmpc_copy(next + RTMPC_U, z + RTMPC_U, RTMPC_NU);
        rtmpc_zero(next + RTMPC_Y, RTMPC_PLANS_OUTPUTS ? 0 : RTMPC_NR); /* where they have no say */
        if (!rtmpc_evaluate(s, 0, z, j, next, derive ? s->work.stage[j].state : NULL)
            || (RTMPC_PLANS_OUTPUTS
                && !rtmpc_evaluate(s, 1, next, j + 1, next + RTMPC_Y,
                                   derive && !RTMPC_OUTPUT_IS_AFFINE ? s->work.stage[j].output : NULL))) {
            return 0;
        }
    }
    return 1;
}

static int rtmpc_hold(rtmpc_state *s, const rtmpc_real *u, rtmpc_real *points, int derive)
{
    int j;
    for (j = 1; j <= RTMPC_HORIZON; j++) {
        rtmpc_copy(s->work.course + j * RTMPC_POINT + RTMPC_U, u, RTMPC_NU);
    }
    return rtmpc_roll_out(s, s->work.course, 0, 0, points, derive);
}
