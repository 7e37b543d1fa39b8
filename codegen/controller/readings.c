#include "controller/readings.h"
#include "controller/limits.h"
#include "linalg/matrix.h"

#if RTMPC_HAS_ANGLES
RTMPC_PRIVATE rtmpc_real rtmpc_unwrap(rtmpc_real value, rtmpc_real near, rtmpc_real period)
{
    const rtmpc_real turns = period > 0 ? RTMPC_FLOOR((near - value) / period + (rtmpc_real)0.5) : 0;
    return rtmpc_abs(turns) <= RTMPC_TURNS || rtmpc_abs(value) <= RTMPC_TURNS * period ? value + turns * period : value;
}
#endif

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
#if RTMPC_HAS_ANGLES
        const rtmpc_real reading = y ? rtmpc_unwrap(y[i], offset + scale * expected, rtmpc_period[i]) : 0;
#else
        const rtmpc_real reading = y ? y[i] : 0;
#endif
        if (!y || !rtmpc_believed(reading, offset + scale * expected, rtmpc_measured_gate + 3 * i)) {
            return 0;
        }
        p[RTMPC_AT_MEASURED + i] = (reading - offset) / scale;
        error[i] = p[RTMPC_AT_MEASURED + i] - expected;
    }
    return 1;
}
