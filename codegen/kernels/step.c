/* One step of any controller: estimate, find the target, plan, and emit the first input.
 * The estimator's stages each return 0 if the estimate has run away. */

static void rtmpc_restart(rtmpc_state *s, int at_rest)
{
    s->running = rtmpc_begin(s, at_rest);
    rtmpc_plan_to_stay(s);
}

/* Bring the estimate up to now. After a bad measurement it runs on the model alone. */
static int rtmpc_estimate(rtmpc_state *s, const rtmpc_real *y, const rtmpc_real *d, int d_rows)
{
    rtmpc_real error[RTMPC_NY];
    int good;
    memcpy(s->result.parameters + RTMPC_AT_APPLIED, s->applied, sizeof s->applied);
    s->running = s->running && rtmpc_predict(s);
    good = rtmpc_take_disturbances(s, d, d_rows);
    s->running = s->running && rtmpc_expect(s, error);
    if (!s->running) {
        memset(error, 0, sizeof error);
    }
    if (!rtmpc_take_measurement(s, y, error)) {
        return 0;
    }
    if (!s->running || !rtmpc_correct(s, error)) {
        rtmpc_restart(s, 0);
    }
    return good && s->running;
}

static rtmpc_status rtmpc_run(rtmpc_state *s, const rtmpc_real *y, const rtmpc_real *reference,
                              const rtmpc_real *d, int preview, rtmpc_real *u)
{
    const int rows = preview ? RTMPC_HORIZON : 1;
    const int good_measurement = rtmpc_estimate(s, y, d, rows + preview);
    const int good_reference = rtmpc_take_reference(s, reference, rows);
    const int was_solved = s->result.solved;
    rtmpc_status status = RTMPC_SOLVER_FAILURE;

    s->result.solved = s->result.softened = s->result.iterations = 0;
    if (s->running && s->has_reference) {
        status = rtmpc_find_target(s);
    }
    if (status == RTMPC_OK) {
#if RTMPC_HAS_PREVIEW
        rtmpc_look_ahead(s, RTMPC_TARGET_OUTPUTS(s), reference, good_reference ? rows : 0);
#endif
        memcpy(s->result.parameters + RTMPC_AT_LAST, s->last_inward, sizeof s->last_inward);
        status = rtmpc_find_plan(s, was_solved);
    }
    if (!s->result.solved) {
        memmove(s->result.plan, s->result.plan + RTMPC_NU, (RTMPC_HORIZON - 1) * sizeof s->last);
    }
    if (!s->knows_input) {
        /* Nothing is known of the plant yet: stay as near to off as the limits allow. */
        memset(u, 0, sizeof s->last);
        rtmpc_note_input(s, u);
        rtmpc_plan_to_stay(s);
    }
    rtmpc_emit(s, u);
    rtmpc_note_input(s, u);
    return !good_measurement ? RTMPC_BAD_MEASUREMENT : !good_reference ? RTMPC_BAD_REFERENCE : status;
}

static void rtmpc_forget(rtmpc_state *s)
{
#if RTMPC_ACADOS
    memset(s, 0, offsetof(rtmpc_state, solver));
#else
    memset(s, 0, sizeof *s);
#endif
}

void rtmpc_init(rtmpc_state *state)
{
    rtmpc_forget(state);
#if RTMPC_ACADOS
    rtmpc_allocate(state);
#endif
}

rtmpc_status rtmpc_step(rtmpc_state *state, const rtmpc_real *y, const rtmpc_real *reference,
                        const rtmpc_real *disturbances, rtmpc_real *u)
{
    return rtmpc_run(state, y, reference, disturbances, 0, u);
}

#if RTMPC_HAS_PREVIEW
rtmpc_status rtmpc_step_preview(rtmpc_state *state, const rtmpc_real *y,
                                const rtmpc_real *references, const rtmpc_real *disturbances,
                                rtmpc_real *u)
{
    return rtmpc_run(state, y, references, disturbances, 1, u);
}
#endif

rtmpc_status rtmpc_reset(rtmpc_state *state, const rtmpc_real *y, const rtmpc_real *u,
                         const rtmpc_real *disturbances)
{
    rtmpc_real error[RTMPC_NY] = {0};
    int good = rtmpc_all_believed(u, rtmpc_u_offset, rtmpc_u_gate, RTMPC_NU)
               && rtmpc_all_believed(y, rtmpc_measured_offset, rtmpc_measured_gate, RTMPC_NY);
#if RTMPC_ND > 0
    good = good && rtmpc_all_believed(disturbances, rtmpc_d_offset, rtmpc_d_gate, RTMPC_ND);
#endif
    if (!good) {
        return RTMPC_BAD_MEASUREMENT; /* and the controller goes on as it was */
    }
    rtmpc_forget(state);
    rtmpc_note_input(state, u);
    rtmpc_take_disturbances(state, disturbances, 1);
    rtmpc_take_measurement(state, y, error);
    rtmpc_restart(state, 1);
    return state->running ? RTMPC_OK : RTMPC_BAD_MEASUREMENT;
}

rtmpc_status rtmpc_set_applied(rtmpc_state *state, const rtmpc_real *u)
{
    if (!rtmpc_all_believed(u, rtmpc_u_offset, rtmpc_u_gate, RTMPC_NU)) {
        return RTMPC_BAD_MEASUREMENT;
    }
    rtmpc_note_input(state, u);
    if (!state->running) {
        rtmpc_plan_to_stay(state);
    }
    return RTMPC_OK;
}

void rtmpc_plan(const rtmpc_state *state, rtmpc_real *plan)
{
    int i;
    for (i = 0; i < RTMPC_HORIZON * RTMPC_NU; i++) {
        plan[i] = rtmpc_u_outward(i % RTMPC_NU, state->result.plan[i]);
    }
}

int rtmpc_softened(const rtmpc_state *state)
{
    return state->result.softened;
}
