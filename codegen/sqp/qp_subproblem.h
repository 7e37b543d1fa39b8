/* The QP subproblem of SQP: the change to a plan that is best for the model as linearised along it.
 * It is condensed under the policies of the Riccati recursion. */
#ifndef RTMPC_QP_SUBPROBLEM_H
#define RTMPC_QP_SUBPROBLEM_H

#include "controller/compiler.h"

/* The policies about these points, or just their offsets; and the points' cost. Returns by how much the
 * policies lower that, or NaN if the cost does not determine them. */
RTMPC_PRIVATE rtmpc_real rtmpc_backward_pass(rtmpc_state *s, const rtmpc_real *points, int just_offsets,
    rtmpc_real *cost);

/* Carry s->horizon.change on from its first point, under the policies with this v, or with none. */
RTMPC_PRIVATE void rtmpc_forward_pass(rtmpc_state *s, const rtmpc_real *v);

/* The rows of the QP, from how each stage's point responds to every entry of v so far. */
RTMPC_PRIVATE void rtmpc_condense(rtmpc_state *s);

/* Solve the QP about these points, for s->horizon.change from its first point on. */
RTMPC_PRIVATE rtmpc_status rtmpc_solve_subproblem(rtmpc_state *s, const rtmpc_real *points, int condensed,
    rtmpc_real *spent, rtmpc_real *price);

#endif
