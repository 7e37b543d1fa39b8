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

/* Four numbers at a time: in one register where the compiler offers such, and otherwise in plain C.
 * The arithmetic is the same either way. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && (defined(__AVX__) || defined(__aarch64__))
#define RTMPC_HAS_VECTORS 1
typedef rtmpc_real rtmpc_quad __attribute__((vector_size(4 * sizeof(rtmpc_real)), aligned(sizeof(rtmpc_real)), may_alias));
#define RTMPC_SUM(q) (((q)[0] + (q)[2]) + ((q)[1] + (q)[3]))
#define RTMPC_AT(x) (*(const rtmpc_quad *)(x))
#define RTMPC_START(q, a, b) ((q) = RTMPC_AT(a) * RTMPC_AT(b))
#define RTMPC_GATHER(q, a, b) ((q) += RTMPC_AT(a) * RTMPC_AT(b))
#define RTMPC_TAKE(x, factor, a) (*(rtmpc_quad *)(x) -= (factor) * RTMPC_AT(a))
#else
#define RTMPC_HAS_VECTORS 0
typedef rtmpc_real rtmpc_quad[4];
#define RTMPC_SUM(q) (((q)[0] + (q)[2]) + ((q)[1] + (q)[3]))
#define RTMPC_FOUR(q, op, a, b) ((q)[0] op (a)[0] * (b)[0], (q)[1] op (a)[1] * (b)[1], (q)[2] op (a)[2] * (b)[2], (q)[3] op (a)[3] * (b)[3])
#define RTMPC_START(q, a, b) RTMPC_FOUR(q, =, a, b)
#define RTMPC_GATHER(q, a, b) RTMPC_FOUR(q, +=, a, b)
#define RTMPC_TAKE(x, factor, a) ((x)[0] -= (factor) * (a)[0], (x)[1] -= (factor) * (a)[1], (x)[2] -= (factor) * (a)[2], (x)[3] -= (factor) * (a)[3])
#endif

/* Four running sums, since a compiler may not reorder one sum to overlap its additions. */
RTMPC_INLINE rtmpc_real rtmpc_dot(const rtmpc_real *a, const rtmpc_real *b, int n)
{
    rtmpc_real total = 0;
    if (n >= 4) {
        rtmpc_quad sum;
        RTMPC_START(sum, a, b);
        for (a += 4, b += 4, n -= 4; n >= 4; a += 4, b += 4, n -= 4) {
            RTMPC_GATHER(sum, a, b);
        }
        total = RTMPC_SUM(sum);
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
