#include "sqp/qp_subproblem.h"
#include "linalg/dense.h"
#include "model/model.h"
#include "plan/riccati.h"
#include "plan/trajectory.h"
#include "qp/horizon.h"
#include "sqp/cost.h"

#if RTMPC_OUTPUT_IS_AFFINE
#define RTMPC_OUTPUT_JACOBIAN(s, j) rtmpc_output_jacobian
#else
#define RTMPC_OUTPUT_JACOBIAN(s, j) (s)->horizon.stage[j].output
#endif

/* One stage of the recursion for the policies' gains and inverse Cholesky factors. */
RTMPC_INLINE int rtmpc_factorise_stage(rtmpc_state *s, int j, rtmpc_real *P)
{
    if (RTMPC_WEIGHS_END(j)) {
        rtmpc_add_block(P, 0, s->horizon.terminal, RTMPC_NZ);
    } else {
        rtmpc_add_tracking(s, P, RTMPC_OUTPUT_JACOBIAN(s, j), j);
    }
    rtmpc_propagate_cost(s, s->horizon.stage[j].state, P, RTMPC_CARRIES_NO_INPUT);
    if (RTMPC_WEIGHS_INPUT(j)) {
        rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, j), RTMPC_NU);
    }
    return !RTMPC_IS_FREE(j) || rtmpc_eliminate_input(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, j), P, s->horizon.policy + j);
}

RTMPC_PRIVATE rtmpc_real rtmpc_backward_pass(rtmpc_state *s, const rtmpc_real *points, int just_offsets,
    rtmpc_real *cost)
{
    RTMPC_SQUARE(P, 0);
    rtmpc_real costate[RTMPC_NZ] = {0}, saved = 0, total = 0;
    int i, j;
    rtmpc_zero(P, RTMPC_NZ * RTMPC_NZ);
    for (j = RTMPC_HORIZON - 1; j >= 0; j--) {
        rtmpc_real gradient[RTMPC_POINT + RTMPC_NU], w[RTMPC_NU], *move_gradient = gradient + RTMPC_POINT;
        rtmpc_policy *policy = s->horizon.policy + j;
        if (RTMPC_HAS_LEARNED) { /* which gives the terminal weight */
            total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, gradient);
        }
        if (!just_offsets && !rtmpc_factorise_stage(s, j, P)) {
            *cost = (rtmpc_real)NAN;
            return *cost;
        }
        if (!RTMPC_HAS_LEARNED) {
            total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, gradient);
        }
        rtmpc_mix(1, RTMPC_NR, gradient + RTMPC_Y, 1, RTMPC_OUTPUT_JACOBIAN(s, j), RTMPC_NZ, gradient);
        rtmpc_add(gradient, 1, costate, RTMPC_NZ);
        rtmpc_mix(0, RTMPC_NX, gradient, 1, s->horizon.stage[j].state, RTMPC_NZ, costate);
        rtmpc_add(costate + RTMPC_U, 1, gradient + RTMPC_U, RTMPC_NU);
        if (RTMPC_IS_FREE(j)) {
            RTMPC_EACH(i, RTMPC_NU) {
                gradient[i] = costate[RTMPC_U + i] + move_gradient[i];
                costate[RTMPC_U + i] = -move_gradient[i];
            }
            rtmpc_mix(1, RTMPC_NU, gradient, 1, policy->gain, RTMPC_NZ, costate);
            rtmpc_apply(RTMPC_NU, RTMPC_NU, policy->inverse_cholesky, gradient, w);
            rtmpc_mix(0, RTMPC_NU, w, 1, policy->inverse_cholesky, RTMPC_NU, policy->offset);
            rtmpc_scale(policy->offset, -1, RTMPC_NU);
            saved += rtmpc_inner(w, w, RTMPC_NU);
        }
    }
    *cost = total;
    return saved;
}

RTMPC_PRIVATE void rtmpc_forward_pass(rtmpc_state *s, const rtmpc_real *v)
{
    rtmpc_real *change = s->horizon.change, point[RTMPC_POINT];
    int j;
    rtmpc_copy(point, change, RTMPC_NZ);
    for (j = 0; j < RTMPC_HORIZON; j++) {
        const rtmpc_policy *policy = s->horizon.policy + j;
        rtmpc_real z[RTMPC_NZ], *du = z + RTMPC_U;
        rtmpc_copy(z, point, RTMPC_NZ);
        if (RTMPC_IS_FREE(j)) {
            rtmpc_apply(RTMPC_NU, RTMPC_NZ, policy->gain, point, du);
            rtmpc_add(du, 1, policy->offset, RTMPC_NU);
            if (v) {
                rtmpc_mix(1, RTMPC_NU, v, 1, policy->inverse_cholesky, RTMPC_NU, du);
                v += RTMPC_NU;
            }
        }
        rtmpc_apply(RTMPC_NX, RTMPC_NZ, s->horizon.stage[j].state, z, point);
        rtmpc_copy(point + RTMPC_U, du, RTMPC_NU);
        rtmpc_apply(RTMPC_NR, RTMPC_NZ, RTMPC_OUTPUT_JACOBIAN(s, j), point, point + RTMPC_Y);
        rtmpc_copy(change + (j + 1) * RTMPC_POINT, point, RTMPC_POINT);
    }
}

