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

#if RTMPC_HAS_ANGLES
/* value, plus the whole turns that bring it nearest to near. An absurd one is left as it is. */
RTMPC_PRIVATE rtmpc_real rtmpc_unwrap(rtmpc_real value, rtmpc_real near, rtmpc_real period);
#endif

#endif
