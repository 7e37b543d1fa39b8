/* The target and the plan of a linear controller: QPs whose rows are linear in its parameters. */

#define RTMPC_TARGET_OUTPUTS(s) ((s)->work.value + RTMPC_MIX)

static const rtmpc_problem rtmpc_target = RTMPC_TARGET_PROBLEM;
static const rtmpc_problem rtmpc_horizon = RTMPC_HORIZON_PROBLEM;

static void rtmpc_set_rows(rtmpc_state *s, const rtmpc_matrix *S)
{
    int i;
    for (i = 0; i < S->rows; i++) {
        s->work.base[i] = rtmpc_row_dot(S, i, s->result.parameters);
    }
}

/* Find the nearest reachable steady state. Its outputs are left in s->work.value after the mix. */
static rtmpc_status rtmpc_find_target(rtmpc_state *s)
{
    rtmpc_real *p = s->result.parameters, v[RTMPC_MIX];
    int i, pass;
    memcpy(p + RTMPC_AT_AIM, s->reference, sizeof s->reference);
    for (pass = 0; pass < RTMPC_TARGET_PASSES; pass++) {
        int relaxing = 0;
        rtmpc_status status;
        rtmpc_set_rows(s, &rtmpc_target_S);
        status = rtmpc_solve(s, &rtmpc_target, s->target_side, v, &relaxing);
        if (!rtmpc_has_solution(status)) {
            return status;
        }
        for (i = 0; i < RTMPC_NR; i++) {
            p[RTMPC_AT_AIM + i] += s->reference[i] - s->work.value[RTMPC_MIX + i];
        }
    }
    memcpy(p + RTMPC_AT_MIX, s->work.value, sizeof v);
    return RTMPC_OK;
}

/* Solve the problem over the horizon, starting from the last working set. That of a solution is
 * shifted one sample on; that of an unfinished search is not, or the search might never end. */
static rtmpc_status rtmpc_find_plan(rtmpc_state *s, int shift)
{
    const rtmpc_qp *qp = &rtmpc_horizon.qp;
    signed char *side = s->result.side;
    rtmpc_status status;
    int i;
    for (i = 0; i < RTMPC_ROWS && shift; i++) {
        side[i] = side[rtmpc_successor[i]];
    }
    rtmpc_set_rows(s, &rtmpc_horizon_S);
    status = rtmpc_solve(s, &rtmpc_horizon, side, s->result.unknowns, &s->relaxing);
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    for (i = 0; i < RTMPC_HORIZON; i++) {
        memcpy(s->result.plan + i * RTMPC_NU, s->work.value + rtmpc_block_of_stage[i] * RTMPC_NU,
               sizeof s->last);
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        const rtmpc_real excess = side[i] > 0 ? s->work.value[i] - qp->high[i] : qp->low[i] - s->work.value[i];
        const int gave_way = status == RTMPC_INFEASIBLE && rtmpc_horizon.relaxed && rtmpc_horizon.relaxed[i] > 0;
        s->result.softened += side[i] && (gave_way || excess > RTMPC_SOFTENED);
    }
    s->result.solved = 1;
    return status;
}
