#include "linalg/vector.h"

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_abs(rtmpc_real x)
{
#if RTMPC_SINGLE_PRECISION
    return fabsf(x);
#else
    return fabs(x);
#endif
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_clip(rtmpc_real x, rtmpc_real low, rtmpc_real high)
{
    return x > high ? high : x >= low ? x : low;
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_largest(const rtmpc_real *x, int n)
{
    rtmpc_real largest = 0;
    int k;
    for (k = 0; k < n; k++) {
        largest = rtmpc_abs(x[k]) > largest ? rtmpc_abs(x[k]) : largest;
    }
    return largest;
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_dot(const rtmpc_real *a, const rtmpc_real *b, int n)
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
