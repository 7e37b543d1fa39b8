/* The linear parts of network layers. Beside the values lie their tangents: their derivatives by
 * each of the RTMPC_NZ states and inputs. Where the pointer to those is NULL, they are not wanted. */

typedef struct {
    rtmpc_real *value, *tangent; /* that of unit i by k is tangent[i * along + k * across] */
    int along, across;
} rtmpc_units;

RTMPC_INLINE void rtmpc_bias(int rows, const rtmpc_real *bias, rtmpc_units sum)
{
    rtmpc_copy(sum.value, bias, rows);
    if (sum.tangent) {
        rtmpc_zero(sum.tangent, rows * RTMPC_NZ);
    }
}

/* sum += W x, with a step between the sums. A tall W lies column by column, and its step is 1. */
RTMPC_INLINE void rtmpc_weigh_units(int tall, int rows, int columns, const rtmpc_real *restrict W,
                                    const rtmpc_real *restrict x, rtmpc_real *restrict sum, int step)
{
    int i;
    if (tall) {
        rtmpc_mix(1, columns, x, 1, W, rows, sum);
    }
    for (i = 0; i < rows && !tall; i++) {
        sum[i * step] += rtmpc_inner(W + i * columns, x, columns);
    }
}

/* Add a block of weights, times the units from this column on, to the sums from this row on. */
RTMPC_INLINE void rtmpc_dense(int tall, int row, int rows, int column, int columns,
                              const rtmpc_real *restrict W, rtmpc_units units, rtmpc_units sum)
{
    rtmpc_real *restrict tangent = sum.tangent;
    int i, k;
    rtmpc_weigh_units(tall, rows, columns, W, units.value + column, sum.value + row, 1);
    if (!tangent) {
        return;
    }
    tangent += row * sum.along;
    if (column >= RTMPC_NZ + RTMPC_ND) {
        for (k = 0; k < RTMPC_NZ; k++) {
            rtmpc_weigh_units(tall, rows, columns, W, units.tangent + k * units.across + column,
                              tangent + k * sum.across, sum.along);
        }
        return;
    }
    /* The tangents of the inputs are the identity. */
    for (k = 0; k < columns && column + k < RTMPC_NZ && tall; k++) {
        rtmpc_add(tangent + (column + k) * sum.across, 1, W + k * rows, rows);
    }
    for (i = 0; i < rows && !tall; i++) {
        for (k = 0; k < columns && column + k < RTMPC_NZ; k++) {
            tangent[i * sum.along + (column + k) * sum.across] += W[i * columns + k];
        }
    }
}

#if RTMPC_HAS_SCATTERED
/* The same for single weights, each with its own (row, column). */
static void rtmpc_scattered(int count, const rtmpc_index *at, const rtmpc_real *weight,
                            rtmpc_units units, rtmpc_units sum)
{
    int i, k;
    for (i = 0; i < count; i++, at += 2) {
        const int row = (int)at[0], column = (int)at[1];
        sum.value[row] += weight[i] * units.value[column];
        if (sum.tangent && column < RTMPC_NZ) {
            sum.tangent[row * sum.along + column * sum.across] += weight[i];
        }
        for (k = 0; k < RTMPC_NZ && sum.tangent && column >= RTMPC_NZ + RTMPC_ND; k++) {
            sum.tangent[row * sum.along + k * sum.across] += weight[i] * units.tangent[k * units.across + column];
        }
    }
}
#endif
