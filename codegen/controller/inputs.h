/* Keeping inputs within their hard limits, whatever the solver does, and at their levels.
 *
 * What rounding takes from one input is added to the next, so that it leaves no offset. That is the
 * error-feedback form of a first-order sigma-delta modulator (Schreier and Temes, Understanding
 * Delta-Sigma Data Converters). */
#ifndef RTMPC_INPUTS_H
#define RTMPC_INPUTS_H

#include "controller/compiler.h"

/* The rows of s->input.issued, in the user's units. The last is the plan plus the error carried. */
enum { RTMPC_RETURNED, RTMPC_PLANNED, RTMPC_UNROUNDED };

/* Move u towards anchor, which is inside the input polytope, until it is inside too.
 * Both are in internal units. Returns whether it had to move. */
RTMPC_PRIVATE_INLINE int rtmpc_pull_inside(rtmpc_real *u, const rtmpc_real *anchor);
RTMPC_PRIVATE rtmpc_real rtmpc_u_outward(const rtmpc_state *s, int i, rtmpc_real u);

/* Note that u acts on the plant. Moves are counted from the nearest input within the limits, so
 * that input and move limits never conflict. */
RTMPC_PRIVATE void rtmpc_note_input(rtmpc_state *s, const rtmpc_real *u);

/* With no solution to follow, the plan is to stay. */
RTMPC_PRIVATE void rtmpc_plan_to_stay(rtmpc_state *s);

/* Write the first input of the plan to u, exactly within the input and move limits. */
RTMPC_PRIVATE void rtmpc_emit(rtmpc_state *s, rtmpc_real *u);

#endif
