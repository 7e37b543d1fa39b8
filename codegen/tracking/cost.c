#include "tracking/cost.h"
#include "linalg/dense.h"
#include "model/model.h"
#include "plan/trajectory.h"
#include "qp/horizon.h"

/* Add W e to gradient, unless that is NULL, and return e' W e. */
RTMPC_INLINE rtmpc_real rtmpc_weigh(const rtmpc_real *W, int diagonal, const rtmpc_real *e, int n, rtmpc_real *gradient,
    int at)
{
    rtmpc_real weighed[RTMPC_POINT];
    int i;
    if (diagonal) {
        RTMPC_TERMS(i, 0, n) weighed[i] = W[i * n + i] * e[i];
    } else {
        rtmpc_mix(0, n, e, 1, W, n, weighed);
    }
    if (gradient) {
        rtmpc_add(gradient + at, 1, weighed, n);
    }
    return rtmpc_inner(weighed, e, n);
}
#define RTMPC_WEIGH(name, e, n, at) rtmpc_weigh(RTMPC_WEIGHT(name, n, j), RTMPC_WEIGHTS_ARE_DIAGONAL, e, n, gradient, at)

/* The cost of all time after the last point. A learned one is a sum of squares, whose Gauss-Newton
 * weight there becomes the terminal weight. */
RTMPC_INLINE rtmpc_real rtmpc_terminal_cost(rtmpc_state *s, const rtmpc_real *point, rtmpc_real *gradient)
{
    const rtmpc_real *target = RTMPC_END(s);
#if RTMPC_HAS_LEARNED
    rtmpc_real in[2 * RTMPC_NZ], terms[RTMPC_NZ], jacobian[RTMPC_NZ * RTMPC_NZ];
    rtmpc_copy(in, point, RTMPC_NZ);
    rtmpc_copy(in + RTMPC_NZ, target, RTMPC_NZ);
    rtmpc_g(in, terms, gradient ? jacobian : NULL, s->work.model);
    if (gradient) {
        rtmpc_mix(1, RTMPC_NZ, terms, 1, jacobian, RTMPC_NZ, gradient);
        rtmpc_cross(0, RTMPC_NZ, RTMPC_NZ, RTMPC_NZ, jacobian, jacobian, s->horizon.terminal);
    }
    return rtmpc_inner(terms, terms, RTMPC_NZ);
#else
    rtmpc_real e[RTMPC_NZ];
    int i;
    RTMPC_TERMS(i, 0, RTMPC_NZ) e[i] = point[i] - target[i];
    return rtmpc_weigh(s->horizon.terminal, 0, e, RTMPC_NZ, gradient, 0);
#endif
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_stage_cost(rtmpc_state *s, int j, const rtmpc_real *point, rtmpc_real *gradient)
{
    rtmpc_real e[RTMPC_POINT], cost = 0;
    int i;
    if (gradient) {
        rtmpc_zero(gradient, RTMPC_POINT + RTMPC_NU);
    }
    if (RTMPC_HAS_MOVE_WEIGHT) {
        RTMPC_EACH(i, RTMPC_NU) e[i] = point[RTMPC_U + i] - point[RTMPC_U + i - RTMPC_POINT] - rtmpc_steady_move(s, i);
        cost += RTMPC_WEIGH(rtmpc_move_weight, e, RTMPC_NU, RTMPC_POINT);
    }
    if (RTMPC_WEIGHS_END(j)) {
        cost += rtmpc_terminal_cost(s, point, gradient);
    }
    rtmpc_set_point_of_stage(s, j, e);
    RTMPC_TERMS(i, 0, RTMPC_POINT) e[i] = point[i] - e[i];
    if (RTMPC_WEIGHS_INPUT(j)) {
        cost += RTMPC_WEIGH(rtmpc_input_weight, e + RTMPC_U, RTMPC_NU, RTMPC_U);
    }
    if (!RTMPC_WEIGHS_END(j)) {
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
RTMPC_PRIVATE void rtmpc_find_prices(rtmpc_state *s)
{
    rtmpc_real points[2 * RTMPC_POINT], cost = 0;
    int j;
    if (s->horizon.standstill >= 0) {
        return;
    }
    rtmpc_zero(points, RTMPC_POINT);
    rtmpc_copy(points, s->result.parameters + RTMPC_AT_ESTIMATE, RTMPC_NX);
    rtmpc_copy(points + RTMPC_U, s->input.last_inward, RTMPC_NU);
    if (!RTMPC_PLANS_OUTPUTS || rtmpc_evaluate(s, 1, points, 0, points + RTMPC_Y, NULL)) {
        rtmpc_copy(points + RTMPC_POINT, points, RTMPC_POINT);
        for (j = 0; j < RTMPC_HORIZON; j++) {
            cost += rtmpc_stage_cost(s, j, points + RTMPC_POINT, NULL);
        }
    }
    rtmpc_price_limits(s, cost > 0 ? cost : 0);
}
#endif

RTMPC_PRIVATE rtmpc_real rtmpc_penalty(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real total = 0;
    int row;
    for (row = 0; row < RTMPC_ROWS && RTMPC_CONSTRAINTS > RTMPC_INPUT_CONSTRAINTS; row++) {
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

RTMPC_PRIVATE rtmpc_real rtmpc_merit(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price)
{
    rtmpc_real total = rtmpc_penalty(s, points, price);
    int j;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, NULL);
    }
    return total;
}
