/* A plan of points, whichever solver found it, and its limits. */

/* The value of a row of the QP along these points. */
static rtmpc_real rtmpc_row_value(const rtmpc_real *points, int row)
{
    const int face = (int)rtmpc_face_of_row[row];
    const rtmpc_real *before = points + rtmpc_stage_of_row[row] * RTMPC_POINT;
    const rtmpc_real value = rtmpc_row_dot(&rtmpc_limited, face, before + RTMPC_POINT);
    return face < RTMPC_MOVE_FACES ? value - rtmpc_row_dot(&rtmpc_limited, face, before) : value;
}

static rtmpc_real rtmpc_excess(rtmpc_real value, int row)
{
    const rtmpc_real over = value - rtmpc_horizon_high[row], under = rtmpc_horizon_low[row] - value;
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
        const rtmpc_real value = rtmpc_row_value(plan, i), excess = rtmpc_excess(value, i);
        if (rtmpc_horizon_relaxed[i] > 0 && excess > RTMPC_SOFTENED) {
            side[i] = (signed char)(value > rtmpc_horizon_high[i] ? 1 : -1);
            status = rtmpc_horizon_softness[i] > 0 ? status : RTMPC_INFEASIBLE;
        }
    }
    for (i = 0; i < RTMPC_ROWS && RTMPC_FACES > RTMPC_INPUT_FACES; i++) {
        s->result.softened += side[i] && rtmpc_horizon_relaxed[i] > 0
                              && (status == RTMPC_INFEASIBLE || rtmpc_excess(rtmpc_row_value(plan, i), i) > RTMPC_SOFTENED);
    }
    s->result.solved = 1;
    return status;
}
