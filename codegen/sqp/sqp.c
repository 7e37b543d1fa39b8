#include "sqp/sqp.h"
#include "linalg/dense.h"
#include "model/model.h"
#include "plan/riccati.h"
#include "plan/trajectory.h"
#include "qp/horizon.h"
#include "sqp/cost.h"
#include "sqp/qp_subproblem.h"
#include "sqp/rollout.h"
#include "target/nonlinear_target.h"

/* A first plan: the last one shifted, or else the present input held. If that ends away from the
 * target it may lie where the input has no effect, and no iteration would ever leave. So holding
 * the target's input takes its place if that costs less, or if nothing else has a value. */
static int rtmpc_first_plan(rtmpc_state *s, int was_solved)
{
    const rtmpc_real *target = s->result.parameters + RTMPC_AT_TARGET;
    enum { AT = RTMPC_PLANS_OUTPUTS ? RTMPC_Y : 0, SIZE = RTMPC_PLANS_OUTPUTS ? RTMPC_NR : RTMPC_NX };
    rtmpc_real *plan = s->result.unknowns, residual[SIZE];
    memcpy(s->work.course, plan, sizeof s->work.course);
    if ((was_solved && rtmpc_rollout(s, s->work.course, 1, 1, plan, 1))
        || rtmpc_hold(s, s->input.last_inward, plan, 1)) {
        memcpy(residual, plan + RTMPC_HORIZON * RTMPC_POINT + AT, sizeof residual);
        rtmpc_add(residual, -1, target + AT, SIZE);
        if (rtmpc_largest(residual, SIZE) <= RTMPC_BALANCED
            || !rtmpc_hold(s, target + RTMPC_U, s->work.candidate, 0)
            || rtmpc_merit(s, plan, 0) <= rtmpc_merit(s, s->work.candidate, 0)) {
            return 1;
        }
    }
    return rtmpc_hold(s, target + RTMPC_U, plan, 1);
}

/* By its length over the whole horizon. */
static int rtmpc_is_slight(const rtmpc_real *change)
{
    return rtmpc_dot(change, change, RTMPC_PLAN) <= RTMPC_SLIGHT * RTMPC_SLIGHT;
}

/* Move the plan along the change, as far as pays. Returns the largest change of an input, 0 if
 * none pays, or -1 if the model has no value even after the shortest step. */
static rtmpc_real rtmpc_line_search(rtmpc_state *s, rtmpc_real cost, rtmpc_real promised, rtmpc_real price)
{
    rtmpc_real *plan = s->result.unknowns, *trial = s->work.candidate, share = 1, size = 0;
    const rtmpc_real penalty = rtmpc_penalty(s, plan, price), before = cost + penalty;
    int attempt, j, has_value = 0;
    promised = promised + penalty > 0 ? promised + penalty : 0;
    for (j = 1; j <= RTMPC_HORIZON; j++) {
        const rtmpc_real here = rtmpc_largest(s->horizon.change + j * RTMPC_POINT + RTMPC_U, RTMPC_NU);
        size = here > size ? here : size;
    }
    for (attempt = 0; attempt < RTMPC_TRIALS; share /= attempt++ < 2 ? 2 : 4) {
        rtmpc_real after;
        RTMPC_EACH(j, RTMPC_PLAN) s->work.course[j] = plan[j] + share * s->horizon.change[j];
        has_value = rtmpc_rollout(s, s->work.course, 0, 1, trial, 0);
        if (!has_value) {
            continue;
        }
        after = rtmpc_merit(s, trial, price);
        if (size <= RTMPC_UNSEEN || after <= before - share * promised / RTMPC_ARMIJO + RTMPC_MERIT_ROUNDING * before) {
            memcpy(plan, trial, sizeof s->work.course);
            return share * size;
        }
    }
    return has_value ? 0 : -1;
}

