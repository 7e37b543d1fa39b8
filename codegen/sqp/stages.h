/* What SQP asks of a problem. codegen/tracking answers from tables of weights and limits, and
 * codegen/ocp from the generated equations of any cost and constraints. */
#ifndef RTMPC_STAGES_H
#define RTMPC_STAGES_H

#include "controller/compiler.h"

/* Put a run of the model to start from in s->result.unknowns, with its derivatives. Returns 0 if none has a value. */
RTMPC_PRIVATE int rtmpc_first_plan(rtmpc_state *s, int was_solved);

/* The policies about these points, or just their offsets; and the points' cost. Returns by how much the
 * policies lower that, or NaN if the cost does not determine them. */
RTMPC_PRIVATE rtmpc_real rtmpc_backward_pass(rtmpc_state *s, const rtmpc_real *points, int just_offsets,
    rtmpc_real *cost);

/* Solve the QP about these points, for s->horizon.change from its first point on. spent is what the
 * constraints take from the saving, and price goes to the next two. */
RTMPC_PRIVATE rtmpc_status rtmpc_solve_subproblem(rtmpc_state *s, const rtmpc_real *points, int condensed,
    rtmpc_real *spent, rtmpc_real *price);

/* What these points pay for their constraints; and that with their cost (Nocedal and Wright,
 * Numerical Optimization, section 15.4). */
RTMPC_PRIVATE rtmpc_real rtmpc_penalty(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price);
RTMPC_PRIVATE rtmpc_real rtmpc_merit(rtmpc_state *s, const rtmpc_real *points, rtmpc_real price);

#endif
