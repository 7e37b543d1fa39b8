/* The references: one row of outputs, and of inputs if the design has references for those.
 *
 * References that end at rest give way with the target, if that cannot reach them. Those that still
 * move at the end of the horizon stand as given, and are taken to go on at their slope. */
#ifndef RTMPC_REFERENCES_H
#define RTMPC_REFERENCES_H

#include "controller/compiler.h"

/* Take in this many rows. If one is bad, the last good ones stand, one sample on. */
RTMPC_PRIVATE int rtmpc_take_reference(rtmpc_state *s, const rtmpc_real *reference, int rows);

/* Once the measurement is in: turn angles to lie near it, and say what the target is sought for. */
RTMPC_PRIVATE_INLINE void rtmpc_aim(rtmpc_state *s);

#if RTMPC_HAS_PREVIEW
/* Once the target is found: store each stage's reference relative to it, and their last slope. */
RTMPC_PRIVATE void rtmpc_look_ahead(rtmpc_state *s);
#endif

#endif
