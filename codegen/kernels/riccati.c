/* The cost of a plan, and its Gauss-Newton model, factorised by a Riccati recursion.
 *
 * The recursion gives each free stage a law, du = gain dz + offset + spread' v, under which the
 * model's cost is v'v less a constant. That is the form that the QP solver takes, and the
 * feedback in it keeps the numbers small however unstable the plant is.
 * Stage j leads from point j to point j + 1. */

RTMPC_INLINE const rtmpc_real *rtmpc_weight(const rtmpc_real *table, size_t entries, int size, int stage)
{
    return entries > (size_t)(size * size) ? table + stage * size * size : table;
}
#define RTMPC_WEIGHT(name, size, stage) rtmpc_weight(name, sizeof name / sizeof *name, size, stage)

/* A square matrix of scratch. A small one is a local, which a compiler aligns or keeps in registers. */
#if RTMPC_NZ <= 10 && RTMPC_NR <= 10
#define RTMPC_SQUARE(name, which) rtmpc_real name[RTMPC_NZ * (RTMPC_NZ > RTMPC_NR ? RTMPC_NZ : RTMPC_NR)]; (void)s
#else
#define RTMPC_SQUARE(name, which) rtmpc_real *const name = s->work.square[which]
#endif

/* The point that stage j should lead to. */
RTMPC_INLINE void rtmpc_aim_of_stage(const rtmpc_state *s, int j, rtmpc_real *aim)
{
    const rtmpc_real *p = s->result.parameters;
    int i = 0;
    rtmpc_copy(aim, p + RTMPC_AT_TARGET, RTMPC_POINT);
#if RTMPC_HAS_PREVIEW
    /* Each stage has about the steady state that its own reference and disturbances would have. */
    rtmpc_add(aim + RTMPC_Y, 1, p + RTMPC_AT_AHEAD + j * RTMPC_NR, RTMPC_NR);
    for (i = 0; i < RTMPC_NZ; i++) {
        const rtmpc_real *shift = rtmpc_steady_shift + i * (RTMPC_NR + RTMPC_ND), *d = p + RTMPC_AT_D;
        aim[i] += rtmpc_inner(shift, p + RTMPC_AT_AHEAD + j * RTMPC_NR, RTMPC_NR)
                  + rtmpc_inner(shift + RTMPC_NR, d + (j + (i < RTMPC_NX)) * RTMPC_ND, RTMPC_ND)
                  - rtmpc_inner(shift + RTMPC_NR, d + RTMPC_HORIZON * RTMPC_ND, RTMPC_ND);
    }
#else
    (void)i, (void)j;
#endif
}

/* Add a square weight to P, from this row and column on. */
RTMPC_INLINE void rtmpc_add_block(rtmpc_real *P, int at, const rtmpc_real *W, int n)
{
    int i;
    RTMPC_ROWS_OF(i, n) rtmpc_add(P + (at + i) * RTMPC_NZ + at, 1, W + i * n, n);
}

/* Add to P the weights of stage j on outputs, whose derivatives are C, and on states. */
RTMPC_INLINE void rtmpc_add_tracking(rtmpc_state *s, rtmpc_real *P, const rtmpc_real *C, int j)
{
#if RTMPC_OUTPUT_IS_AFFINE /* then they add up to a constant */
    (void)s, (void)C;
    rtmpc_add_block(P, 0, RTMPC_WEIGHT(rtmpc_tracking_weight, RTMPC_NZ, j), RTMPC_NZ);
#else
    RTMPC_SQUARE(QC, 1);
    rtmpc_product(RTMPC_NR, RTMPC_NR, RTMPC_NZ, RTMPC_WEIGHT(rtmpc_output_weight, RTMPC_NR, j), C, QC);
    rtmpc_cross(1, RTMPC_NZ, RTMPC_NR, RTMPC_NZ, C, QC, P);
#if RTMPC_HAS_STATE_WEIGHT
    rtmpc_add_block(P, 0, RTMPC_WEIGHT(rtmpc_state_weight, RTMPC_NX, j), RTMPC_NX);
#endif
#endif
}

