#include "linalg/lu.h"
#include "linalg/dense.h"

static void rtmpc_swap_rows(rtmpc_real *A, int columns, int a, int b)
{
    int j;
    for (j = 0; j < columns && a != b; j++) {
        const rtmpc_real kept = A[a * columns + j];
        A[a * columns + j] = A[b * columns + j];
        A[b * columns + j] = kept;
    }
}

RTMPC_PRIVATE void rtmpc_lu_factorise(rtmpc_real *A, int n, int *swapped)
{
    int i, k;
    for (k = 0; k < n; k++) {
        swapped[k] = k;
        for (i = k + 1; i < n; i++) {
            swapped[k] = rtmpc_abs(A[i * n + k]) > rtmpc_abs(A[swapped[k] * n + k]) ? i : swapped[k];
        }
        rtmpc_swap_rows(A, n, k, swapped[k]);
        A[k * n + k] = 1 / A[k * n + k];
        for (i = k + 1; i < n; i++) {
            A[i * n + k] *= A[k * n + k];
            rtmpc_add(A + i * n + k + 1, -A[i * n + k], A + k * n + k + 1, n - k - 1);
        }
    }
}

RTMPC_PRIVATE void rtmpc_lu_solve(const rtmpc_real *factors, int n, const int *swapped, rtmpc_real *B, int columns)
{
    int i, k;
    for (i = 0; i < n; i++) {
        rtmpc_swap_rows(B, columns, i, swapped[i]);
        for (k = 0; k < i; k++) {
            rtmpc_add(B + i * columns, -factors[i * n + k], B + k * columns, columns);
        }
    }
    for (i = n - 1; i >= 0; i--) {
        for (k = i + 1; k < n; k++) {
            rtmpc_add(B + i * columns, -factors[i * n + k], B + k * columns, columns);
        }
        rtmpc_scale(B + i * columns, factors[i * n + i], columns);
    }
}
