/* The steady-state Kalman filter (Anderson and Moore, Optimal Filtering, chapter 4). With other
 * tables it is the sliding window of SPC and DeePC, or a state that is measured. */
#ifndef RTMPC_KALMAN_H
#define RTMPC_KALMAN_H

#include "estimation/estimator.h"

#endif
