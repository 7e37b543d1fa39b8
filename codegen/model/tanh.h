/* tanh within a few roundings, and in a fixed time: Lambert's continued fraction for a quarter or an
 * eighth of the argument, and then the doubling formula on its two halves.
 * Beyond FLAT, tanh rounds to 1. */
#ifndef RTMPC_TANH_H
#define RTMPC_TANH_H

#include "controller/compiler.h"

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_tanh(rtmpc_real x);

/* The values of a layer. Their slopes take the place of x. */
RTMPC_PRIVATE_INLINE void rtmpc_tanh_layer(int n, rtmpc_real *restrict x, rtmpc_real *restrict value);

#endif
