/* Gaussian elimination with partial pivoting (Golub and Van Loan, Matrix Computations, 3.4). */
#ifndef RTMPC_LU_H
#define RTMPC_LU_H

#include "controller/compiler.h"

/* Overwrite A with its factors. Those of a singular matrix give solutions that are not finite. */
RTMPC_PRIVATE void rtmpc_lu_factorise(rtmpc_real *A, int n, int *swapped);

/* B = inv(A) B, where B has this many columns. */
RTMPC_PRIVATE void rtmpc_lu_solve(const rtmpc_real *factors, int n, const int *swapped, rtmpc_real *B, int columns);

#endif
