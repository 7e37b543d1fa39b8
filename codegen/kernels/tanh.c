/* tanh within a few roundings, in a fixed time and in a form that compilers vectorise: Lambert's
 * continued fraction for a small part of x, then the doubling formula on its two halves. */
RTMPC_INLINE rtmpc_real rtmpc_tanh(rtmpc_real x)
{
#if RTMPC_SINGLE_PRECISION
    const float y = rtmpc_abs(x) > 9 ? (x > 0 ? 2.25f : -2.25f) : x * 0.25f, square = y * y;
    float top = y * (105 + 10 * square), bottom = 105 + square * (45 + square);
    const int doublings = 2;
#else
    const double y = (x > 19 ? 19 : x < -19 ? -19 : x) * 0.125, square = y * y, fourth = square * square;
    double top = y * ((135135 + 17325 * square) + fourth * (378 + square));
    double bottom = (135135 + 62370 * square) + fourth * (3150 + 28 * square);
    const int doublings = 3;
#endif
    int i;
    RTMPC_EACH(i, doublings) {
        const rtmpc_real twice = (top + top) * bottom;
        bottom = bottom * bottom + top * top;
        top = twice;
    }
    return top / bottom;
}
