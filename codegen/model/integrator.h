/* The next state, as a loop over RTMPC_SUBSTEPS steps of a Runge-Kutta method. This is rtmpc_f.
 *
 * An explicit step is generated whole. An implicit one is Radau IIA with two stages, of order 3
 * (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.5 and VI.1). Its derivatives
 * follow from the implicit function theorem. If Newton's method fails, the result is NaN. */
#ifndef RTMPC_INTEGRATOR_H
#define RTMPC_INTEGRATOR_H

#include "model/model.h"

#if RTMPC_SINGLE_PRECISION
#define RTMPC_NEWTON_FINISHED 1e-4f /* a correction that leaves about its square */
#else
#define RTMPC_NEWTON_FINISHED 1e-9
#endif

/* Generated. For an explicit method, the state after one step. For an implicit one, the rates
 * times the length of a step, and then the residuals of RTMPC_ALGEBRAIC equations. */
RTMPC_PRIVATE void rtmpc_substep(const rtmpc_real *restrict in, rtmpc_real *restrict out, rtmpc_real *restrict jacobian, rtmpc_real *restrict work);

#endif
