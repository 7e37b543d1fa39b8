/* Dense algebra whose sizes are known when it is compiled. Matrices lie row by row, and no result
 * may overlap an operand. */

RTMPC_INLINE void rtmpc_copy(rtmpc_real *restrict to, const rtmpc_real *restrict x, int n)
{
    int i;
    RTMPC_TERMS(i, 0, n) to[i] = x[i];
}

RTMPC_INLINE void rtmpc_zero(rtmpc_real *to, int n)
{
    int i;
    RTMPC_TERMS(i, 0, n) to[i] = 0;
}

/* to += factor * x */
RTMPC_INLINE void rtmpc_add(rtmpc_real *restrict to, rtmpc_real factor, const rtmpc_real *restrict x, int n)
{
    int i;
    RTMPC_EACH(i, n) to[i] += factor * x[i];
}

RTMPC_INLINE void rtmpc_scale(rtmpc_real *x, rtmpc_real factor, int n)
{
    int i;
    RTMPC_EACH(i, n) x[i] *= factor;
}

RTMPC_INLINE rtmpc_real rtmpc_inner(const rtmpc_real *a, const rtmpc_real *b, int n)
{
    rtmpc_real total;
    int i;
    if (n == 0 || n >= 12) {
        return rtmpc_dot(a, b, n);
    }
    total = a[0] * b[0];
    RTMPC_TERMS(i, 1, n) total += a[i] * b[i];
    return total;
}

/* Whether x is of a believable size, which NaN is not. */
RTMPC_INLINE int rtmpc_sane(const rtmpc_real *x, int n)
{
    return rtmpc_inner(x, x, n) <= RTMPC_FARTHEST * RTMPC_FARTHEST;
}

/* Entry j of a mix of count rows, which lie this far apart. Their factors lie a step apart. */
RTMPC_INLINE rtmpc_real rtmpc_mixed(int count, const rtmpc_real *factor, int step,
                                    const rtmpc_real *rows, int apart, int j)
{
    rtmpc_real sum = factor[0] * rows[j];
    int k;
    RTMPC_TERMS(k, 1, count) sum += factor[k * step] * rows[k * apart + j];
    return sum;
}

/* The first n entries of that mix are added to out (sign 1), taken from it (-1), or put there (0). */
RTMPC_INLINE void rtmpc_mix_few(int sign, int count, const rtmpc_real *restrict factor, int step,
                                const rtmpc_real *restrict rows, int apart, int n, rtmpc_real *restrict out)
{
    const int done = RTMPC_HAS_VECTORS ? n - n % 4 : 0;
    int j;
#if RTMPC_HAS_VECTORS
    RTMPC_EACH(j, n / 4) {
        rtmpc_quad sum = factor[0] * RTMPC_AT(rows + 4 * j), *to = (rtmpc_quad *)(out + 4 * j);
        int k;
        RTMPC_TERMS(k, 1, count) sum += factor[k * step] * RTMPC_AT(rows + k * apart + 4 * j);
        if (sign) {
            sum = *to + (rtmpc_real)sign * sum;
        }
        *to = sum;
    }
#endif
    RTMPC_EACH(j, n - done) {
        const rtmpc_real sum = rtmpc_mixed(count, factor, step, rows, apart, done + j);
        out[done + j] = sign > 0 ? out[done + j] + sum : sign < 0 ? out[done + j] - sum : sum;
    }
}

RTMPC_INLINE void rtmpc_mix_apart(int sign, int count, const rtmpc_real *restrict factor, int step,
                                  const rtmpc_real *restrict rows, int apart, int n, rtmpc_real *restrict out)
{
    const int first = count <= 16 ? count : 8 + count % 8; /* the others go eight at a time */
    const int eights = (count - first) / 8; /* a sanitizer's check must not stand in a loop's test */
    int k;
    rtmpc_mix_few(sign, first, factor, step, rows, apart, n, out);
    RTMPC_EACH(k, eights) {
        const int at = first + 8 * k;
        rtmpc_mix_few(sign < 0 ? -1 : 1, 8, factor + at * step, step, rows + at * apart, apart, n, out);
    }
}

RTMPC_INLINE void rtmpc_mix(int sign, int count, const rtmpc_real *factor, int step,
                            const rtmpc_real *rows, int n, rtmpc_real *out)
{
    rtmpc_mix_apart(sign, count, factor, step, rows, n, n, out);
}

/* out = A x */
RTMPC_INLINE void rtmpc_apply(int rows, int columns, const rtmpc_real *restrict A,
                              const rtmpc_real *restrict x, rtmpc_real *restrict out)
{
    int i;
    RTMPC_EACH(i, rows) out[i] = rtmpc_inner(A + i * columns, x, columns);
}

/* out = A B, of this many rows and columns */
RTMPC_INLINE void rtmpc_product(int rows, int inner, int columns, const rtmpc_real *restrict A,
                                const rtmpc_real *restrict B, rtmpc_real *restrict out)
{
    int i;
    RTMPC_ROWS_OF(i, rows) rtmpc_mix(0, inner, A + i * inner, 1, B, columns, out + i * columns);
}

/* A' B, of this many rows and columns, goes to out as in rtmpc_mix. */
RTMPC_INLINE void rtmpc_cross(int sign, int rows, int inner, int columns, const rtmpc_real *restrict A,
                              const rtmpc_real *restrict B, rtmpc_real *restrict out)
{
    int i;
    RTMPC_ROWS_OF(i, rows) rtmpc_mix(sign, inner, A + i, rows, B, columns, out + i * columns);
}

/* Rounding makes the halves of a symmetric matrix drift apart, and recursions amplify that. */
RTMPC_INLINE void rtmpc_symmetrise(rtmpc_real *A, int n)
{
    int i, j;
    RTMPC_EACH(i, n) {
        for (j = 0; j < i; j++) {
            A[j * n + i] = A[i * n + j];
        }
    }
}

/* Overwrite A with inv(L), where A = L L'. Returns 0 if A is not positive definite. */
RTMPC_INLINE int rtmpc_inverse_root(rtmpc_real *A, int n)
{
    int i, j, k;
    RTMPC_ROWS_OF(i, n) {
        rtmpc_real *row = A + i * n, pivot;
        for (j = i - 1; j >= 0; j--) { /* row i of L, from the rows of inv(L) above it */
            rtmpc_real sum = 0;
            for (k = 0; k <= j; k++) {
                sum += A[j * n + k] * row[k];
            }
            row[j] = sum;
        }
        for (pivot = row[i], k = 0; k < i; k++) {
            pivot -= row[k] * row[k];
        }
        if (!(pivot > 4 * RTMPC_EPSILON * row[i])) {
            return 0;
        }
        row[i] = 1 / RTMPC_SQRT(pivot);
        for (j = 0; j < i; j++) {
            rtmpc_real sum = 0;
            for (k = j; k < i; k++) {
                sum += row[k] * A[k * n + j];
            }
            row[j] = -sum * row[i];
        }
        for (j = i + 1; j < n; j++) {
            row[j] = 0;
        }
    }
    return 1;
}
