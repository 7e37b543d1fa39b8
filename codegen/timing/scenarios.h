/* Closed loops on the controller's own model, with noise. Signals are in ranges about the operating
 * point. Each runs twice: in whole steps, and in steps that are split. */
#ifndef RTMPC_SCENARIOS_H
#define RTMPC_SCENARIOS_H

#include "controller/compiler.h"

#endif
