#include "controller/readings.h"
#include "linalg/matrix.h"

/* Comparisons with NaN are false, so NaN is never believed. */
static int rtmpc_believed(rtmpc_real reading, rtmpc_real expected, const rtmpc_real *gate)
{
    return (reading >= gate[0] && reading <= gate[1]) || rtmpc_abs(reading - expected) <= gate[2];
}

RTMPC_PRIVATE int rtmpc_all_believed(const rtmpc_real *readings, const rtmpc_real *offset, const rtmpc_real *gate,
    int n)
{
    int i, good = readings != NULL;
    for (i = 0; i < n && good; i++) {
        good = rtmpc_believed(readings[i], offset[i], gate + 3 * i);
    }
    return good;
}

RTMPC_PRIVATE int rtmpc_take_disturbances(rtmpc_state *s, const rtmpc_real *d, int rows)
{
    int good = 1;
#if RTMPC_ND > 0
    rtmpc_real *stored = s->result.parameters + RTMPC_AT_D;
    int i, j;
    for (j = 0; j < (RTMPC_HAS_PREVIEW ? RTMPC_HORIZON + 1 : 1); j++) {
        for (i = 0; i < RTMPC_ND; i++) {
            const rtmpc_real before = stored[(j ? j - 1 : 0) * RTMPC_ND + i];
            const rtmpc_real expected = rtmpc_d_offset[i] + rtmpc_d_scale[i] * before;
            stored[j * RTMPC_ND + i] = before;
            if (j >= rows) {
                continue;
            }
            if (d && rtmpc_believed(d[j * RTMPC_ND + i], expected, rtmpc_d_gate + 3 * i)) {
                stored[j * RTMPC_ND + i] = (d[j * RTMPC_ND + i] - rtmpc_d_offset[i]) / rtmpc_d_scale[i];
            } else {
                good = 0;
            }
        }
    }
#else
    (void)s, (void)d, (void)rows;
#endif
    return good;
}

RTMPC_PRIVATE int rtmpc_take_measurement(rtmpc_state *s, const rtmpc_real *y, rtmpc_real *error)
{
    rtmpc_real *p = s->result.parameters;
    int i;
    for (i = 0; i < RTMPC_NY; i++) {
        const rtmpc_real expected = error[i];
        const rtmpc_real offset = rtmpc_measured_offset[i], scale = rtmpc_measured_scale[i];
        if (!y || !rtmpc_believed(y[i], offset + scale * expected, rtmpc_measured_gate + 3 * i)) {
            return 0;
        }
        p[RTMPC_AT_MEASURED + i] = (y[i] - offset) / scale;
        error[i] = p[RTMPC_AT_MEASURED + i] - expected;
    }
    return 1;
}

#if RTMPC_TRACKING
RTMPC_PRIVATE int rtmpc_take_reference(rtmpc_state *s, const rtmpc_real *reference, int rows)
{
    int i;
    for (i = 0; i < rows * RTMPC_NR; i++) {
        const int channel = i % RTMPC_NR;
        if (!reference || !(rtmpc_abs(reference[i] - rtmpc_y_offset[channel]) <= rtmpc_y_reach[channel])) {
#if RTMPC_HAS_PREVIEW
            rtmpc_real *ahead = s->result.parameters + RTMPC_AT_AHEAD; /* its last row is always zero */
            memmove(ahead, ahead + RTMPC_NR, (RTMPC_HORIZON - 1) * sizeof s->reference.value);
#endif
            return 0;
        }
    }
    for (i = 0; i < RTMPC_NR; i++) {
        s->reference.value[i] = (reference[(rows - 1) * RTMPC_NR + i] - rtmpc_y_offset[i]) / rtmpc_y_scale[i];
    }
    s->reference.known = 1;
    return 1;
}

#if RTMPC_HAS_PREVIEW
RTMPC_PRIVATE void rtmpc_look_ahead(rtmpc_state *s, const rtmpc_real *target, const rtmpc_real *reference, int rows)
{
    const rtmpc_real *low = s->limits.low + RTMPC_OUTPUT_BOUNDS, *high = s->limits.high + RTMPC_OUTPUT_BOUNDS;
    rtmpc_real *ahead = s->result.parameters + RTMPC_AT_AHEAD, given[RTMPC_NR], gave;
    int i, j;
    memset(ahead, 0, RTMPC_HORIZON * sizeof given);
    for (i = 0; i < RTMPC_NR; i++) {
        given[i] = target[i] - s->reference.value[i];
    }
    gave = rtmpc_largest(given, RTMPC_NR);
    for (j = 0; j < rows - 1; j++, ahead += RTMPC_NR) {
        rtmpc_real apart;
        for (i = 0; i < RTMPC_NR; i++) {
            ahead[i] = (reference[j * RTMPC_NR + i] - rtmpc_y_offset[i]) / rtmpc_y_scale[i] - s->reference.value[i];
        }
        apart = rtmpc_largest(ahead, RTMPC_NR);
        for (i = 0; i < RTMPC_NR; i++) {
            ahead[i] = rtmpc_clip(ahead[i] - (apart < gave ? apart / gave : 1) * given[i],
                                  low[i] < target[i] ? low[i] - target[i] : 0,
                                  high[i] > target[i] ? high[i] - target[i] : 0);
        }
    }
}
#endif
#endif
