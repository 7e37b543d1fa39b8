/* The nonlinear model with its loads.
 *
 * A point is (x, u, y). Along a plan, u is the input that led to x: it is what the next move is
 * counted from, and what y shows if the model has feedthrough. z is (x, u). */

#define RTMPC_U RTMPC_NX /* where u and y begin in a point */
#define RTMPC_Y RTMPC_NZ
#define RTMPC_POINT (RTMPC_NZ + RTMPC_NR)

/* The square root of an empty tank has a value but no slope. The slope a little way towards the
 * operating point, which is zero in these units, serves in its place. */
static int rtmpc_slope_nearby(rtmpc_state *s, int output, rtmpc_real *in, rtmpc_real *jacobian)
{
    rtmpc_real value[RTMPC_POINT], share;
    for (share = (rtmpc_real)0.0005; share <= 1; share *= 30) {
        rtmpc_scale(in, 1 - share, RTMPC_NZ);
        (output ? rtmpc_h : rtmpc_f)(in, value, jacobian, s->work.model);
        if (rtmpc_sane(jacobian, (output ? RTMPC_NR : RTMPC_NX) * RTMPC_NZ)) {
            return 1;
        }
    }
    return 0;
}

/* The next state, or the output, at z and this stage's disturbances; and unless jacobian is NULL,
 * its derivatives by z. Returns 0 if the model has no value there. */
RTMPC_INLINE int rtmpc_evaluate(rtmpc_state *s, int output, const rtmpc_real *z, int stage,
                                rtmpc_real *value, rtmpc_real *jacobian)
{
    const rtmpc_real *d = s->result.parameters + RTMPC_AT_D + RTMPC_HAS_PREVIEW * stage * RTMPC_ND;
    const int size = output ? RTMPC_NR : RTMPC_NX, loaded = RTMPC_ESTIMATES > RTMPC_NX;
    rtmpc_real in[RTMPC_NZ + RTMPC_ND];
    int i;
    RTMPC_TERMS(i, 0, RTMPC_NZ + RTMPC_ND) {
        in[i] = i >= RTMPC_NZ ? d[i - RTMPC_NZ] : i >= RTMPC_U && loaded ? z[i] + s->load[i - RTMPC_U] : z[i];
    }
    (output ? rtmpc_h : rtmpc_f)(in, value, jacobian, s->work.model);
    if (output && loaded) {
        rtmpc_add(value, 1, s->load + RTMPC_NU, RTMPC_NR);
    }
    if (!rtmpc_sane(value, size)) {
        return 0;
    }
    return !RTMPC_MAY_LACK_SLOPE || !jacobian || rtmpc_sane(jacobian, size * RTMPC_NZ)
           || rtmpc_slope_nearby(s, output, in, jacobian);
}

/* Move the state in z, by as little as will do, to where the model's output is y. */
static void rtmpc_match(rtmpc_state *s, rtmpc_real *z, const rtmpc_real *y, int stage)
{
    rtmpc_real *C = s->work.at_output, *root = s->work.root, before[RTMPC_NX];
    rtmpc_real miss[RTMPC_NR], pull[RTMPC_NR], furthest = RTMPC_FARTHEST;
    int i, j, pass;
    memcpy(before, z, sizeof before);
    for (pass = 0; pass < 6; pass++) {
        const int has_value = rtmpc_evaluate(s, 1, z, stage, miss, C);
        rtmpc_add(miss, -1, y, RTMPC_NR);
        if (!has_value || rtmpc_largest(miss, RTMPC_NR) > furthest) {
            memcpy(z, before, sizeof before);
            return;
        }
        furthest = rtmpc_largest(miss, RTMPC_NR);
        for (i = 0; i < RTMPC_NR; i++) {
            for (j = 0; j < RTMPC_NR; j++) {
                root[i * RTMPC_NR + j] = rtmpc_inner(C + i * RTMPC_NZ, C + j * RTMPC_NZ, RTMPC_NX);
            }
            root[i * RTMPC_NR + i] += RTMPC_MATCH_DAMPING;
        }
        if (pass == 5 || furthest <= RTMPC_TOLERANCE || !rtmpc_inverse_root(root, RTMPC_NR)) {
            return;
        }
        memcpy(before, z, sizeof before);
        rtmpc_apply(RTMPC_NR, RTMPC_NR, root, miss, pull);
        rtmpc_product(1, RTMPC_NR, RTMPC_NR, pull, root, miss);
        for (i = 0; i < RTMPC_NR; i++) {
            rtmpc_add(z, -miss[i], C + i * RTMPC_NZ, RTMPC_NX);
        }
    }
}
