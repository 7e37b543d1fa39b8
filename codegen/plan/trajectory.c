#include "plan/trajectory.h"
#include "linalg/dense.h"
#include "model/model.h"

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_row_value(const rtmpc_real *points, int row)
{
    const int constraint = (int)rtmpc_constraint_of_row[row];
    const rtmpc_real *at = points + rtmpc_place_of_row[row]; /* the first entry that it limits */
    if (RTMPC_HAS_POLYTOPE && constraint >= RTMPC_MOVE_CONSTRAINTS) {
        return rtmpc_dot(rtmpc_constraints.values + rtmpc_constraints.start[constraint], at, rtmpc_row_length(&rtmpc_constraints, constraint));
    }
    return constraint < RTMPC_MOVE_CONSTRAINTS ? at[0] - at[-RTMPC_POINT] : at[0];
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_excess(const rtmpc_state *s, rtmpc_real value, int row)
{
    const rtmpc_real over = value - s->limits.high[row], under = s->limits.low[row] - value;
    return over > 0 ? over : under > 0 ? under : 0;
}

RTMPC_PRIVATE_INLINE void rtmpc_store_inputs(rtmpc_state *s)
{
    int j;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        memcpy(s->result.plan + j * RTMPC_NU, s->result.unknowns + (j + 1) * RTMPC_POINT + RTMPC_U, sizeof s->input.last);
    }
}

#if RTMPC_TRACKING
RTMPC_PRIVATE rtmpc_status rtmpc_accept_plan(rtmpc_state *s, rtmpc_status status)
{
    const rtmpc_real *plan = s->result.unknowns;
    signed char *side = s->result.side;
    int i;
    rtmpc_store_inputs(s);
    /* The QP speaks of the linearised model. What counts is where the plan really goes. */
    for (i = 0; i < RTMPC_ROWS && RTMPC_CONSTRAINTS > RTMPC_INPUT_CONSTRAINTS; i++) {
        const rtmpc_real value = rtmpc_row_value(plan, i), excess = rtmpc_excess(s, value, i);
        if (rtmpc_horizon_relaxed[i] > 0 && excess > RTMPC_SOFTENED) {
            side[i] = (signed char)(value > s->limits.high[i] ? 1 : -1);
            s->result.limited = 1;
            status = rtmpc_horizon_softness[i] > 0 ? status : RTMPC_INFEASIBLE;
        }
    }
    for (i = 0; i < RTMPC_ROWS && RTMPC_CONSTRAINTS > RTMPC_INPUT_CONSTRAINTS; i++) {
        s->result.softened += side[i] && rtmpc_horizon_relaxed[i] > 0
                              && (status == RTMPC_INFEASIBLE || rtmpc_excess(s, rtmpc_row_value(plan, i), i) > RTMPC_SOFTENED);
    }
    s->result.solved = 1;
    return status;
}

RTMPC_PRIVATE_INLINE void rtmpc_set_point_of_stage(const rtmpc_state *s, int j, rtmpc_real *set_point)
{
    const rtmpc_real *p = s->result.parameters;
    int i = 0;
    rtmpc_copy(set_point, p + RTMPC_AT_TARGET, RTMPC_POINT);
#if RTMPC_HAS_PREVIEW
    /* Each stage has about the steady motion that its own reference and disturbances would have. */
    const rtmpc_real *ahead = p + RTMPC_AT_AHEAD + j * RTMPC_GIVEN_WIDTH, *d = p + RTMPC_AT_D;
    rtmpc_add(set_point + RTMPC_Y, 1, ahead, RTMPC_NR);
    for (i = 0; i < (RTMPC_GIVEN_WIDTH > RTMPC_NR ? RTMPC_NX : RTMPC_NZ); i++) {
        const rtmpc_real *shift = rtmpc_steady_shift + i * (RTMPC_NR + RTMPC_ND);
        set_point[i] += rtmpc_inner(shift, ahead, RTMPC_NR)
                  + (RTMPC_FOLLOWS_RAMPS ? rtmpc_inner(rtmpc_lag + i * RTMPC_NR, p + RTMPC_AT_SLOPE, RTMPC_NR) : 0)
                  + rtmpc_inner(shift + RTMPC_NR, d + (j + (i < RTMPC_NX)) * RTMPC_ND, RTMPC_ND)
                  - rtmpc_inner(shift + RTMPC_NR, d + RTMPC_HORIZON * RTMPC_ND, RTMPC_ND);
    }
    rtmpc_add(set_point + RTMPC_U, 1, ahead + RTMPC_NR, RTMPC_GIVEN_WIDTH - RTMPC_NR);
#else
    (void)i, (void)j;
#endif
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_steady_move(const rtmpc_state *s, int i)
{
#if RTMPC_FOLLOWS_RAMPS
    return rtmpc_inner(rtmpc_steady_shift + (RTMPC_U + i) * (RTMPC_NR + RTMPC_ND), s->result.parameters + RTMPC_AT_SLOPE, RTMPC_NR);
#else
    (void)s, (void)i;
    return 0;
#endif
}
#endif
