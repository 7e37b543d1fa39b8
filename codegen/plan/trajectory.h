/* A plan of points, whichever solver found it, and its limits. */
#ifndef RTMPC_TRAJECTORY_H
#define RTMPC_TRAJECTORY_H

#include "linalg/matrix.h"

#define RTMPC_PLAN ((RTMPC_HORIZON + 1) * RTMPC_POINT)
#define RTMPC_IS_FREE(j) (RTMPC_VARIABLES == RTMPC_HORIZON * RTMPC_NU || rtmpc_is_free[j])

/* Stage j pays for its move, maybe for its input, and for either the end or its outputs and states. */
#define RTMPC_WEIGHS_INPUT(j) (RTMPC_INPUT_STAGES == RTMPC_HORIZON || (j) < RTMPC_INPUT_STAGES)
#define RTMPC_WEIGHS_END(j) (RTMPC_HAS_TERMINAL && (j) == RTMPC_HORIZON - 1)

/* A table of weights holds one for each stage, or one for all. */
#define RTMPC_WEIGHT(table, size, stage) \
    (&(table)[sizeof(table) > (size) * (size) * sizeof(rtmpc_real) ? (stage) * (size) * (size) : 0])

/* The value of a row of the QP along these points. */
RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_row_value(const rtmpc_real *points, int row);
RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_excess(const rtmpc_state *s, rtmpc_real value, int row);
RTMPC_PRIVATE_INLINE void rtmpc_store_inputs(rtmpc_state *s);

/* Make the points in s->result the plan, and say which constraints they break. */
RTMPC_PRIVATE rtmpc_status rtmpc_accept_plan(rtmpc_state *s, rtmpc_status status);

#if RTMPC_TRACKING
/* The point that stage j should lead to. */
RTMPC_PRIVATE_INLINE void rtmpc_set_point_of_stage(const rtmpc_state *s, int j, rtmpc_real *set_point);

/* The move of input i that keeps up with the references' last slope, and the z that the terminal cost is about. */
RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_steady_move(const rtmpc_state *s, int i);
#define RTMPC_END(s) ((s)->result.parameters + (RTMPC_HAS_PREVIEW ? RTMPC_AT_END : RTMPC_AT_TARGET))
#endif

#endif