/* out = A in, for the first n columns of matrices that have a column for each entry of v. */
RTMPC_INLINE void rtmpc_carry(int rows, const rtmpc_real *restrict A, const rtmpc_real *restrict in,
    rtmpc_real *restrict out, int n)
{
    int i, k;
#if RTMPC_IS_SMALL
    for (k = 0; k < n; k++) {
        RTMPC_EACH(i, rows) out[i * RTMPC_VARIABLES + k] = rtmpc_mixed(RTMPC_NZ, A + i * RTMPC_NZ, 1, in, RTMPC_VARIABLES, k);
    }
#else
    for (i = 0; i < rows; i++) {
        for (k = 0; k < n; k++) {
            out[i * RTMPC_VARIABLES + k] = rtmpc_mixed(RTMPC_NZ, A + i * RTMPC_NZ, 1, in, RTMPC_VARIABLES, k);
        }
    }
#endif
}

RTMPC_PRIVATE void rtmpc_condense(rtmpc_state *s)
{
    enum { WIDTH = RTMPC_VARIABLES, U = RTMPC_U * WIDTH };
    rtmpc_real *before = s->work.response[0], *point = s->work.response[1], *move = s->work.moves;
    int i, j, k, row = 0, n = 0;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        rtmpc_real *const spent = before;
        if (RTMPC_IS_FREE(j)) {
            rtmpc_carry(RTMPC_NU, s->horizon.policy[j].gain, before, point + U, n);
            for (i = 0; i < RTMPC_NU * RTMPC_NU; i++) {
                point[U + i % RTMPC_NU * WIDTH + n + i / RTMPC_NU] = s->horizon.policy[j].inverse_cholesky[i];
            }
            RTMPC_EACH(i, RTMPC_NZ) rtmpc_zero(before + i * WIDTH + n, RTMPC_NU);
            n += RTMPC_NU;
        }
        for (i = 0; i < RTMPC_NU * WIDTH; i += WIDTH) {
            for (k = i; k < i + n; k++) {
                const rtmpc_real u = RTMPC_IS_FREE(j) ? point[U + k] : before[U + k];
                if (RTMPC_MOVE_CONSTRAINTS) {
                    move[k] = u - before[U + k];
                }
                point[U + k] = u;
                before[U + k] = u;
            }
        }
        rtmpc_carry(RTMPC_NX, s->horizon.stage[j].state, before, point, n);
        if (RTMPC_CONSTRAINTS > RTMPC_INPUT_CONSTRAINTS) {
            rtmpc_carry(RTMPC_NR, RTMPC_OUTPUT_JACOBIAN(s, j), point, point + RTMPC_Y * WIDTH, n);
        }
        for (; row < RTMPC_ROWS && (int)rtmpc_stage_of_row[row] == j; row++) {
            const int constraint = (int)rtmpc_constraint_of_row[row], first = (int)rtmpc_constraints.first[constraint];
            const rtmpc_real *from = constraint < RTMPC_MOVE_CONSTRAINTS ? move + (first - RTMPC_U) * WIDTH : point + first * WIDTH;
            const rtmpc_real *factor = rtmpc_constraints.values + rtmpc_constraints.start[constraint];
            rtmpc_real *restrict to = s->horizon.M + rtmpc_horizon_M.start[row];
            for (k = 0; k < n; k++) {
                to[k] = RTMPC_HAS_POLYTOPE ? factor[0] * from[k] : from[k];
            }
            for (i = 1; RTMPC_HAS_POLYTOPE && i < rtmpc_row_length(&rtmpc_constraints, constraint); i++) {
                rtmpc_add(to, factor[i], from + i * WIDTH, n);
            }
        }
        before = point;
        point = spent;
    }
}

RTMPC_PRIVATE rtmpc_status rtmpc_solve_subproblem(rtmpc_state *s, const rtmpc_real *points, int condensed,
    rtmpc_real *spent, rtmpc_real *price)
{
    const rtmpc_problem problem = rtmpc_horizon_qp(s, s->work.base);
    rtmpc_status status;
    int j, k, row, active = 0, within;
    *spent = 0;
    *price = 0;
    memset(s->horizon.held, 0, sizeof s->horizon.held);
    rtmpc_forward_pass(s, NULL);
    for (row = 0; row < RTMPC_ROWS; row++) {
        s->work.base[row] = rtmpc_row_value(points, row) + rtmpc_row_value(s->horizon.change, row);
    }
    within = rtmpc_is_within(&problem.qp, s->work.base);
    if (!condensed && (!within || s->step.prepared)) {
        s->horizon.progress.factorised = 0;
        rtmpc_condense(s);
    }
    if (within) { /* the policies are the solution */
        return rtmpc_need_no_solver(s);
    }
    rtmpc_find_prices(s);
    status = rtmpc_solve_horizon(s, &problem, s->work.v);
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    rtmpc_forward_pass(s, s->work.v);
    *spent = rtmpc_dot(s->work.v, s->work.v, RTMPC_VARIABLES);
    for (row = 0; row < RTMPC_ROWS; row++) {
        active += s->result.side[row] != 0;
    }
    for (k = 0; k < active; k++) {
        const int at = problem.set[k], constraint = (int)rtmpc_constraint_of_row[at];
        const rtmpc_real multiplier = rtmpc_abs(problem.multiplier[k]);
        if (constraint < RTMPC_INPUT_CONSTRAINTS) { /* feedback must not take an input off its limit */
            for (j = 0; j < rtmpc_row_length(&rtmpc_constraints, constraint); j++) {
                s->horizon.held[(int)rtmpc_stage_of_row[at] * RTMPC_NU + (int)rtmpc_constraints.first[constraint] + j - RTMPC_U] = 1;
            }
        } else if (status == RTMPC_INFEASIBLE || problem.qp.softness[at] > 0) {
            *spent += RTMPC_RELAXED(s)[at] * multiplier * multiplier;
        } else if (4 * multiplier > *price) {
            *price = 4 * multiplier; /* twice the multiplier, which makes the penalty exact */
        }
    }
    return status;
}
