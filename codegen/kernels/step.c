/* One step of any controller: estimate, find the target, plan, and emit the first input.
 * The estimator's stages each return 0 if the estimate has run away. */

static void rtmpc_restart(rtmpc_state *s, int at_rest)
{
    s->running = rtmpc_begin(s, at_rest);
    rtmpc_plan_to_stay(s);
}

/* Take in all but the measurement, and bring the estimate up to now on the model alone. */
static void rtmpc_foresee(rtmpc_state *s, const rtmpc_real *reference, const rtmpc_real *d, int preview)
{
    const int rows = preview ? RTMPC_HORIZON : 1;
    rtmpc_load_limits(s);
    memcpy(s->result.parameters + RTMPC_AT_APPLIED, s->applied, sizeof s->applied);
    if (s->prepared) { /* that is done, and the plan that came of it is for this very sample */
        s->prepared = s->result.solved = 0;
    } else {
        s->running = s->running && rtmpc_predict(s);
    }
    s->good_disturbances = rtmpc_take_disturbances(s, d, rows + preview);
    s->reference_rows = rtmpc_take_reference(s, reference, rows) ? rows : 0;
}

enum { RTMPC_UNBELIEVED, RTMPC_CORRECTED, RTMPC_RESTARTED };

static int rtmpc_measure(rtmpc_state *s, const rtmpc_real *y)
{
    rtmpc_real error[RTMPC_NY];
    s->running = s->running && rtmpc_expect(s, error);
    if (!s->running) {
        memset(error, 0, sizeof error);
    }
    if (!rtmpc_take_measurement(s, y, error)) {
        return RTMPC_UNBELIEVED;
    }
    if (s->running && rtmpc_correct(s, error)) {
        return RTMPC_CORRECTED;
    }
    rtmpc_restart(s, 0);
    return RTMPC_RESTARTED;
}

/* Find the target and the plan, or revise those that were prepared. */
static rtmpc_status rtmpc_decide(rtmpc_state *s, const rtmpc_real *reference, int revise)
{
    const int was_solved = s->result.solved;
    rtmpc_status status = RTMPC_SOLVER_FAILURE;
    s->result.solved = s->result.softened = s->result.iterations = 0;
    s->progress.factorised *= revise;
    if (s->running && s->has_reference) {
        status = revise ? RTMPC_REVISE_TARGET(s) : rtmpc_find_target(s);
    }
    if (status == RTMPC_OK) {
#if RTMPC_HAS_PREVIEW
        if (s->reference_rows) {
            rtmpc_look_ahead(s, RTMPC_TARGET_OUTPUTS(s), reference, s->reference_rows);
        }
#else
        (void)reference;
#endif
        memcpy(s->result.parameters + RTMPC_AT_LAST, s->last_inward, sizeof s->last_inward);
        status = revise ? RTMPC_REVISE_PLAN(s, was_solved) : rtmpc_find_plan(s, was_solved);
    }
    if (!s->result.solved && !revise) {
        memmove(s->result.plan, s->result.plan + RTMPC_NU, (RTMPC_HORIZON - 1) * sizeof s->last);
    }
    return status;
}

static void rtmpc_act(rtmpc_state *s, rtmpc_real *u)
{
    if (!s->knows_input) {
        /* Nothing is known of the plant yet: stay as near to off as the limits allow. */
        memset(u, 0, sizeof s->last);
        rtmpc_note_input(s, u);
        rtmpc_plan_to_stay(s);
    }
    rtmpc_emit(s, u);
    rtmpc_note_input(s, u);
}

static rtmpc_status rtmpc_finish(rtmpc_state *s, const rtmpc_real *y, const rtmpc_real *reference,
                                 rtmpc_real *u)
{
    const int measured = rtmpc_measure(s, y), good = measured && s->running && s->good_disturbances;
    const int revise = s->prepared == 1 && measured != RTMPC_RESTARTED && !RTMPC_ACADOS;
    rtmpc_status status;
    s->prepared = 0;
    status = rtmpc_decide(s, reference, revise);
    rtmpc_act(s, u);
    return !good ? RTMPC_BAD_MEASUREMENT : !s->reference_rows ? RTMPC_BAD_REFERENCE : status;
}

/* Plan for the measurement that the model expects. */
static void rtmpc_anticipate(rtmpc_state *s, const rtmpc_real *reference, const rtmpc_real *d, int preview)
{
    rtmpc_foresee(s, reference, d, preview);
    if (s->reference_rows) {
        memcpy(s->coming, reference, (size_t)s->reference_rows * sizeof s->reference);
    }
    s->prepared = 1;
    if (!RTMPC_ACADOS) {
        s->foreseen = rtmpc_decide(s, s->coming, 0);
    }
}

/* Forget all but the limits. */
static void rtmpc_forget(rtmpc_state *s)
{
    memset(s, 0, (size_t)((char *)&s->limits - (char *)s));
}

void rtmpc_init(rtmpc_state *state)
{
    rtmpc_forget(state);
    state->limits.loaded = 0;
    rtmpc_load_limits(state);
#if RTMPC_ACADOS
    rtmpc_allocate(state);
#endif
}

