/* One step of any controller: estimate, find the target, plan, and emit the first input. This is
 * offset-free MPC as in Rawlings, Mayne and Diehl, Model Predictive Control, section 1.5. */
#ifndef RTMPC_STEP_H
#define RTMPC_STEP_H

#include "estimation/estimator.h"

/* Values of s->step.prepared beside 0. A plan is outdated if the limits changed after it. */
enum { RTMPC_PREPARED = 1, RTMPC_OUTDATED };

RTMPC_PRIVATE void rtmpc_restart(rtmpc_state *s, int at_rest);

/* Take in all but the measurement, and bring the estimate up to now on the model alone. */
RTMPC_PRIVATE void rtmpc_foresee(rtmpc_state *s, const RTMPC_GIVEN *reference, const rtmpc_real *d, int preview);
RTMPC_PRIVATE rtmpc_correction rtmpc_measure(rtmpc_state *s, const rtmpc_real *y);

/* Find the target and the plan, or revise those that were prepared. */
RTMPC_PRIVATE rtmpc_status rtmpc_decide(rtmpc_state *s, int revise);
RTMPC_PRIVATE void rtmpc_act(rtmpc_state *s, rtmpc_real *u);

/* Forget all but the limits. */
RTMPC_PRIVATE void rtmpc_forget(rtmpc_state *s);
RTMPC_PRIVATE int rtmpc_can_reset(const rtmpc_real *y, const rtmpc_real *u, const rtmpc_real *disturbances);

#endif
