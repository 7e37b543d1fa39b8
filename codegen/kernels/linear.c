/* The target and the plan of a linear controller: QPs whose rows are linear in its parameters. */

#define RTMPC_TARGET_OUTPUTS(s) ((s)->work.value + RTMPC_MIX)

/* rows += S (parameters - before). The matrix has a row for each parameter, and most are idle. */
RTMPC_INLINE void rtmpc_add_to_rows(rtmpc_real *rows, const rtmpc_matrix *S, const rtmpc_real *parameters,
                                    const rtmpc_real *before)
{
    int i;
    for (i = 0; i < S->rows; i++) {
        if (rtmpc_row_length(S, i) && parameters[i] != (before ? before[i] : 0)) {
            rtmpc_row_add(S, i, parameters[i] - (before ? before[i] : 0), rows);
        }
    }
}

/* Find the nearest reachable steady state. Its outputs are left in s->work.value after the mix. */
static rtmpc_status rtmpc_find_target(rtmpc_state *s)
{
    const rtmpc_problem problem = RTMPC_TARGET_PROBLEM;
    rtmpc_real *p = s->result.parameters, v[RTMPC_MIX + RTMPC_QUANTUM];
    int i, pass;
    memcpy(p + RTMPC_AT_AIM, s->reference, sizeof s->reference);
    for (pass = 0; pass < RTMPC_TARGET_PASSES; pass++) {
        for (i = 0; i < problem.qp.M.rows; i++) {
            s->work.value[i] = s->work.base[i] = rtmpc_row_dot(&rtmpc_target_S, i, p);
        }
        if (!rtmpc_is_within(&problem.qp, s->work.base)) {
            rtmpc_progress afresh = {0, 0, 0, 0};
            const rtmpc_status status = rtmpc_solve(s, &problem, s->target_side, v, &afresh);
            if (!rtmpc_has_solution(status)) {
                return status;
            }
        }
        for (i = 0; i < RTMPC_NR; i++) {
            p[RTMPC_AT_AIM + i] += s->reference[i] - s->work.value[RTMPC_MIX + i];
        }
    }
    memcpy(p + RTMPC_AT_MIX, s->work.value, RTMPC_MIX * sizeof *v);
    return RTMPC_OK;
}

RTMPC_INLINE void rtmpc_find_prices(rtmpc_state *s)
{
#if RTMPC_STIFFENS
    rtmpc_real cost = 0;
    int i;
    for (i = 0; i < rtmpc_standstill.rows; i++) {
        const rtmpc_real residual = rtmpc_row_dot(&rtmpc_standstill, i, s->result.parameters);
        cost += residual * residual;
    }
    rtmpc_price_limits(s, cost);
#else
    (void)s;
#endif
}

/* Solve the problem over the horizon, whose rows start from s->work.base. */
static rtmpc_status rtmpc_solve_for_plan(rtmpc_state *s)
{
    const rtmpc_problem problem = RTMPC_HORIZON_PROBLEM;
    const rtmpc_qp *qp = &problem.qp;
    const signed char *side = s->result.side;
    const int within = rtmpc_is_within(qp, s->work.base);
    const rtmpc_real *value = within ? s->work.base : s->work.value;
    rtmpc_status status;
    int i;
    if (within) {
        status = rtmpc_need_no_solver(s);
    } else {
        rtmpc_find_prices(s);
        status = rtmpc_solve_horizon(s, &problem, s->result.unknowns);
    }
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    if (RTMPC_HOLDS_INPUTS) {
        for (i = 0; i < RTMPC_HORIZON; i++) {
            memcpy(s->result.plan + i * RTMPC_NU, value + rtmpc_block_of_stage[i] * RTMPC_NU, sizeof s->last);
        }
    } else {
        for (i = 0; i < RTMPC_HORIZON * RTMPC_NU; i++) {
            s->result.plan[i] = value[i];
        }
    }
    for (i = 0; i < RTMPC_ROWS && !within; i++) {
        if (side[i]) {
            const rtmpc_real excess = side[i] > 0 ? value[i] - qp->high[i] : qp->low[i] - value[i];
            const int gave_way = status == RTMPC_INFEASIBLE && problem.relaxed && problem.relaxed[i] > 0;
            s->result.softened += gave_way || excess > RTMPC_SOFTENED;
        }
    }
    s->result.solved = 1;
    return status;
}

static rtmpc_status rtmpc_find_plan(rtmpc_state *s, int was_solved)
{
    int i;
    if (was_solved) {
        rtmpc_shift_guess(s);
    }
    for (i = 0; i < RTMPC_ROWS; i++) {
        s->work.base[i] = 0;
    }
    rtmpc_add_to_rows(s->work.base, &rtmpc_horizon_S, s->result.parameters, NULL);
    if (s->prepared) {
        memcpy(s->work.rows, s->work.base, sizeof s->work.rows);
        memcpy(s->work.rows_for, s->result.parameters, sizeof s->work.rows_for);
    }
    return rtmpc_solve_for_plan(s);
}

/* After the measurement, add to the prepared rows what has changed, and go on from the prepared
 * working set and its factors. */
static rtmpc_status rtmpc_revise_plan(rtmpc_state *s)
{
    int i;
    for (i = 0; i < RTMPC_ROWS; i++) {
        s->work.base[i] = s->work.rows[i];
    }
    rtmpc_add_to_rows(s->work.base, &rtmpc_horizon_S, s->result.parameters, s->work.rows_for);
    return rtmpc_solve_for_plan(s);
}
#define RTMPC_REVISE_TARGET(s) rtmpc_find_target(s)
#define RTMPC_REVISE_PLAN(s, was_solved) ((was_solved) ? rtmpc_revise_plan(s) : rtmpc_find_plan(s, 0))
