/* The cost of a plan, and its Gauss-Newton model, factorised by a Riccati recursion.
 *
 * The recursion gives each free stage a law, du = gain dz + offset + spread' v, under which the
 * model's cost is v'v less a constant. That is the form that the QP solver takes, and the
 * feedback in it keeps the numbers small however unstable the plant is.
 * Stage j leads from point j to point j + 1. */

static const rtmpc_real *rtmpc_weight(const rtmpc_real *table, size_t entries, int size, int stage)
{
    return entries > (size_t)(size * size) ? table + stage * size * size : table;
}
#define RTMPC_WEIGHT(name, size, stage) rtmpc_weight(name, sizeof name / sizeof *name, size, stage)

/* The point that stage j should lead to. */
static void rtmpc_aim_of_stage(const rtmpc_state *s, int j, rtmpc_real *aim)
{
    const rtmpc_real *p = s->result.parameters;
    int i = 0;
    memcpy(aim, p + RTMPC_AT_TARGET, RTMPC_POINT * sizeof *aim);
#if RTMPC_HAS_PREVIEW
    /* Each stage has about the steady state that its own reference and disturbances would have. */
    rtmpc_add(aim + RTMPC_Y, 1, p + RTMPC_AT_AHEAD + j * RTMPC_NR, RTMPC_NR);
    for (i = 0; i < RTMPC_NZ; i++) {
        const rtmpc_real *shift = rtmpc_steady_shift + i * (RTMPC_NR + RTMPC_ND), *d = p + RTMPC_AT_D;
        aim[i] += rtmpc_dot(shift, p + RTMPC_AT_AHEAD + j * RTMPC_NR, RTMPC_NR)
                  + rtmpc_dot(shift + RTMPC_NR, d + (j + (i < RTMPC_NX)) * RTMPC_ND, RTMPC_ND)
                  - rtmpc_dot(shift + RTMPC_NR, d + RTMPC_HORIZON * RTMPC_ND, RTMPC_ND);
    }
#else
    (void)i, (void)j;
#endif
}

#if RTMPC_HAS_TERMINAL || !RTMPC_ACADOS
/* Add a square weight to P, from this row and column on. */
static void rtmpc_add_block(rtmpc_real *P, int at, const rtmpc_real *W, int n)
{
    int i;
    for (i = 0; i < n; i++) {
        rtmpc_add(P + (at + i) * RTMPC_NZ + at, 1, W + i * n, n);
    }
}

/* Add to P the weights of stage j on outputs, whose derivatives are C, and on states. */
static void rtmpc_add_tracking(rtmpc_state *s, rtmpc_real *P, const rtmpc_real *C, int j)
{
    rtmpc_real *QC = s->work.square[1];
    rtmpc_product(RTMPC_NR, RTMPC_NR, RTMPC_NZ, RTMPC_WEIGHT(rtmpc_output_weight, RTMPC_NR, j), C, QC);
    rtmpc_add_cross(RTMPC_NZ, RTMPC_NR, RTMPC_NZ, 1, C, QC, P);
#if RTMPC_HAS_STATE_WEIGHT
    rtmpc_add_block(P, 0, RTMPC_WEIGHT(rtmpc_state_weight, RTMPC_NX, j), RTMPC_NX);
#endif
}

/* Turn the cost z' P z + 2 slope' z after a stage into one on the (x, u) that lead there. */
static void rtmpc_through_model(rtmpc_state *s, const rtmpc_real *F, rtmpc_real *P, rtmpc_real *slope)
{
    rtmpc_real *PF = s->work.square[1], after[RTMPC_NX];
    int i;
    memset(PF, 0, RTMPC_NZ * RTMPC_NZ * sizeof *PF);
    rtmpc_add_cross(RTMPC_NZ, RTMPC_NX, RTMPC_NZ, 1, P, F, PF);
    for (i = 0; i < RTMPC_NZ; i++) {
        rtmpc_add(PF + i * RTMPC_NZ + RTMPC_U, 1, P + i * RTMPC_NZ + RTMPC_U, RTMPC_NU);
    }
    memset(P, 0, RTMPC_NX * RTMPC_NZ * sizeof *P);
    memcpy(P + RTMPC_U * RTMPC_NZ, PF + RTMPC_U * RTMPC_NZ, RTMPC_NU * RTMPC_NZ * sizeof *P);
    rtmpc_add_cross(RTMPC_NZ, RTMPC_NX, RTMPC_NZ, 1, F, PF, P);
    memcpy(after, slope, sizeof after);
    memset(slope, 0, sizeof after);
    rtmpc_add_cross(1, RTMPC_NX, RTMPC_NZ, 1, after, F, slope);
}

