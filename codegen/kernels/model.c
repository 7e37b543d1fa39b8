/* The nonlinear model with its loads, and the dense algebra around it. Matrices lie row by row.
 *
 * A point is (x, u, y). Along a plan, u is the input that led to x: it is what the next move is
 * counted from, and what y shows if the model has feedthrough. z is (x, u). */

#define RTMPC_U RTMPC_NX /* where u and y begin in a point */
#define RTMPC_Y RTMPC_NZ
#define RTMPC_POINT (RTMPC_NZ + RTMPC_NR)

/* Whether all of x is of a believable size, which NaN is not. */
static int rtmpc_sane(const rtmpc_real *x, int n)
{
    int i, sane = 1;
    for (i = 0; i < n; i++) {
        sane &= rtmpc_abs(x[i]) <= RTMPC_FARTHEST;
    }
    return sane;
}

/* to += factor * x */
static void rtmpc_add(rtmpc_real *to, rtmpc_real factor, const rtmpc_real *x, int n)
{
    int i;
    for (i = 0; i < n; i++) {
        to[i] += factor * x[i];
    }
}

/* out = A B, of this many rows and columns */
static void rtmpc_product(int rows, int inner, int columns, const rtmpc_real *A,
                          const rtmpc_real *B, rtmpc_real *out)
{
    int i, k;
    memset(out, 0, (size_t)(rows * columns) * sizeof *out);
    for (i = 0; i < rows; i++) {
        for (k = 0; k < inner; k++) {
            rtmpc_add(out + i * columns, A[i * inner + k], B + k * columns, columns);
        }
    }
}

/* out += sign * A' B, of this many rows and columns */
static void rtmpc_add_cross(int rows, int inner, int columns, rtmpc_real sign, const rtmpc_real *A,
                            const rtmpc_real *B, rtmpc_real *out)
{
    int i, k;
    for (k = 0; k < inner; k++) {
        for (i = 0; i < rows; i++) {
            rtmpc_add(out + i * columns, sign * A[k * rows + i], B + k * columns, columns);
        }
    }
}

/* Rounding makes the halves of a symmetric matrix drift apart, and recursions amplify that. */
static void rtmpc_symmetrise(rtmpc_real *A, int n)
{
    int i, j;
    for (i = 1; i < n; i++) {
        for (j = 0; j < i; j++) {
            A[j * n + i] = A[i * n + j];
        }
    }
}

/* Overwrite A with inv(L), where A = L L'. Returns 0 if A is not positive definite. */
static int rtmpc_inverse_root(rtmpc_real *A, int n)
{
    int i, j, k;
    for (i = 0; i < n; i++) {
        rtmpc_real *row = A + i * n, pivot;
        for (j = i - 1; j >= 0; j--) { /* row i of L, from the rows of inv(L) above it */
            row[j] = rtmpc_dot(A + j * n, row, j + 1);
        }
        pivot = row[i] - rtmpc_dot(row, row, i);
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

/* The next state, or the output, at z and this stage's disturbances; and unless jacobian is NULL,
 * its derivatives by z. Returns 0 if the model has no value there. */
static int rtmpc_evaluate(rtmpc_state *s, int output, const rtmpc_real *z, int stage,
                          rtmpc_real *value, rtmpc_real *jacobian)
{
    void (*const function)(const rtmpc_real *, rtmpc_real *, rtmpc_real *, rtmpc_real *) =
        output ? rtmpc_h : rtmpc_f;
    const rtmpc_real *d = s->result.parameters + RTMPC_AT_D + RTMPC_HAS_PREVIEW * stage * RTMPC_ND;
    const int size = output ? RTMPC_NR : RTMPC_NX;
    rtmpc_real in[RTMPC_NZ + RTMPC_ND], nearby[RTMPC_POINT], share = (rtmpc_real)0.0005;
    int i;
    for (i = 0; i < RTMPC_NZ + RTMPC_ND; i++) {
        in[i] = i < RTMPC_NZ ? z[i] : d[i - RTMPC_NZ];
    }
    rtmpc_add(in + RTMPC_U, 1, s->load, RTMPC_NU);
    function(in, value, jacobian, s->work.model);
    if (output) {
        rtmpc_add(value, 1, s->load + RTMPC_NU, RTMPC_NR);
    }
    if (!rtmpc_sane(value, size)) {
        return 0;
    }
    /* The square root of an empty tank has a value but no slope. The slope a little way towards
     * the operating point, which is zero in these units, serves in its place. */
    for (; jacobian && !rtmpc_sane(jacobian, size * RTMPC_NZ); share *= 30) {
        if (share > 1) {
            return 0;
        }
        rtmpc_add(in, -share, in, RTMPC_NZ);
        function(in, nearby, jacobian, s->work.model);
    }
    return 1;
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
        if (!has_value || rtmpc_qp_largest(miss, RTMPC_NR) > furthest) {
            memcpy(z, before, sizeof before);
            return;
        }
        furthest = rtmpc_qp_largest(miss, RTMPC_NR);
        for (i = 0; i < RTMPC_NR; i++) {
            for (j = 0; j < RTMPC_NR; j++) {
                root[i * RTMPC_NR + j] = rtmpc_dot(C + i * RTMPC_NZ, C + j * RTMPC_NZ, RTMPC_NX);
            }
            root[i * RTMPC_NR + i] += RTMPC_MATCH_DAMPING;
        }
        if (pass == 5 || furthest <= RTMPC_TOLERANCE || !rtmpc_inverse_root(root, RTMPC_NR)) {
            return;
        }
        memcpy(before, z, sizeof before);
        rtmpc_product(RTMPC_NR, RTMPC_NR, 1, root, miss, pull);
        rtmpc_product(1, RTMPC_NR, RTMPC_NR, pull, root, miss);
        for (i = 0; i < RTMPC_NR; i++) {
            rtmpc_add(z, -miss[i], C + i * RTMPC_NZ, RTMPC_NX);
        }
    }
}
