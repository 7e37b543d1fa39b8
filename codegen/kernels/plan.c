/* A plan of points, whichever solver found it, and its limits. */

#define RTMPC_IS_FREE(j) (RTMPC_VARIABLES == RTMPC_HORIZON * RTMPC_NU || rtmpc_is_free[j])

/* The value of a row of the QP along these points. */
RTMPC_INLINE rtmpc_real rtmpc_row_value(const rtmpc_real *points, int row)
{
    const int face = (int)rtmpc_face_of_row[row];
    const rtmpc_real *at = points + rtmpc_place_of_row[row]; /* the first entry that it limits */
    if (RTMPC_HAS_POLYTOPE && face >= RTMPC_MOVE_FACES) {
        return rtmpc_dot(rtmpc_limited.values + rtmpc_limited.start[face], at, rtmpc_row_length(&rtmpc_limited, face));
    }
    return face < RTMPC_MOVE_FACES ? at[0] - at[-RTMPC_POINT] : at[0];
}

RTMPC_INLINE rtmpc_real rtmpc_excess(const rtmpc_state *s, rtmpc_real value, int row)
{
    const rtmpc_real over = value - s->limits.high[row], under = s->limits.low[row] - value;
    return over > 0 ? over : under > 0 ? under : 0;
}

static rtmpc_status rtmpc_accept_plan(rtmpc_state *s, rtmpc_status status)
{
    const rtmpc_real *plan = s->result.unknowns;
    signed char *side = s->result.side;
    int i;
    for (i = 0; i < RTMPC_HORIZON; i++) {
        memcpy(s->result.plan + i * RTMPC_NU, plan + (i + 1) * RTMPC_POINT + RTMPC_U, sizeof s->last);
    }
    /* The QP speaks of the linearised model. What counts is where the plan really goes. */
    for (i = 0; i < RTMPC_ROWS && RTMPC_FACES > RTMPC_INPUT_FACES; i++) {
        const rtmpc_real value = rtmpc_row_value(plan, i), excess = rtmpc_excess(s, value, i);
        if (rtmpc_horizon_relaxed[i] > 0 && excess > RTMPC_SOFTENED) {
            side[i] = (signed char)(value > s->limits.high[i] ? 1 : -1);
            s->result.limited = 1;
            status = rtmpc_horizon_softness[i] > 0 ? status : RTMPC_INFEASIBLE;
        }
    }
    for (i = 0; i < RTMPC_ROWS && RTMPC_FACES > RTMPC_INPUT_FACES; i++) {
        s->result.softened += side[i] && rtmpc_horizon_relaxed[i] > 0
                              && (status == RTMPC_INFEASIBLE || rtmpc_excess(s, rtmpc_row_value(plan, i), i) > RTMPC_SOFTENED);
    }
    s->result.solved = 1;
    return status;
}
