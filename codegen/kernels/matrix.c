/* Most sizes are known when this is compiled, and small. Where the compiler takes hints, the algebra
 * is expanded for each size and its short loops are unrolled. Optimising for size turns that off. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define RTMPC_INLINE static inline __attribute__((always_inline, unused))
#elif defined(__GNUC__)
#define RTMPC_INLINE static __attribute__((unused))
#else
#define RTMPC_INLINE static inline
#endif
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define RTMPC_EACH(i, n) _Pragma("GCC unroll 7") for (i = 0; i < (n); i++)
#define RTMPC_TERMS(i, first, n) _Pragma("GCC unroll 16") for (i = first; i < (n); i++)
#else
#define RTMPC_EACH(i, n) for (i = 0; i < (n); i++)
#define RTMPC_TERMS(i, first, n) for (i = first; i < (n); i++)
#endif
#if RTMPC_IS_SMALL
#define RTMPC_ROWS_OF RTMPC_EACH
#else
#define RTMPC_ROWS_OF(i, n) for (i = 0; i < (n); i++)
#endif

RTMPC_INLINE rtmpc_real rtmpc_abs(rtmpc_real x)
{
#if RTMPC_SINGLE_PRECISION
    return fabsf(x);
#else
    return fabs(x);
#endif
}

/* NaN becomes the low limit, so that the result is always within the limits. */
RTMPC_INLINE rtmpc_real rtmpc_clip(rtmpc_real x, rtmpc_real low, rtmpc_real high)
{
    return x > high ? high : x >= low ? x : low;
}

RTMPC_INLINE rtmpc_real rtmpc_largest(const rtmpc_real *x, int n)
{
    rtmpc_real largest = 0;
    int k;
    for (k = 0; k < n; k++) {
        largest = rtmpc_abs(x[k]) > largest ? rtmpc_abs(x[k]) : largest;
    }
    return largest;
}

/* Four running sums, since a compiler may not reorder one sum to overlap its additions. */
RTMPC_INLINE rtmpc_real rtmpc_dot(const rtmpc_real *a, const rtmpc_real *b, int n)
{
    rtmpc_real total = 0;
    int k;
    if (n >= 4) {
        rtmpc_real sum[4];
        RTMPC_EACH(k, 4) sum[k] = a[k] * b[k];
        for (a += 4, b += 4, n -= 4; n >= 4; a += 4, b += 4, n -= 4) {
            RTMPC_EACH(k, 4) sum[k] += a[k] * b[k];
        }
        total = (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
    if (n > 0) {
        total += a[0] * b[0];
        if (n > 1) {
            total += a[1] * b[1];
            total += n > 2 ? a[2] * b[2] : 0;
        }
    }
    return total;
}

RTMPC_INLINE int rtmpc_row_length(const rtmpc_matrix *m, int i)
{
    return (int)(m->start[i + 1] - m->start[i]);
}

static rtmpc_real rtmpc_row_dot(const rtmpc_matrix *m, int i, const rtmpc_real *x)
{
    return rtmpc_dot(m->values + m->start[i], x + m->first[i], rtmpc_row_length(m, i));
}

/* x += factor * (row i) */
static void rtmpc_row_add(const rtmpc_matrix *m, int i, rtmpc_real factor, rtmpc_real *restrict x)
{
    const rtmpc_real *row = m->values + m->start[i];
    const int n = rtmpc_row_length(m, i);
    int j;
    x += m->first[i];
    RTMPC_EACH(j, n) x[j] += factor * row[j];
}
