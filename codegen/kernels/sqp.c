/* The plan of a nonlinear controller, by Gauss-Newton SQP.
 *
 * Every plan that is looked at is a true run of the model, within the input limits. So its cost
 * is known, and a step that does not lower it is shortened, or not taken. */

#define RTMPC_PLAN ((RTMPC_HORIZON + 1) * RTMPC_POINT)
#define RTMPC_TRIALS 5
#if RTMPC_SINGLE_PRECISION
#define RTMPC_UNSEEN 1e-3f /* a step this short changes the cost by less than its rounding */
#define RTMPC_FINISHED 1e-5f
#else
#define RTMPC_UNSEEN 1e-7
#define RTMPC_FINISHED 1e-9
#endif

/* Add W e to pull, and return e' W e. */
static rtmpc_real rtmpc_weigh(const rtmpc_real *W, const rtmpc_real *e, int n, rtmpc_real *pull)
{
    rtmpc_real total = 0;
    int i;
    for (i = 0; i < n; i++) {
        const rtmpc_real weighed = rtmpc_dot(W + i * n, e, n);
        pull[i] += weighed;
        total += weighed * e[i];
    }
    return total;
}

/* The cost of stage j, given the point that it leads to. pull gets half its derivatives by that
 * point, and then by the move. */
static rtmpc_real rtmpc_stage_cost(const rtmpc_state *s, int j, const rtmpc_real *point, rtmpc_real *pull)
{
    const rtmpc_real *p = s->result.parameters;
    rtmpc_real e[RTMPC_POINT], move[RTMPC_NU], cost;
    int i;
    memset(pull, 0, (RTMPC_POINT + RTMPC_NU) * sizeof *pull);
    for (i = 0; i < RTMPC_POINT; i++) {
        e[i] = point[i] - p[RTMPC_AT_TARGET + i];
    }
    for (i = 0; i < RTMPC_NU; i++) {
        move[i] = point[RTMPC_U + i] - point[RTMPC_U + i - RTMPC_POINT];
    }
    cost = rtmpc_weigh(RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, j), move, RTMPC_NU, pull + RTMPC_POINT);
    if (RTMPC_HAS_TERMINAL && j == RTMPC_HORIZON - 1) {
        cost += rtmpc_weigh(s->terminal, e, RTMPC_NZ, pull);
    }
    rtmpc_aim_of_stage(s, j, e);
    for (i = 0; i < RTMPC_POINT; i++) {
        e[i] = point[i] - e[i];
    }
    if (j < RTMPC_INPUT_STAGES) {
        cost += rtmpc_weigh(RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, j), e + RTMPC_U, RTMPC_NU, pull + RTMPC_U);
    }
    if (!RTMPC_HAS_TERMINAL || j < RTMPC_HORIZON - 1) {
        cost += rtmpc_weigh(RTMPC_WEIGHT(rtmpc_output_weight, RTMPC_NR, j), e + RTMPC_Y, RTMPC_NR, pull + RTMPC_Y);
#if RTMPC_HAS_STATE_WEIGHT
        cost += rtmpc_weigh(RTMPC_WEIGHT(rtmpc_state_weight, RTMPC_NX, j), e, RTMPC_NX, pull);
#endif
    }
    return cost;
}

/* The laws about the plan's points. Returns by how much they lower the model's cost, or -1. */
static rtmpc_real rtmpc_factorise(rtmpc_state *s, rtmpc_real *cost)
{
    rtmpc_real *P = s->work.square[0], slope[RTMPC_NZ] = {0}, pull[RTMPC_POINT + RTMPC_NU], saved = 0;
    int j;
    memset(P, 0, RTMPC_NZ * RTMPC_NZ * sizeof *P);
    *cost = 0;
    for (j = RTMPC_HORIZON - 1; j >= 0; j--) {
        const rtmpc_real *F = s->work.stage[j].state, *C = s->work.stage[j].output;
        *cost += rtmpc_stage_cost(s, j, s->result.unknowns + (j + 1) * RTMPC_POINT, pull);
        rtmpc_add(slope, 1, pull, RTMPC_NZ);
        rtmpc_add_cross(1, RTMPC_NR, RTMPC_NZ, 1, pull + RTMPC_Y, C, slope);
        if (RTMPC_HAS_TERMINAL && j == RTMPC_HORIZON - 1) {
            rtmpc_add_block(P, 0, s->terminal, RTMPC_NZ);
        } else {
            rtmpc_add_tracking(s, P, C, j);
        }
        if (j < RTMPC_INPUT_STAGES) {
            rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, j), RTMPC_NU);
        }
        rtmpc_through_model(s, F, P, slope);
        if (rtmpc_is_free[j]) {
            const rtmpc_real gained = rtmpc_choose(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, j),
                                                   pull + RTMPC_POINT, P, slope, s->law + j);
            if (!(gained >= 0)) {
                return -1;
            }
            saved += gained;
        }
    }
    return saved;
}