/* Turn the cost z' P z after a stage into one on the (x, u) that lead there. */
RTMPC_INLINE void rtmpc_through_model(rtmpc_state *s, const rtmpc_real *F, rtmpc_real *P, int on_states_alone)
{
    RTMPC_SQUARE(PF, 1);
    int i;
    if (on_states_alone) {
        RTMPC_ROWS_OF(i, RTMPC_NX) rtmpc_mix(0, RTMPC_NX, P + i, RTMPC_NZ, F, RTMPC_NZ, PF + i * RTMPC_NZ);
        rtmpc_cross(0, RTMPC_NZ, RTMPC_NX, RTMPC_NZ, F, PF, P);
        return;
    }
    rtmpc_cross(0, RTMPC_NZ, RTMPC_NX, RTMPC_NZ, P, F, PF);
    RTMPC_ROWS_OF(i, RTMPC_NZ) rtmpc_add(PF + i * RTMPC_NZ + RTMPC_U, 1, P + i * RTMPC_NZ + RTMPC_U, RTMPC_NU);
    rtmpc_cross(0, RTMPC_NZ, RTMPC_NX, RTMPC_NZ, F, PF, P);
    rtmpc_add(P + RTMPC_U * RTMPC_NZ, 1, PF + RTMPC_U * RTMPC_NZ, RTMPC_NU * RTMPC_NZ);
}

/* Choose u at its best, given the weight S on its move. That leaves P on x and the input before,
 * and fills in the law's gain and spread. Returns 0 if the cost does not determine it. */
RTMPC_INLINE int rtmpc_choose(rtmpc_state *s, const rtmpc_real *S, rtmpc_real *restrict P, rtmpc_law *restrict law)
{
    RTMPC_SQUARE(coupling, 1);
    rtmpc_real W[RTMPC_NU * RTMPC_NZ];
    int i, j;
    RTMPC_EACH(i, RTMPC_NU) {
        rtmpc_real *row = P + (RTMPC_U + i) * RTMPC_NZ;
        RTMPC_EACH(j, RTMPC_NX) {
            coupling[i * RTMPC_NZ + j] = row[j];
            row[j] = P[j * RTMPC_NZ + RTMPC_U + i] = 0;
        }
        RTMPC_EACH(j, RTMPC_NU) {
            law->spread[i * RTMPC_NU + j] = row[RTMPC_U + j] + S[i * RTMPC_NU + j];
            coupling[i * RTMPC_NZ + RTMPC_U + j] = -S[i * RTMPC_NU + j];
            row[RTMPC_U + j] = S[i * RTMPC_NU + j];
        }
        law->spread[i * RTMPC_NU + i] += RTMPC_FAINT * RTMPC_FAINT; /* where the gain has vanished */
    }
    if (RTMPC_NU == 1) { /* the recursion need not wait for the root */
        const rtmpc_real pivot = law->spread[0], inverse = -1 / pivot;
        RTMPC_EACH(j, RTMPC_NZ) law->gain[j] = inverse * coupling[j];
        rtmpc_cross(1, RTMPC_NZ, 1, RTMPC_NZ, coupling, law->gain, P);
        rtmpc_symmetrise(P, RTMPC_NZ);
        law->spread[0] = RTMPC_SQRT(rtmpc_abs(inverse));
        return pivot > 0;
    }
    if (!rtmpc_inverse_root(law->spread, RTMPC_NU)) {
        return 0;
    }
    rtmpc_product(RTMPC_NU, RTMPC_NU, RTMPC_NZ, law->spread, coupling, W);
    rtmpc_cross(-1, RTMPC_NZ, RTMPC_NU, RTMPC_NZ, W, W, P);
    rtmpc_symmetrise(P, RTMPC_NZ);
    rtmpc_cross(0, RTMPC_NU, RTMPC_NU, RTMPC_NZ, law->spread, W, law->gain);
    rtmpc_scale(law->gain, -1, RTMPC_NU * RTMPC_NZ);
    return 1;
}

/* Keep the terminal weight at the cost of all later time about the target, by a few steps of the
 * same recursion each sample. It needs the derivatives that the search for the target left. */
static void rtmpc_follow_target(rtmpc_state *s)
{
#if RTMPC_HAS_TERMINAL
    enum { LAST = RTMPC_HORIZON - 1 };
    rtmpc_real *P = s->terminal;
    rtmpc_law law;
    int i, sound = 1;
    if (!s->has_terminal) {
        memcpy(P, rtmpc_first_terminal, sizeof s->terminal);
    }
    for (s->sweeps += 2; RTMPC_FOLLOWS_TARGET && s->sweeps > 0 && sound; s->sweeps--) {
        rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, LAST), RTMPC_NU);
        rtmpc_through_model(s, s->work.at_state, P, 0);
        sound = rtmpc_choose(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, LAST), P, &law);
        rtmpc_add_tracking(s, P, s->work.at_output, LAST);
        for (i = 0; i < RTMPC_NZ * RTMPC_NZ; i++) {
            sound &= rtmpc_abs(P[i]) <= RTMPC_LARGEST_TERMINAL;
        }
    }
    if (!sound) {
        memcpy(P, rtmpc_first_terminal, sizeof s->terminal); /* no input can hold this target */
    }
    s->has_terminal = 1;
#endif
    s->sweeps = 0;
}
