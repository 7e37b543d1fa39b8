/* The quadratic model of any cost along a plan, made convex and factorised.
 *
 * Its Hessian is Gauss-Newton's for least squares, and exact for the rest. Each active constraint adds
 * its square, as in the augmented Lagrangian, which changes no step that keeps it active (Nocedal and
 * Wright, Numerical Optimization, 17.3). If the Riccati recursion shows that this is not positive
 * definite, the negative eigenvalues of each stage are mirrored (Verschueren, Zanon, Quirynen and
 * Diehl, SIAM J. Optimization 27(3), 2017, section 2). Damping on the inputs covers what is singular,
 * and shortens steps that do not pay, as in the method of Levenberg and Marquardt. */
#ifndef RTMPC_HESSIAN_H
#define RTMPC_HESSIAN_H

#include "sqp/stages.h"

/* Damping is a share of s->ocp.size: what it costs to move an input across its span. */
#if RTMPC_SINGLE_PRECISION
#define RTMPC_LEAST_DAMPING 1e-4f /* keeps a singular Hessian positive definite beyond its rounding */
#define RTMPC_LEAST_CURVATURE 3e-2f /* in slopes. The QP loses as many digits as its free minimum is far. */
#else
#define RTMPC_LEAST_DAMPING 1e-8
#define RTMPC_LEAST_CURVATURE 1e-3
#endif
#define RTMPC_FIRST_RUNG ((rtmpc_real)1e-3) /* the least damping after a failure, or a step that was cut short */
#define RTMPC_RUNG 8 /* the factor between two dampings */
#define RTMPC_RUNGS 6 /* factorisations that one iteration may try */
#define RTMPC_AUGMENTED 1 /* the weight of an active constraint's square, in multipliers by scale */

/* The policies' gains and inverse Cholesky factors under this damping. Returns the largest
 * curvature that the cost has by an input, or -1 if it is not positive definite. */
RTMPC_PRIVATE rtmpc_real rtmpc_factorise(rtmpc_state *s, const rtmpc_real *points, rtmpc_real damping);

/* Go down a rung after a step that was taken whole, and up after one that was cut short. */
RTMPC_PRIVATE void rtmpc_adapt_damping(rtmpc_state *s, rtmpc_real share);

#endif
