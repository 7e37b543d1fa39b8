#include "model/tanh.h"
#include "linalg/vector.h"
#if RTMPC_SINGLE_PRECISION
#define RTMPC_FLAT 9.0f
#define RTMPC_DOUBLINGS 2
#define RTMPC_TOP(y, s) (y * (6720 + 40 * s))
#define RTMPC_BOTTOM(s) (26880 + s * (720 + s))
#else
#define RTMPC_FLAT 19.0
#define RTMPC_DOUBLINGS 3
#define RTMPC_TOP(y, s) (y * ((135135 * 32768.0 + 17325 * 512.0 * s) + s * s * (378 * 8.0 + s / 8)))
#define RTMPC_BOTTOM(s) ((135135 * 262144.0 + 62370 * 4096.0 * s) + s * s * (3150 * 64.0 + 28 * s))
#endif
#define RTMPC_TANH(type, x, result) { \
    const type s = x * x; \
    type top = RTMPC_TOP(x, s), bottom = RTMPC_BOTTOM(s), twice; \
    int doubling; \
    RTMPC_EACH(doubling, RTMPC_DOUBLINGS) { \
        twice = (top + top) * bottom; \
        bottom = bottom * bottom + top * top; \
        top = twice; \
    } \
    result = top / bottom; \
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_tanh(rtmpc_real x)
{
    if (rtmpc_abs(x) > RTMPC_FLAT) {
        return x > 0 ? 1 : -1;
    }
    RTMPC_TANH(rtmpc_real, x, x)
    return x;
}

RTMPC_PRIVATE_INLINE void rtmpc_tanh_layer(int n, rtmpc_real *restrict x, rtmpc_real *restrict value)
{
    int i = 0;
#if RTMPC_HAS_VECTORS
    for (; i + 3 < n; i += 4) {
        const rtmpc_quad flat = {RTMPC_FLAT, RTMPC_FLAT, RTMPC_FLAT, RTMPC_FLAT}, one = {1, 1, 1, 1};
        rtmpc_quad q = RTMPC_AT(x + i);
        typedef __typeof__(q > flat) bits;
        const bits over = q > flat, under = q < -flat;
        RTMPC_TANH(rtmpc_quad, q, q)
        q = (rtmpc_quad)(((bits)q & ~(over | under)) | (((bits)one & over) | ((bits)-one & under)));
        *(rtmpc_quad *)(value + i) = q;
        *(rtmpc_quad *)(x + i) = 1 - q * q;
    }
#endif
    for (; i < n; i++) {
        value[i] = rtmpc_tanh(x[i]);
        x[i] = 1 - value[i] * value[i];
    }
}
