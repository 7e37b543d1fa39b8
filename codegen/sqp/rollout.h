/* Rollouts: runs of the model over the horizon, under feedback as in iterative LQR (Li and
 * Todorov, ICINCO 2004). */
#ifndef RTMPC_ROLLOUT_H
#define RTMPC_ROLLOUT_H

#include "controller/compiler.h"

/* Bring u within the input limits, and within the move limits of the input before. */
RTMPC_PRIVATE_INLINE void rtmpc_admit(const rtmpc_state *s, rtmpc_real *u, const rtmpc_real *before);

/* Run the model from the estimate, steering along a course of points that begins this many
 * stages earlier. Unless the loop is closed, only the course's inputs count. */
RTMPC_PRIVATE int rtmpc_rollout(rtmpc_state *s, const rtmpc_real *course, int shift, int closed, rtmpc_real *point,
    int derive);
RTMPC_PRIVATE int rtmpc_hold(rtmpc_state *s, const rtmpc_real *u, rtmpc_real *points, int derive);

#endif
