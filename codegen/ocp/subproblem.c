#include "ocp/subproblem.h"
#include "linalg/dense.h"
#include "ocp/stage.h"
#include "plan/trajectory.h"
#include "qp/horizon.h"
#include "sqp/condensing.h"

/* How far each input is seen to go, at least across its span. A change that has no damping in it
 * shows that too. If it differs much from what the scales were found for, they are outdated. */
static void rtmpc_follow_spans(rtmpc_state *s, const rtmpc_real *points)
{
    const rtmpc_real *low = s->limits.low + RTMPC_INPUT_BOUNDS, *high = s->limits.high + RTMPC_INPUT_BOUNDS;
    int i, j;
    RTMPC_EACH(i, RTMPC_NU) {
        rtmpc_real span = s->ocp.span[i];
        for (j = RTMPC_POINT + RTMPC_U + i; j < RTMPC_PLAN && RTMPC_IS_DETERMINED; j += RTMPC_POINT) {
            span = rtmpc_clip(rtmpc_abs(rtmpc_clip(points[j] + s->horizon.change[j], low[i], high[i])), span, RTMPC_FARTHEST);
        }
        if (span > 4 * s->ocp.travel[i] || 4 * span < s->ocp.travel[i] || !s->ocp.condensed) {
            s->ocp.travel[i] = span;
            s->ocp.condensed = 0;
        }
    }
}

static void rtmpc_condense_and_scale(rtmpc_state *s)
{
    rtmpc_real *across = s->work.v, *scale = s->ocp.scale; /* the v that takes an input across its span */
    int i, j, k = 0, row;
    rtmpc_condense(s);
    for (j = 0; j < RTMPC_HORIZON; j++) {
        for (i = 0; i < RTMPC_NU && RTMPC_IS_FREE(j); i++, k++) {
            across[k] = s->ocp.travel[i] / s->horizon.policy[j].inverse_cholesky[i * (RTMPC_NU + 1)];
        }
    }
    rtmpc_zero(scale, RTMPC_CONSTRAINTS);
    for (row = 0; row < RTMPC_ROWS; row++) {
        const int constraint = (int)rtmpc_constraint_of_row[row];
        const rtmpc_real *M = s->horizon.M + rtmpc_horizon_M.start[row];
        rtmpc_real reach = 0;
        for (k = 0; k < rtmpc_row_length(&rtmpc_horizon_M, row) && constraint >= RTMPC_INPUT_CONSTRAINTS; k++) {
            reach += rtmpc_abs(M[k]) * across[k];
        }
        scale[constraint] = reach > scale[constraint] ? reach : scale[constraint];
    }
    for (i = 0; i < RTMPC_CONSTRAINTS; i++) {
        scale[i] = scale[i] > RTMPC_FAINT * RTMPC_FAINT ? scale[i] : 1;
    }
    for (row = 0; row < RTMPC_ROWS; row++) {
        rtmpc_scale(s->horizon.M + rtmpc_horizon_M.start[row], 1 / scale[rtmpc_constraint_of_row[row]],
                    rtmpc_row_length(&rtmpc_horizon_M, row));
    }
    s->ocp.condensed = 1;
    s->horizon.progress.factorised = 0;
}

/* The bounds on the QP's multipliers, which are half the price of one scale. */
static void rtmpc_set_prices(rtmpc_state *s, int elastic)
{
    rtmpc_real dearest = s->ocp.size;
    int i;
    for (i = RTMPC_INPUT_CONSTRAINTS; i < RTMPC_CONSTRAINTS; i++) {
        if (isfinite(rtmpc_price[i]) && rtmpc_price[i] * s->ocp.scale[i] > dearest) {
            dearest = rtmpc_price[i] * s->ocp.scale[i];
        }
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        const int constraint = (int)rtmpc_constraint_of_row[i];
        s->work.price[i] = rtmpc_price[constraint] * s->ocp.scale[constraint] / 2;
        if (elastic && constraint >= RTMPC_INPUT_CONSTRAINTS && !isfinite(rtmpc_price[constraint])) {
            s->work.price[i] = dearest * (rtmpc_real)(rtmpc_is_soft[constraint] ? RTMPC_LENIENT : RTMPC_ELASTIC);
        }
        if (!isfinite(s->work.price[i]) && RTMPC_IS_PAID(s->result.side[i])) {
            s->result.side[i] /= 2;
        }
    }
}

static void rtmpc_find_base(rtmpc_state *s, const rtmpc_real *points)
{
    rtmpc_real *base = s->work.base, remote = 1;
    int row;
    for (row = 0; row < RTMPC_ROWS; row++) {
        const rtmpc_real value = rtmpc_row_value(points, row) + s->work.bent[row] + rtmpc_row_value(s->horizon.change, row);
        base[row] = value / s->ocp.scale[rtmpc_constraint_of_row[row]];
        remote = rtmpc_clip(rtmpc_excess(s, base[row], row), remote, RTMPC_FARTHEST);
    }
    for (row = 0; row < RTMPC_ROWS && RTMPC_NG > 0; row++) {
        if ((int)rtmpc_constraint_of_row[row] >= RTMPC_INPUT_CONSTRAINTS && isfinite(base[row])) {
            base[row] = rtmpc_clip(base[row], -RTMPC_REMOTE * remote, RTMPC_REMOTE * remote);
        }
    }
}