/* Bring u within the input limits, and within the move limits of the input before. */
static void rtmpc_admit(rtmpc_real *u, const rtmpc_real *before)
{
    int i;
    for (i = 0; i < RTMPC_NU; i++) {
        const rtmpc_real *limit = rtmpc_inner_limits + 4 * i;
        u[i] = rtmpc_clip(rtmpc_clip(u[i], limit[0], limit[1]), before[i] + limit[2], before[i] + limit[3]);
    }
    rtmpc_pull_inside(u, before);
}

/* Run the model from the estimate, steering along a course of points that begins this many
 * stages earlier. Without feedback, only the course's inputs count. */
static int rtmpc_roll_out(rtmpc_state *s, const rtmpc_real *course, int shift, int feedback,
                          rtmpc_real *point, int derive)
{
    int i, j;
    memcpy(point, s->result.parameters + RTMPC_AT_ESTIMATE, RTMPC_NX * sizeof *point);
    memcpy(point + RTMPC_U, s->last_inward, sizeof s->last_inward);
    for (j = 0; j < RTMPC_HORIZON; j++, point += RTMPC_POINT) {
        const int k = j + shift < RTMPC_HORIZON ? j + shift : j;
        rtmpc_real z[RTMPC_NZ], astray[RTMPC_NZ], *next = point + RTMPC_POINT;
        memcpy(z, point, sizeof z);
        if (rtmpc_is_free[j]) {
            memcpy(astray, point, sizeof z);
            rtmpc_add(astray, -1, course + k * RTMPC_POINT, RTMPC_NZ);
            for (i = 0; i < RTMPC_NU; i++) {
                z[RTMPC_U + i] = course[(k + 1) * RTMPC_POINT + RTMPC_U + i];
                if (feedback) {
                    z[RTMPC_U + i] += rtmpc_dot(s->law[k].gain + i * RTMPC_NZ, astray, RTMPC_NZ);
                }
            }
            rtmpc_admit(z + RTMPC_U, point + RTMPC_U);
        }
        memcpy(next + RTMPC_U, z + RTMPC_U, sizeof s->last);
        if (!rtmpc_evaluate(s, 0, z, j, next, derive ? s->work.stage[j].state : NULL)
            || !rtmpc_evaluate(s, 1, next, j + 1, next + RTMPC_Y, derive ? s->work.stage[j].output : NULL)) {
            return 0;
        }
    }
    return 1;
}

/* The linear response, from stage j on, to an input change that the laws carry on from. It is that
 * to the offsets and v; or, with a channel, that to this one entry of v at stage j alone. */
static void rtmpc_respond(rtmpc_state *s, int first, int channel, const rtmpc_real *v)
{
    rtmpc_real *change = s->work.change + first * RTMPC_POINT, z[RTMPC_NZ];
    int j;
    memset(change, 0, RTMPC_POINT * sizeof *change);
    for (j = first; j < RTMPC_HORIZON; j++, change += RTMPC_POINT) {
        const rtmpc_law *law = s->law + j;
        rtmpc_real *next = change + RTMPC_POINT, *du = z + RTMPC_U;
        memcpy(z, change, sizeof z);
        if (rtmpc_is_free[j]) {
            rtmpc_product(RTMPC_NU, RTMPC_NZ, 1, law->gain, change, du);
            if (channel < 0) {
                rtmpc_add(du, 1, law->offset, RTMPC_NU);
            } else if (j == first) {
                rtmpc_add(du, 1, law->spread + channel * RTMPC_NU, RTMPC_NU);
            }
            if (v) {
                rtmpc_add_cross(1, RTMPC_NU, RTMPC_NU, 1, v, law->spread, du);
                v += RTMPC_NU;
            }
        }
        rtmpc_product(RTMPC_NX, RTMPC_NZ, 1, s->work.stage[j].state, z, next);
        memcpy(next + RTMPC_U, du, sizeof s->last);
        rtmpc_product(RTMPC_NR, RTMPC_NZ, 1, s->work.stage[j].output, next, next + RTMPC_Y);
    }
}

