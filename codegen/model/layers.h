/* The linear parts of network layers. Values go forwards through them. Derivatives go backwards: a
 * row of adjoints holds those of one output by every unit, or by the inputs. This is
 * reverse-mode differentiation (Griewank and Walther, Evaluating Derivatives, chapter 3). */
#ifndef RTMPC_LAYERS_H
#define RTMPC_LAYERS_H

#include "linalg/matrix.h"

/* sum += W x. A tall W lies column by column, which makes longer vectors. */
RTMPC_PRIVATE_INLINE void rtmpc_dense(int tall, int rows, int columns, const rtmpc_real *restrict W,
    const rtmpc_real *restrict x, rtmpc_real *restrict sum);

/* Each row of before gets that row of after times the first columns of W, as in rtmpc_mix. */
RTMPC_PRIVATE_INLINE void rtmpc_dense_back(int sign, int outputs, int rows, int columns, const rtmpc_real *restrict W,
    int width, const rtmpc_real *restrict after, int after_width, rtmpc_real *restrict before, int before_width);

#if RTMPC_HAS_SCATTERED
/* The same for single weights, each with its own (row, column). */
RTMPC_PRIVATE void rtmpc_scattered(int count, const rtmpc_index *at, const rtmpc_real *weight, const rtmpc_real *x,
    rtmpc_real *sum);

/* With no after, the rows are the outputs themselves. */
RTMPC_PRIVATE void rtmpc_scattered_back(int outputs, int count, const rtmpc_index *at, const rtmpc_real *weight,
    const rtmpc_real *after, int after_width, rtmpc_real *adjoint, int inputs, int units, rtmpc_real *jacobian);
#endif

#endif
