/* The linear estimator. */

/* estimate = map * parameters. Returns 0, and leaves a zero estimate, if that has run away. */
static int rtmpc_set_estimate(rtmpc_state *s, const rtmpc_matrix *map)
{
    rtmpc_real *next = s->work.base;
    int i, sane = 1;
    for (i = 0; i < RTMPC_ESTIMATES; i++) {
        next[i] = rtmpc_row_dot(map, i, s->result.parameters);
        sane = sane && rtmpc_abs(next[i]) <= RTMPC_FARTHEST * RTMPC_FARTHEST;
    }
    for (i = 0; i < RTMPC_ESTIMATES; i++) {
        s->result.parameters[RTMPC_AT_ESTIMATE + i] = sane ? next[i] : 0;
    }
    return sane;
}

/* Start from the measurement just taken in. A linear model always takes the plant to be at rest. */
static int rtmpc_begin(rtmpc_state *s, int at_rest)
{
    rtmpc_real *p = s->result.parameters;
    (void)at_rest;
    if (!s->knows_input) {
        rtmpc_real u[RTMPC_NU];
        int i;
        for (i = 0; i < RTMPC_NU; i++) {
            u[i] = rtmpc_u_outward(s, i, rtmpc_row_dot(&rtmpc_guess, i, p));
        }
        rtmpc_note_input(s, u);
    }
    memcpy(p + RTMPC_AT_APPLIED, s->applied, sizeof s->applied);
    memcpy(p + RTMPC_AT_REST, s->last_inward, sizeof s->applied);
    return rtmpc_set_estimate(s, &rtmpc_start);
}

static int rtmpc_predict(rtmpc_state *s)
{
    return rtmpc_set_estimate(s, &rtmpc_advance);
}

static int rtmpc_expect(rtmpc_state *s, rtmpc_real *expected)
{
    int i;
    for (i = 0; i < RTMPC_NY; i++) {
        expected[i] = rtmpc_row_dot(&rtmpc_expected, i, s->result.parameters);
    }
    return 1;
}

static int rtmpc_correct(rtmpc_state *s, rtmpc_real *error)
{
    int i;
    for (i = 0; i < RTMPC_ESTIMATES; i++) {
        s->result.parameters[RTMPC_AT_ESTIMATE + i] += rtmpc_row_dot(&rtmpc_gain, i, error);
    }
    return 1;
}