/* What these points pay for exceeding output and state limits. Hard ones have a price as well. */
static rtmpc_real rtmpc_penalty(const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real total = 0;
    int row;
    for (row = 0; row < RTMPC_ROWS && RTMPC_FACES > RTMPC_INPUT_FACES; row++) {
        if (rtmpc_horizon_relaxed[row] > 0) {
            const rtmpc_real excess = rtmpc_excess(rtmpc_row_value(points, row), row);
            total += excess * (excess / rtmpc_horizon_relaxed[row] + price);
        }
    }
    return total;
}

static rtmpc_real rtmpc_merit(const rtmpc_state *s, const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real pull[RTMPC_POINT + RTMPC_NU], total = rtmpc_penalty(points, price);
    int j;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, pull);
    }
    return total;
}

static int rtmpc_hold(rtmpc_state *s, const rtmpc_real *u, rtmpc_real *points, int derive)
{
    int j;
    memset(s->work.course, 0, sizeof s->work.course);
    for (j = 1; j <= RTMPC_HORIZON; j++) {
        memcpy(s->work.course + j * RTMPC_POINT + RTMPC_U, u, sizeof s->last);
    }
    return rtmpc_roll_out(s, s->work.course, 0, 0, points, derive);
}

/* A first plan: the last one shifted, or else the present input held. If that ends away from the
 * target it may lie where the input has no effect, and no iteration would ever leave. So holding
 * the target's input takes its place if that costs less, or if nothing else has a value. */
static int rtmpc_first_plan(rtmpc_state *s, int was_solved)
{
    const rtmpc_real *target = s->result.parameters + RTMPC_AT_TARGET;
    rtmpc_real *plan = s->result.unknowns, miss[RTMPC_NR];
    memcpy(s->work.course, plan, sizeof s->work.course);
    if ((was_solved && rtmpc_roll_out(s, s->work.course, 1, 1, plan, 1))
        || rtmpc_hold(s, s->last_inward, plan, 1)) {
        memcpy(miss, plan + RTMPC_HORIZON * RTMPC_POINT + RTMPC_Y, sizeof miss);
        rtmpc_add(miss, -1, target + RTMPC_Y, RTMPC_NR);
        if (rtmpc_qp_largest(miss, RTMPC_NR) <= 10 * RTMPC_SETTLED
            || !rtmpc_hold(s, target + RTMPC_U, s->work.candidate, 0)
            || rtmpc_merit(s, plan, 0) <= rtmpc_merit(s, s->work.candidate, 0)) {
            return 1;
        }
    }
    return rtmpc_hold(s, target + RTMPC_U, plan, 1);
}

/* Solve the QP about the plan. Leaves the change of its points in s->work.change. */
static rtmpc_status rtmpc_find_change(rtmpc_state *s, rtmpc_real *spent, rtmpc_real *price)
{
    rtmpc_problem problem = RTMPC_HORIZON_PROBLEM;
    rtmpc_status status;
    int j, k, row, column = 0, active = 0, within = 1;
    *spent = *price = 0;
    rtmpc_respond(s, 0, -1, NULL);
    for (row = 0; row < RTMPC_ROWS; row++) {
        s->work.base[row] = rtmpc_row_value(s->result.unknowns, row) + rtmpc_row_value(s->work.change, row);
        within &= s->work.base[row] >= problem.qp.low[row] && s->work.base[row] <= problem.qp.high[row];
    }
    if (within) { /* no limit matters, so the laws are the solution */
        memset(s->result.side, 0, sizeof s->result.side);
        s->result.iterations = s->relaxing = 0;
        return RTMPC_OK;
    }
    for (j = 0; j < RTMPC_HORIZON; j++) {
        for (k = 0; k < RTMPC_NU && rtmpc_is_free[j]; k++, column++) {
            rtmpc_respond(s, j, k, NULL);
            for (row = RTMPC_ROWS - 1; row >= 0 && (int)rtmpc_stage_of_row[row] >= j; row--) {
                s->work.M[(int)rtmpc_horizon_M_start[row] + column] = rtmpc_row_value(s->work.change, row);
            }
        }
    }
    problem.qp.M.values = s->work.M;
    status = rtmpc_solve(s, &problem, s->result.side, s->work.v, &s->relaxing);
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    rtmpc_respond(s, 0, -1, s->work.v);
    *spent = rtmpc_dot(s->work.v, s->work.v, column);
    for (row = 0; row < RTMPC_ROWS; row++) {
        active += s->result.side[row] != 0;
    }
    for (k = 0; k < active; k++) {
        const int at = s->work.set[k], face = (int)rtmpc_face_of_row[at];
        const rtmpc_real force = rtmpc_abs(s->work.force[k]);
        if (face < RTMPC_INPUT_FACES) { /* feedback must not take an input off its limit */
            for (j = 0; j < rtmpc_row_length(&rtmpc_limited, face); j++) {
                const int channel = (int)rtmpc_limited.first[face] + j - RTMPC_U;
                memset(s->law[rtmpc_stage_of_row[at]].gain + channel * RTMPC_NZ, 0, RTMPC_NZ * sizeof force);
            }
        } else if (status == RTMPC_INFEASIBLE || problem.qp.softness[at] > 0) {
            *spent += rtmpc_horizon_relaxed[at] * force * force;
        } else if (4 * force > *price) {
            *price = 4 * force; /* twice the multiplier, which makes the penalty exact */
        }
    }
    return status;
}

