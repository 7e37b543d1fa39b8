/* The target of a linear controller: the nearest reachable steady state, by a QP whose rows are
 * linear in the parameters (Muske and Rawlings, AIChE Journal 39(2), 1993). */
#ifndef RTMPC_LINEAR_TARGET_H
#define RTMPC_LINEAR_TARGET_H

#include "target/target.h"

#endif
