/* Solving a QP in the controller's own memory, and what to do if its hard rows conflict. */
#ifndef RTMPC_SOLVER_H
#define RTMPC_SOLVER_H

#include "qp/active_set.h"

/* A QP of the controller, with the memory of its solver. The work of a solve is at most
 * max_iterations iterations, and twice that if it has to be relaxed. */
typedef struct {
    rtmpc_qp qp;
    const rtmpc_real *relaxed; /* the softness to use if the hard rows conflict, or NULL */
    int max_iterations;
    const rtmpc_real *base; /* in: the rows at v = 0 */
    signed char *side;      /* in: a guess; out: the active set */
    rtmpc_real *value;      /* out: the rows at the solution; it holds until any QP is solved again */
    rtmpc_real *multiplier; /* out: of each row in set; the same */
    int *set;               /* the working set, and its factors: each QP keeps its own */
    rtmpc_real *factor;
} rtmpc_problem;

RTMPC_PRIVATE rtmpc_qp_work rtmpc_work_of(rtmpc_state *s, const rtmpc_problem *problem, rtmpc_real *v);

/* RTMPC_OK and RTMPC_INFEASIBLE leave a solution in v and in the problem: the second, a relaxed one.
 * search->relaxing carries an unfinished search for a relaxed one over to the next step.
 * search->factorised rows of the last solve's factors are used again, and it is set for the next. */
RTMPC_PRIVATE rtmpc_status rtmpc_solve(rtmpc_state *s, const rtmpc_problem *problem, rtmpc_real *v,
    rtmpc_progress *search);
RTMPC_PRIVATE int rtmpc_has_solution(rtmpc_status status);

/* Whether no limit matters, which needs no solver. */
RTMPC_PRIVATE_INLINE int rtmpc_is_within(const rtmpc_qp *qp, const rtmpc_real *base);

#if RTMPC_TRACKING
/* The QP of the steady-state target. */
RTMPC_PRIVATE_INLINE rtmpc_problem rtmpc_target_qp(rtmpc_state *s, const rtmpc_real *base);
#endif

#endif