rtmpc_status rtmpc_step(rtmpc_state *state, const rtmpc_real *y, const rtmpc_real *reference,
                        const rtmpc_real *disturbances, rtmpc_real *u)
{
    rtmpc_foresee(state, reference, disturbances, 0);
    return rtmpc_finish(state, y, reference, u);
}

void rtmpc_prepare(rtmpc_state *state, const rtmpc_real *reference, const rtmpc_real *disturbances)
{
    rtmpc_anticipate(state, reference, disturbances, 0);
}

rtmpc_status rtmpc_feedback(rtmpc_state *state, const rtmpc_real *y, rtmpc_real *u)
{
    if (!state->prepared) {
        rtmpc_foresee(state, NULL, NULL, 0);
    }
    return rtmpc_finish(state, y, state->coming, u);
}

#if RTMPC_HAS_PREVIEW
rtmpc_status rtmpc_step_preview(rtmpc_state *state, const rtmpc_real *y,
                                const rtmpc_real *references, const rtmpc_real *disturbances,
                                rtmpc_real *u)
{
    rtmpc_foresee(state, references, disturbances, 1);
    return rtmpc_finish(state, y, references, u);
}

void rtmpc_prepare_preview(rtmpc_state *state, const rtmpc_real *references,
                           const rtmpc_real *disturbances)
{
    rtmpc_anticipate(state, references, disturbances, 1);
}
#endif

rtmpc_status rtmpc_set_limits(rtmpc_state *state, rtmpc_limits which, const rtmpc_real *low,
                              const rtmpc_real *high)
{
    const int first[] = {0, RTMPC_NU, 2 * RTMPC_NU, 2 * RTMPC_NU + RTMPC_NR, RTMPC_BOUNDS};
    const unsigned kind = (unsigned)which;
    int i;
    rtmpc_load_limits(state);
    if (kind > 3 || first[kind] == RTMPC_BOUNDS
        || !rtmpc_tighten(state, first[kind], first[kind + 1] - first[kind], low, high)) {
        return RTMPC_REFUSED;
    }
    if (state->knows_input) {
        rtmpc_note_input(state, state->acting);
    }
    /* A row cannot stay at a limit that is gone. */
    for (i = 0; i < RTMPC_AHEAD_EDGES; i++) {
        signed char *side = i < RTMPC_ROWS ? &state->result.side[i] : &state->target_side[i - RTMPC_ROWS];
        if (*side && !isfinite(*side > 0 ? state->limits.high[i] : state->limits.low[i])) {
            *side = 0;
            state->progress.factorised = 0;
        }
    }
#if RTMPC_NONLINEAR
    state->on_target = 0;
    if (state->prepared) { /* for another target, so the feedback must plan afresh */
        state->prepared = 2;
        state->result.solved = 0;
    }
#endif
#if RTMPC_ACADOS
    state->no_limit = 0; /* which has them passed on to it */
#endif
    return RTMPC_OK;
}

static int rtmpc_can_reset(const rtmpc_real *y, const rtmpc_real *u, const rtmpc_real *disturbances)
{
    int good = rtmpc_all_believed(u, rtmpc_u_offset, rtmpc_u_gate, RTMPC_NU)
               && rtmpc_all_believed(y, rtmpc_measured_offset, rtmpc_measured_gate, RTMPC_NY);
#if RTMPC_ND > 0
    good = good && rtmpc_all_believed(disturbances, rtmpc_d_offset, rtmpc_d_gate, RTMPC_ND);
#else
    (void)disturbances;
#endif
    return good;
}

rtmpc_status rtmpc_reset(rtmpc_state *state, const rtmpc_real *y, const rtmpc_real *u,
                         const rtmpc_real *disturbances)
{
    rtmpc_real error[RTMPC_NY] = {0};
    if (!rtmpc_can_reset(y, u, disturbances)) {
        return RTMPC_BAD_MEASUREMENT; /* and the controller goes on as it was */
    }
    rtmpc_forget(state);
    rtmpc_load_limits(state);
    rtmpc_note_input(state, u);
    rtmpc_take_disturbances(state, disturbances, 1);
    rtmpc_take_measurement(state, y, error);
    rtmpc_restart(state, 1);
    return state->running ? RTMPC_OK : RTMPC_BAD_MEASUREMENT;
}

rtmpc_status rtmpc_set_applied(rtmpc_state *state, const rtmpc_real *u)
{
    if (state->prepared) {
        return RTMPC_REFUSED;
    }
    if (!rtmpc_all_believed(u, rtmpc_u_offset, rtmpc_u_gate, RTMPC_NU)) {
        return RTMPC_BAD_MEASUREMENT;
    }
    rtmpc_load_limits(state);
    rtmpc_note_input(state, u);
    state->reported = 1;
    if (!state->running) {
        rtmpc_plan_to_stay(state);
    }
    return RTMPC_OK;
}

void rtmpc_plan(const rtmpc_state *state, rtmpc_real *plan)
{
    int i;
    for (i = 0; i < RTMPC_HORIZON * RTMPC_NU; i++) {
        plan[i] = rtmpc_u_outward(state, i % RTMPC_NU, state->result.plan[i]);
    }
}

int rtmpc_softened(const rtmpc_state *state)
{
    return state->result.softened;
}
