#include "estimation/kalman.h"
#include "controller/inputs.h"
#include "controller/readings.h"
#include "linalg/matrix.h"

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

/* A linear model always takes the plant to be at rest. */
RTMPC_PRIVATE int rtmpc_begin(rtmpc_state *s, int at_rest)
{
    rtmpc_real *p = s->result.parameters;
    (void)at_rest;
    if (!s->input.known) {
        rtmpc_real u[RTMPC_NU];
        int i;
        for (i = 0; i < RTMPC_NU; i++) {
            u[i] = rtmpc_u_outward(s, i, rtmpc_row_dot(&rtmpc_guess, i, p));
        }
        rtmpc_note_input(s, u);
    }
    memcpy(p + RTMPC_AT_APPLIED, s->input.applied, sizeof s->input.applied);
    memcpy(p + RTMPC_AT_NOMINAL_INPUT, s->input.last_inward, sizeof s->input.applied);
    return rtmpc_set_estimate(s, &rtmpc_start);
}

RTMPC_PRIVATE int rtmpc_predict(rtmpc_state *s)
{
    return rtmpc_set_estimate(s, &rtmpc_advance);
}

RTMPC_PRIVATE int rtmpc_expect(rtmpc_state *s, rtmpc_real *expected)
{
    int i;
    for (i = 0; i < RTMPC_NY; i++) {
        expected[i] = rtmpc_row_dot(&rtmpc_expected, i, s->result.parameters);
    }
    return 1;
}

RTMPC_PRIVATE rtmpc_correction rtmpc_correct(rtmpc_state *s, const rtmpc_real *y)
{
    rtmpc_real error[RTMPC_NY];
    int i;
    (void)rtmpc_expect(s, error);
    if (!rtmpc_take_measurement(s, y, error)) {
        return RTMPC_UNBELIEVED;
    }
    for (i = 0; i < RTMPC_ESTIMATES; i++) {
        s->result.parameters[RTMPC_AT_ESTIMATE + i] += rtmpc_row_dot(&rtmpc_gain, i, error);
    }
    return RTMPC_CORRECTED;
}
