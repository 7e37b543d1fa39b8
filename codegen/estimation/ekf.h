/* The extended Kalman filter (Simon, Optimal State Estimation, section 13.2). Its estimate is the
 * state, then the loads. With no filter, the measurement is the state. */
#ifndef RTMPC_EKF_H
#define RTMPC_EKF_H

#include "estimation/estimator.h"

#endif
