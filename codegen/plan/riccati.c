#include "plan/riccati.h"
#include "linalg/dense.h"
#include "model/model.h"
#include "plan/trajectory.h"

RTMPC_PRIVATE_INLINE void rtmpc_add_block(rtmpc_real *P, int at, const rtmpc_real *W, int n)
{
    int i;
    RTMPC_ROWS_OF(i, n) rtmpc_add(P + (at + i) * RTMPC_NZ + at, 1, W + i * n, n);
}

#if RTMPC_TRACKING
RTMPC_PRIVATE_INLINE void rtmpc_add_tracking(rtmpc_state *s, rtmpc_real *P, const rtmpc_real *C, int j)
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
#endif

RTMPC_PRIVATE_INLINE void rtmpc_propagate_cost(rtmpc_state *s, const rtmpc_real *F, rtmpc_real *P, int on_states_alone)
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

RTMPC_PRIVATE_INLINE int rtmpc_eliminate_input(rtmpc_state *s, const rtmpc_real *S, const rtmpc_real *coupled,
    rtmpc_real *restrict P, rtmpc_policy *restrict policy)
{
    RTMPC_SQUARE(coupling, 1);
    rtmpc_real W[RTMPC_NU * RTMPC_NZ];
    int i, j;
    RTMPC_EACH(i, RTMPC_NU) {
        rtmpc_real *row = P + (RTMPC_U + i) * RTMPC_NZ;
        RTMPC_EACH(j, RTMPC_NX) {
            coupling[i * RTMPC_NZ + j] = row[j];
            row[j] = 0;
            P[j * RTMPC_NZ + RTMPC_U + i] = 0;
        }
        RTMPC_EACH(j, RTMPC_NU) {
            policy->inverse_cholesky[i * RTMPC_NU + j] = row[RTMPC_U + j] + S[i * RTMPC_NU + j];
            coupling[i * RTMPC_NZ + RTMPC_U + j] = -S[i * RTMPC_NU + j];
            row[RTMPC_U + j] = S[i * RTMPC_NU + j];
        }
        policy->inverse_cholesky[i * RTMPC_NU + i] += RTMPC_TRACKING * RTMPC_FAINT * RTMPC_FAINT; /* where the gain has vanished */
    }
    for (i = 0; i < RTMPC_NU && coupled; i++) { /* the move is u less the input before */
        RTMPC_EACH(j, RTMPC_NX) {
            coupling[i * RTMPC_NZ + j] += coupled[i * RTMPC_NZ + j];
            P[(RTMPC_U + i) * RTMPC_NZ + j] = -coupled[i * RTMPC_NZ + j];
            P[j * RTMPC_NZ + RTMPC_U + i] = -coupled[i * RTMPC_NZ + j];
        }
        RTMPC_EACH(j, RTMPC_NU) {
            policy->inverse_cholesky[i * RTMPC_NU + j] += coupled[i * RTMPC_NZ + RTMPC_U + j] + coupled[j * RTMPC_NZ + RTMPC_U + i];
            coupling[i * RTMPC_NZ + RTMPC_U + j] -= coupled[j * RTMPC_NZ + RTMPC_U + i];
        }
    }
    if (RTMPC_NU == 1) { /* the recursion need not wait for the root */
        const rtmpc_real pivot = policy->inverse_cholesky[0], inverse = -1 / pivot;
        RTMPC_EACH(j, RTMPC_NZ) policy->gain[j] = inverse * coupling[j];
        rtmpc_cross(1, RTMPC_NZ, 1, RTMPC_NZ, coupling, policy->gain, P);
        rtmpc_symmetrise(P, RTMPC_NZ);
        policy->inverse_cholesky[0] = RTMPC_SQRT(rtmpc_abs(inverse));
        return pivot > 0;
    }
    if (!rtmpc_inverse_cholesky(policy->inverse_cholesky, RTMPC_NU)) {
        return 0;
    }
    rtmpc_product(RTMPC_NU, RTMPC_NU, RTMPC_NZ, policy->inverse_cholesky, coupling, W);
    rtmpc_cross(-1, RTMPC_NZ, RTMPC_NU, RTMPC_NZ, W, W, P);
    rtmpc_symmetrise(P, RTMPC_NZ);
    rtmpc_cross(0, RTMPC_NU, RTMPC_NU, RTMPC_NZ, policy->inverse_cholesky, W, policy->gain);
    rtmpc_scale(policy->gain, -1, RTMPC_NU * RTMPC_NZ);
    return 1;
}

RTMPC_PRIVATE_INLINE rtmpc_real rtmpc_find_offset(rtmpc_policy *policy, const rtmpc_real *gradient)
{
    rtmpc_real w[RTMPC_NU];
    rtmpc_apply(RTMPC_NU, RTMPC_NU, policy->inverse_cholesky, gradient, w);
    rtmpc_mix(0, RTMPC_NU, w, 1, policy->inverse_cholesky, RTMPC_NU, policy->offset);
    rtmpc_scale(policy->offset, -1, RTMPC_NU);
    return rtmpc_inner(w, w, RTMPC_NU);
}

#if RTMPC_TRACKING
RTMPC_PRIVATE void rtmpc_follow_target(rtmpc_state *s)
{
#if RTMPC_HAS_TERMINAL
    enum { LAST = RTMPC_HORIZON - 1 };
    rtmpc_real *P = s->horizon.terminal;
    rtmpc_policy policy;
    int i, sound = 1;
    if (!s->horizon.has_terminal) {
        memcpy(P, rtmpc_first_terminal, sizeof s->horizon.terminal);
    }
    for (s->horizon.sweeps += RTMPC_SWEEPS; RTMPC_FOLLOWS_TARGET && s->horizon.sweeps > 0 && sound; s->horizon.sweeps--) {
        rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, LAST), RTMPC_NU);
        rtmpc_propagate_cost(s, s->target.state_jacobian, P, 0);
        sound = rtmpc_eliminate_input(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, LAST), NULL, P, &policy);
        rtmpc_add_tracking(s, P, s->target.output_jacobian, LAST);
        for (i = 0; i < RTMPC_NZ * RTMPC_NZ; i++) {
            sound &= rtmpc_abs(P[i]) <= RTMPC_LARGEST_TERMINAL;
        }
    }
    if (!sound) {
        memcpy(P, rtmpc_first_terminal, sizeof s->horizon.terminal); /* no input can hold this target */
    }
    s->horizon.has_terminal = 1;
#endif
    s->horizon.sweeps = 0;
}
#endif
