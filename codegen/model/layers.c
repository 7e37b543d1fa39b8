#include "model/layers.h"
#include "linalg/dense.h"

RTMPC_PRIVATE_INLINE void rtmpc_dense(int tall, int rows, int columns, const rtmpc_real *restrict W,
    const rtmpc_real *restrict x, rtmpc_real *restrict sum)
{
    int i;
    if (tall) {
        rtmpc_mix_apart(1, columns, x, 1, W, rows, rows, sum);
    } else {
        RTMPC_TERMS(i, 0, rows) sum[i] += rtmpc_inner(W + i * columns, x, columns);
    }
}

RTMPC_PRIVATE_INLINE void rtmpc_dense_back(int sign, int outputs, int rows, int columns, const rtmpc_real *restrict W,
    int width, const rtmpc_real *restrict after, int after_width, rtmpc_real *restrict before, int before_width)
{
    int i;
    RTMPC_ROWS_OF(i, outputs) {
        rtmpc_mix_apart(sign, rows, after + i * after_width, 1, W, width, columns, before + i * before_width);
    }
}

#if RTMPC_HAS_SCATTERED
RTMPC_PRIVATE void rtmpc_scattered(int count, const rtmpc_index *at, const rtmpc_real *weight, const rtmpc_real *x,
    rtmpc_real *sum)
{
    int i;
    for (i = 0; i < count; i++, at += 2) {
        sum[at[0]] += weight[i] * x[at[1]];
    }
}

RTMPC_PRIVATE void rtmpc_scattered_back(int outputs, int count, const rtmpc_index *at, const rtmpc_real *weight,
    const rtmpc_real *after, int after_width, rtmpc_real *adjoint, int inputs, int units, rtmpc_real *jacobian)
{
    int i, k;
    for (i = 0; i < count; i++, at += 2) {
        const int row = (int)at[0], column = (int)at[1];
        rtmpc_real *to = column < RTMPC_NZ ? jacobian + column : adjoint + (column < inputs ? 0 : column - inputs);
        const int width = column < RTMPC_NZ ? RTMPC_NZ : units;
        if (column >= RTMPC_NZ && column < inputs) {
            continue;
        }
        if (!after) {
            to[row * width] += weight[i];
        }
        for (k = 0; k < outputs && after; k++) {
            to[k * width] += weight[i] * after[k * after_width + row];
        }
    }
}
#endif