/* Choose u at its best. That leaves P and slope on x and the input before, and fills in the law.
 * Returns by how much the choice lowers the cost, or -1 if the cost does not determine it. */
static rtmpc_real rtmpc_choose(rtmpc_state *s, const rtmpc_real *S, const rtmpc_real *move_pull,
                               rtmpc_real *P, rtmpc_real *slope, rtmpc_law *law)
{
    rtmpc_real *coupling = s->work.square[1], *W = s->work.unit, pull[RTMPC_NU], w[RTMPC_NU];
    int i, j;
    for (i = 0; i < RTMPC_NU; i++) {
        rtmpc_real *row = P + (RTMPC_U + i) * RTMPC_NZ;
        for (j = 0; j < RTMPC_NX; j++) {
            coupling[i * RTMPC_NZ + j] = row[j];
            row[j] = P[j * RTMPC_NZ + RTMPC_U + i] = 0;
        }
        for (j = 0; j < RTMPC_NU; j++) {
            law->spread[i * RTMPC_NU + j] = row[RTMPC_U + j] + S[i * RTMPC_NU + j];
            coupling[i * RTMPC_NZ + RTMPC_U + j] = -S[i * RTMPC_NU + j];
            row[RTMPC_U + j] = S[i * RTMPC_NU + j];
        }
        law->spread[i * RTMPC_NU + i] += RTMPC_FAINT * RTMPC_FAINT; /* where the gain has vanished */
        pull[i] = slope[RTMPC_U + i] + move_pull[i];
        slope[RTMPC_U + i] = -move_pull[i];
    }
    if (!rtmpc_inverse_root(law->spread, RTMPC_NU)) {
        return -1;
    }
    rtmpc_product(RTMPC_NU, RTMPC_NU, RTMPC_NZ, law->spread, coupling, W);
    rtmpc_product(RTMPC_NU, RTMPC_NU, 1, law->spread, pull, w);
    rtmpc_add_cross(RTMPC_NZ, RTMPC_NU, RTMPC_NZ, -1, W, W, P);
    rtmpc_add_cross(1, RTMPC_NU, RTMPC_NZ, -1, w, W, slope);
    rtmpc_symmetrise(P, RTMPC_NZ);
    memset(law->gain, 0, sizeof law->gain);
    memset(law->offset, 0, sizeof law->offset);
    rtmpc_add_cross(RTMPC_NU, RTMPC_NU, RTMPC_NZ, -1, law->spread, W, law->gain);
    rtmpc_add_cross(1, RTMPC_NU, RTMPC_NU, -1, w, law->spread, law->offset);
    return rtmpc_dot(w, w, RTMPC_NU);
}

#endif

/* Keep the terminal weight at the cost of all later time about the target, by a few steps of the
 * same recursion each sample. It needs the derivatives that the search for the target left. */
static void rtmpc_follow_target(rtmpc_state *s)
{
#if RTMPC_HAS_TERMINAL
    enum { LAST = RTMPC_HORIZON - 1 };
    rtmpc_real *P = s->terminal, nothing[RTMPC_NZ] = {0};
    rtmpc_law law;
    int i, sound = 1;
    if (!s->has_terminal) {
        memcpy(P, rtmpc_first_terminal, sizeof s->terminal);
    }
    for (s->sweeps += 2; RTMPC_FOLLOWS_TARGET && s->sweeps > 0 && sound; s->sweeps--) {
        rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, LAST), RTMPC_NU);
        rtmpc_through_model(s, s->work.at_state, P, nothing);
        sound = rtmpc_choose(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, LAST), nothing, P, nothing, &law) >= 0;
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