RTMPC_PRIVATE rtmpc_status rtmpc_solve_bent(rtmpc_state *s, const rtmpc_real *points, int again)
{
    const rtmpc_problem problem = rtmpc_horizon_qp(s, s->work.base);
    rtmpc_status status = RTMPC_SOLVER_FAILURE;
    int spent = 0;
    rtmpc_forward_pass(s, NULL);
    rtmpc_follow_spans(s, points);
    if (!s->ocp.condensed && (RTMPC_NG > 0 || s->ocp.scale[0] == 0)) {
        rtmpc_condense_and_scale(s);
    }
    rtmpc_find_base(s, points);
    rtmpc_zero(s->work.v, RTMPC_VARIABLES);
    if (rtmpc_is_within(&problem.qp, s->work.base)) {
        s->ocp.elastic = 0;
        return rtmpc_need_no_solver(s);
    }
    if (!s->ocp.condensed) {
        rtmpc_condense_and_scale(s);
    }
    s->result.limited = 1;
    if (!(again && s->ocp.elastic)) {
        s->horizon.progress.factorised *= !s->ocp.elastic;
        rtmpc_set_prices(s, 0);
        status = rtmpc_solve(s, &problem, s->work.v, &s->horizon.progress);
        spent = s->result.iterations;
    }
    s->ocp.elastic = status == RTMPC_SOLVER_FAILURE && RTMPC_HORIZON_CAN_RELAX;
    if (s->ocp.elastic) {
        rtmpc_set_prices(s, 1);
        status = rtmpc_solve(s, &problem, s->work.v, &s->horizon.progress);
        s->result.iterations += spent;
    }
    if (status == RTMPC_OK) {
        rtmpc_forward_pass(s, s->work.v);
    }
    return status;
}

/* Note the multipliers, and weigh each constraint in the merit function by twice its largest. That
 * makes the penalty exact (Nocedal and Wright, Numerical Optimization, theorem 17.3). */
static void rtmpc_note_multipliers(rtmpc_state *s)
{
    int i, active = 0;
    memset(s->horizon.held, 0, sizeof s->horizon.held);
    for (i = 0; i < RTMPC_CONSTRAINTS; i++) {
        s->ocp.weight[i] = RTMPC_LEAST_PENALTY * s->ocp.size / s->ocp.scale[i];
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        const int side = s->result.side[i];
        s->ocp.multiplier[i] = !RTMPC_IS_PAID(side) ? 0 : side > 0 ? s->work.price[i] : -s->work.price[i];
        active += side && !RTMPC_IS_PAID(side);
    }
    for (i = 0; i < active; i++) {
        s->ocp.multiplier[s->horizon.set[i]] = s->work.multiplier[i];
        rtmpc_hold_inputs(s, s->horizon.set[i]);
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        const int constraint = (int)rtmpc_constraint_of_row[i];
        s->ocp.multiplier[i] *= 2 / s->ocp.scale[constraint];
        s->ocp.weight[constraint] = rtmpc_clip(2 * rtmpc_abs(s->ocp.multiplier[i]), s->ocp.weight[constraint], (rtmpc_real)INFINITY);
    }
    for (i = 0; i < RTMPC_CONSTRAINTS; i++) { /* no more than the QP was charged */
        s->ocp.weight[i] = rtmpc_clip(s->ocp.weight[i], 0, rtmpc_price[i]);
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        if (RTMPC_IS_PAID(s->result.side[i])) {
            s->ocp.weight[rtmpc_constraint_of_row[i]] = rtmpc_abs(s->ocp.multiplier[i]);
        }
    }
}

RTMPC_PRIVATE rtmpc_status rtmpc_solve_subproblem(rtmpc_state *s, const rtmpc_real *points, int condensed,
    rtmpc_real *spent, rtmpc_real *price)
{
    rtmpc_real slope = 0, damped = 0, longest = 0;
    rtmpc_status status;
    int i, j;
    (void)condensed;
    *price = 0;
    *spent = 0;
    rtmpc_zero(s->work.bent, RTMPC_ROWS);
    status = rtmpc_solve_bent(s, points, 0);
    if (status != RTMPC_OK) {
        return status;
    }
    rtmpc_note_multipliers(s);
    *spent = rtmpc_dot(s->work.v, s->work.v, RTMPC_VARIABLES);
    for (i = 0; i < RTMPC_ROWS; i++) {
        if (RTMPC_IS_PAID(s->result.side[i])) {
            *spent += rtmpc_abs(s->ocp.multiplier[i]) * rtmpc_excess(s, rtmpc_row_value(points, i) + rtmpc_row_value(s->horizon.change, i), i);
        }
    }
    for (j = 0; j <= RTMPC_HORIZON; j++) {
        const rtmpc_real *change = s->horizon.change + j * RTMPC_POINT;
        slope += change[RTMPC_COST];
        RTMPC_EACH(i, RTMPC_NU) {
            const rtmpc_real spans = rtmpc_abs(change[RTMPC_U + i]) / s->ocp.span[i];
            damped += s->ocp.damped * spans * spans;
            longest = spans > longest ? spans : longest;
        }
    }
    return longest > RTMPC_RUNAWAY && 4 * damped > rtmpc_abs(slope) && slope < 0 ? RTMPC_SOLVER_FAILURE : RTMPC_OK;
}
