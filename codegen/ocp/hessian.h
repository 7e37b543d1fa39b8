/* The quadratic model of any cost along a plan, made convex and factorised.
 *
 * Its Hessian is Gauss-Newton's for least squares, and exact for the rest. Two terms make that
 * positive definite. Each active constraint gets a square, as in the augmented Lagrangian, which
 * changes no step that keeps it active (Nocedal and Wright, Numerical Optimization, 17.3). Then the
 * inputs get the least damping on a ladder at which the Riccati recursion succeeds: the inertia
 * correction of Waechter and Biegler, Mathematical Programming 106(1), 2006, section 3.1. */
#ifndef RTMPC_HESSIAN_H
#define RTMPC_HESSIAN_H

#include "sqp/stages.h"

/* Damping is a share of s->ocp.size: what it costs to move an input across its span. */
#if RTMPC_SINGLE_PRECISION
#define RTMPC_LEAST_DAMPING 1e-3f /* a linear cost then has its minimum 1 / this spans away, which costs digits */
#else
#define RTMPC_LEAST_DAMPING 1e-6
#endif
#define RTMPC_RUNG 8 /* the factor between two dampings */
#define RTMPC_RUNGS 14 /* that one iteration may climb */
#define RTMPC_AUGMENTED 1 /* the weight of an active constraint's square, in multipliers by scale */

/* Go down a rung after a step that was taken whole, and up after one that was cut short. */
RTMPC_PRIVATE void rtmpc_adapt_damping(rtmpc_state *s, rtmpc_real share);

#endif
