/* The linear parts of network layers. Each value has a row of RTMPC_NZ tangents: its derivatives
 * by the states and inputs. Where the pointer to them is NULL, they are not wanted. */

static void rtmpc_seed(rtmpc_real *tangent)
{
    int i;
    memset(tangent, 0, (RTMPC_NZ + RTMPC_ND) * RTMPC_NZ * sizeof *tangent);
    for (i = 0; i < RTMPC_NZ; i++) {
        tangent[i * RTMPC_NZ + i] = 1;
    }
}

static void rtmpc_bias(int rows, const rtmpc_real *bias, rtmpc_real *sum, rtmpc_real *sum_tangent)
{
    memcpy(sum, bias, (size_t)rows * sizeof *sum);
    if (sum_tangent) {
        memset(sum_tangent, 0, (size_t)rows * RTMPC_NZ * sizeof *sum);
    }
}

#if RTMPC_HAS_DENSE
/* Add a block of weights, times the values from this column on, to the sums from this row on. */
static void rtmpc_dense(int row, int rows, int column, int columns, const rtmpc_real *weight,
                        const rtmpc_real *value, const rtmpc_real *tangent, rtmpc_real *sum,
                        rtmpc_real *sum_tangent)
{
    int i, j, k;
    for (i = row; i < row + rows; i++, weight += columns) {
        rtmpc_real total[RTMPC_NZ];
        sum[i] += rtmpc_dot(weight, value + column, columns);
        if (!sum_tangent) {
            continue;
        }
        if (column < RTMPC_NZ + RTMPC_ND) { /* the tangents of the inputs are the identity */
            for (j = 0; j < columns && column + j < RTMPC_NZ; j++) {
                sum_tangent[i * RTMPC_NZ + column + j] += weight[j];
            }
            continue;
        }
        memcpy(total, sum_tangent + i * RTMPC_NZ, sizeof total);
        for (j = 0; j < columns; j++) {
            for (k = 0; k < RTMPC_NZ; k++) {
                total[k] += weight[j] * tangent[(column + j) * RTMPC_NZ + k];
            }
        }
        memcpy(sum_tangent + i * RTMPC_NZ, total, sizeof total);
    }
}
#endif

#if RTMPC_HAS_SCATTERED
/* The same for single weights, each with its own (row, column). */
static void rtmpc_scattered(int count, const rtmpc_index *at, const rtmpc_real *weight,
                            const rtmpc_real *value, const rtmpc_real *tangent, rtmpc_real *sum,
                            rtmpc_real *sum_tangent)
{
    int i, k;
    for (i = 0; i < count; i++, at += 2) {
        sum[at[0]] += weight[i] * value[at[1]];
        for (k = 0; k < RTMPC_NZ && sum_tangent; k++) {
            sum_tangent[at[0] * RTMPC_NZ + k] += weight[i] * tangent[at[1] * RTMPC_NZ + k];
        }
    }
}
#endif