/* Move the plan along the change, as far as pays. Returns the largest change of an input, 0 if
 * none pays, or -1 if the model has no value even after the shortest step. */
static rtmpc_real rtmpc_improve(rtmpc_state *s, rtmpc_real cost, rtmpc_real promised, rtmpc_real price)
{
    rtmpc_real *plan = s->result.unknowns, *trial = s->work.candidate, share = 1, size = 0;
    const rtmpc_real penalty = rtmpc_penalty(plan, price), before = cost + penalty;
    int attempt, j, has_value = 0;
    promised = promised + penalty > 0 ? promised + penalty : 0;
    for (j = 1; j <= RTMPC_HORIZON; j++) {
        const rtmpc_real here = rtmpc_qp_largest(s->work.change + j * RTMPC_POINT + RTMPC_U, RTMPC_NU);
        size = here > size ? here : size;
    }
    for (attempt = 0; attempt < RTMPC_TRIALS; share /= attempt++ < 2 ? 2 : 4) {
        rtmpc_real after;
        memcpy(s->work.course, plan, sizeof s->work.course);
        rtmpc_add(s->work.course, share, s->work.change, RTMPC_PLAN);
        has_value = rtmpc_roll_out(s, s->work.course, 0, 1, trial, 0);
        if (!has_value) {
            continue;
        }
        after = rtmpc_merit(s, trial, price);
        if (size <= RTMPC_UNSEEN || after <= before - share * promised / 10 + 16 * RTMPC_EPSILON * before) {
            memcpy(plan, trial, sizeof s->work.course);
            return share * size;
        }
    }
    return has_value ? 0 : -1;
}

static rtmpc_status rtmpc_find_plan(rtmpc_state *s, int was_solved)
{
    rtmpc_real *plan = s->result.unknowns, moved = 1;
    signed char *side = s->result.side;
    rtmpc_status status = RTMPC_OK;
    int i, iteration, iterations = 0;
    rtmpc_follow_target(s);
    for (i = 0; i < RTMPC_ROWS && was_solved; i++) {
        side[i] = side[rtmpc_successor[i]];
    }
    if (!rtmpc_first_plan(s, was_solved)) {
        return RTMPC_SOLVER_FAILURE;
    }
    for (iteration = 0; iteration < RTMPC_SQP_ITERATIONS && moved > RTMPC_FINISHED; iteration++) {
        rtmpc_real cost, saved, spent, price;
        if (iteration > 0) {
            memcpy(s->work.course, plan, sizeof s->work.course);
            if (!rtmpc_roll_out(s, s->work.course, 0, 0, plan, 1)) {
                return RTMPC_SOLVER_FAILURE;
            }
        }
        saved = rtmpc_factorise(s, &cost);
        if (!(saved >= 0 && isfinite(saved + cost))) {
            return RTMPC_SOLVER_FAILURE;
        }
        status = rtmpc_find_change(s, &spent, &price);
        s->result.iterations = iterations += s->result.iterations;
        if (!rtmpc_has_solution(status)) {
            return status;
        }
        moved = rtmpc_improve(s, cost, saved - spent, price);
        if (moved < 0) {
            return RTMPC_SOLVER_FAILURE;
        }
    }
    return rtmpc_accept_plan(s, status);
}