RTMPC_PRIVATE rtmpc_status rtmpc_find_plan(rtmpc_state *s, int was_solved)
{
    rtmpc_real *plan = s->result.unknowns, moved = 1;
    rtmpc_status status = RTMPC_OK;
    int iteration, iterations = 0;
    rtmpc_follow_target(s);
    RTMPC_FORGET_PRICES(s);
    if (was_solved) {
        rtmpc_shift_guess(s);
    }
    if (!rtmpc_first_plan(s, was_solved)) {
        return RTMPC_SOLVER_FAILURE;
    }
    for (iteration = 0; iteration < RTMPC_SQP_ITERATIONS && moved > RTMPC_FINISHED; iteration++) {
        rtmpc_real cost, saved, spent, price;
        if (iteration > 0) {
            memcpy(s->work.course, plan, sizeof s->work.course);
            if (!rtmpc_rollout(s, s->work.course, 0, 0, plan, 1)) {
                return RTMPC_SOLVER_FAILURE;
            }
        }
        saved = rtmpc_backward_pass(s, plan, 0, &cost);
        if (!isfinite(saved + cost)) {
            return RTMPC_SOLVER_FAILURE;
        }
        if (s->step.prepared) {
            memcpy(s->horizon.basis, plan, sizeof s->horizon.basis);
            memcpy(s->horizon.basis_load, s->estimator.load, sizeof s->estimator.load);
        }
        rtmpc_zero(s->horizon.change, RTMPC_POINT);
        status = rtmpc_solve_subproblem(s, plan, 0, &spent, &price);
        iterations += s->result.iterations;
        s->result.iterations = iterations;
        if (!rtmpc_has_solution(status)) {
            return status;
        }
        if (RTMPC_SQP_ITERATIONS <= RTMPC_FEW_ITERATIONS && rtmpc_is_slight(s->horizon.change)) {
            rtmpc_add(plan, 1, s->horizon.change, RTMPC_PLAN);
            break;
        }
        moved = rtmpc_line_search(s, cost, saved - spent, price);
        if (moved < 0) {
            return RTMPC_SOLVER_FAILURE;
        }
    }
    return rtmpc_accept_plan(s, status);
}

/* After the measurement, solve the prepared QP again, from the new estimate and for the new target,
 * and move the plan by the difference. This does not run the model. */
RTMPC_PRIVATE rtmpc_status rtmpc_revise_plan(rtmpc_state *s, int was_solved)
{
    rtmpc_real *plan = s->result.unknowns, *basis = s->horizon.basis, *change = s->horizon.change;
    rtmpc_real shift[RTMPC_NU + RTMPC_NR], cost, spent, price;
    rtmpc_status status;
    int j;
    if (!was_solved) {
        return s->step.foreseen;
    }
    RTMPC_FORGET_PRICES(s);
    /* Under the new loads the states are as they were, if the inputs make up for theirs. */
    RTMPC_EACH(j, RTMPC_NU + RTMPC_NR) {
        shift[j] = j < RTMPC_NU ? s->horizon.basis_load[j] - s->estimator.load[j] : s->estimator.load[j] - s->horizon.basis_load[j];
    }
    for (j = RTMPC_POINT; j < RTMPC_PLAN; j += RTMPC_POINT) {
        rtmpc_add(basis + j + RTMPC_U, 1, shift, RTMPC_NU + RTMPC_NR);
        rtmpc_add(plan + j + RTMPC_U, 1, shift, RTMPC_NU + RTMPC_NR);
    }
    rtmpc_add(plan, -1, change, RTMPC_PLAN);
    rtmpc_copy(change, s->result.parameters + RTMPC_AT_ESTIMATE, RTMPC_NX);
    rtmpc_copy(change + RTMPC_U, s->input.last_inward, RTMPC_NU);
    rtmpc_add(change, -1, basis, RTMPC_NZ);
    if (!isfinite(rtmpc_backward_pass(s, basis, 1, &cost))) {
        return RTMPC_SOLVER_FAILURE;
    }
    status = rtmpc_solve_subproblem(s, basis, 1, &spent, &price);
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    rtmpc_add(plan, 1, change, RTMPC_PLAN);
    if (!rtmpc_sane(plan, RTMPC_PLAN)) {
        return RTMPC_SOLVER_FAILURE;
    }
    for (j = RTMPC_POINT; j < RTMPC_PLAN; j += RTMPC_POINT) {
        rtmpc_admit(s, plan + j + RTMPC_U, plan + j + RTMPC_U - RTMPC_POINT);
    }
    return rtmpc_accept_plan(s, status);
}
