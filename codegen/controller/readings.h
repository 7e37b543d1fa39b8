/* What the controller is told, and the checks on it. */
#ifndef RTMPC_READINGS_H
#define RTMPC_READINGS_H

#include "controller/compiler.h"

/* Whether all of these readings are believed, with nothing known of the plant. */
RTMPC_PRIVATE int rtmpc_all_believed(const rtmpc_real *readings, const rtmpc_real *offset, const rtmpc_real *gate,
    int n);

/* Take in the measured disturbances of each stage; d has this many rows, the last of which is
 * held. A bad value gives way to the one before it. Returns whether all were good. */
RTMPC_PRIVATE int rtmpc_take_disturbances(rtmpc_state *s, const rtmpc_real *d, int rows);

/* Take in a measurement and return 1, or return 0. In: error holds the measurement that was
 * expected. Out: it holds the distance from that. */
RTMPC_PRIVATE int rtmpc_take_measurement(rtmpc_state *s, const rtmpc_real *y, rtmpc_real *error);

#if RTMPC_TRACKING
/* Take in this many rows of references. If one is bad, the last good ones stand, one sample on. */
RTMPC_PRIVATE int rtmpc_take_reference(rtmpc_state *s, const rtmpc_real *reference, int rows);

#if RTMPC_HAS_PREVIEW
/* Store each stage's reference relative to the target. Where the last reference is out of reach,
 * those near it give way with it, and those far from it stand. */
RTMPC_PRIVATE void rtmpc_look_ahead(rtmpc_state *s, const rtmpc_real *target, const rtmpc_real *reference, int rows);
#endif
#endif

#endif
