/* The change to a plan that is best for the model as linearised along it. */

#if RTMPC_OUTPUT_IS_AFFINE
#define RTMPC_OUTPUT_SLOPE(s, j) rtmpc_output_slope
#else
#define RTMPC_OUTPUT_SLOPE(s, j) (s)->work.stage[j].output
#endif

/* One stage of the recursion for the laws' gains and spreads. */
RTMPC_INLINE int rtmpc_factorise_stage(rtmpc_state *s, int j, rtmpc_real *P)
{
    if (RTMPC_HAS_TERMINAL && j == RTMPC_HORIZON - 1) {
        rtmpc_add_block(P, 0, s->terminal, RTMPC_NZ);
    } else {
        rtmpc_add_tracking(s, P, RTMPC_OUTPUT_SLOPE(s, j), j);
    }
    rtmpc_through_model(s, s->work.stage[j].state, P, RTMPC_CARRIES_NO_INPUT);
    if (j < RTMPC_INPUT_STAGES) {
        rtmpc_add_block(P, RTMPC_U, RTMPC_WEIGHT(rtmpc_input_weight, RTMPC_NU, j), RTMPC_NU);
    }
    return !RTMPC_IS_FREE(j) || rtmpc_choose(s, RTMPC_WEIGHT(rtmpc_move_weight, RTMPC_NU, j), P, s->law + j);
}

/* The laws about these points, or just their offsets; and the points' cost. Returns by how much the
 * laws lower that, or NaN if the cost does not determine them. */
static rtmpc_real rtmpc_find_laws(rtmpc_state *s, const rtmpc_real *points, int just_offsets, rtmpc_real *cost)
{
    RTMPC_SQUARE(P, 0);
    rtmpc_real slope[RTMPC_NZ] = {0}, saved = 0, total = 0;
    int i, j;
    rtmpc_zero(P, RTMPC_NZ * RTMPC_NZ);
    for (j = RTMPC_HORIZON - 1; j >= 0; j--) {
        rtmpc_real pull[RTMPC_POINT + RTMPC_NU], w[RTMPC_NU], *move_pull = pull + RTMPC_POINT;
        rtmpc_law *law = s->law + j;
        if (RTMPC_HAS_LEARNED) { /* which gives the terminal weight */
            total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, pull);
        }
        if (!just_offsets && !rtmpc_factorise_stage(s, j, P)) {
            return *cost = (rtmpc_real)NAN;
        }
        if (!RTMPC_HAS_LEARNED) {
            total += rtmpc_stage_cost(s, j, points + (j + 1) * RTMPC_POINT, pull);
        }
        rtmpc_mix(1, RTMPC_NR, pull + RTMPC_Y, 1, RTMPC_OUTPUT_SLOPE(s, j), RTMPC_NZ, pull);
        rtmpc_add(pull, 1, slope, RTMPC_NZ);
        rtmpc_mix(0, RTMPC_NX, pull, 1, s->work.stage[j].state, RTMPC_NZ, slope);
        rtmpc_add(slope + RTMPC_U, 1, pull + RTMPC_U, RTMPC_NU);
        if (RTMPC_IS_FREE(j)) {
            RTMPC_EACH(i, RTMPC_NU) {
                pull[i] = slope[RTMPC_U + i] + move_pull[i];
                slope[RTMPC_U + i] = -move_pull[i];
            }
            rtmpc_mix(1, RTMPC_NU, pull, 1, law->gain, RTMPC_NZ, slope);
            rtmpc_apply(RTMPC_NU, RTMPC_NU, law->spread, pull, w);
            rtmpc_mix(0, RTMPC_NU, w, 1, law->spread, RTMPC_NU, law->offset);
            rtmpc_scale(law->offset, -1, RTMPC_NU);
            saved += rtmpc_inner(w, w, RTMPC_NU);
        }
    }
    *cost = total;
    return saved;
}

/* Carry s->work.change on from its first point, under the laws with this v, or with none. */
static void rtmpc_respond(rtmpc_state *s, const rtmpc_real *v)
{
    rtmpc_real *change = s->work.change, point[RTMPC_POINT];
    int j;
    rtmpc_copy(point, change, RTMPC_NZ);
    for (j = 0; j < RTMPC_HORIZON; j++) {
        const rtmpc_law *law = s->law + j;
        rtmpc_real z[RTMPC_NZ], *du = z + RTMPC_U;
        rtmpc_copy(z, point, RTMPC_NZ);
        if (RTMPC_IS_FREE(j)) {
            rtmpc_apply(RTMPC_NU, RTMPC_NZ, law->gain, point, du);
            rtmpc_add(du, 1, law->offset, RTMPC_NU);
            if (v) {
                rtmpc_mix(1, RTMPC_NU, v, 1, law->spread, RTMPC_NU, du);
                v += RTMPC_NU;
            }
        }
        rtmpc_apply(RTMPC_NX, RTMPC_NZ, s->work.stage[j].state, z, point);
        rtmpc_copy(point + RTMPC_U, du, RTMPC_NU);
        rtmpc_apply(RTMPC_NR, RTMPC_NZ, RTMPC_OUTPUT_SLOPE(s, j), point, point + RTMPC_Y);
        rtmpc_copy(change += RTMPC_POINT, point, RTMPC_POINT);
    }
}

/* out = A in, for the first n columns of matrices that have a column for each entry of v. */
RTMPC_INLINE void rtmpc_carry(int rows, const rtmpc_real *restrict A, const rtmpc_real *restrict in,
                              rtmpc_real *restrict out, int n)
{
    int i, k;
#if RTMPC_IS_SMALL
    for (k = 0; k < n; k++) {
        RTMPC_EACH(i, rows) out[i * RTMPC_VARIABLES + k] = rtmpc_mixed(RTMPC_NZ, A + i * RTMPC_NZ, 1, in, RTMPC_VARIABLES, k);
    }
#else
    for (i = 0; i < rows; i++) {
        for (k = 0; k < n; k++) {
            out[i * RTMPC_VARIABLES + k] = rtmpc_mixed(RTMPC_NZ, A + i * RTMPC_NZ, 1, in, RTMPC_VARIABLES, k);
        }
    }
#endif
}

/* The rows of the QP, from how each stage's point responds to every entry of v so far. */
static void rtmpc_condense(rtmpc_state *s)
{
    enum { WIDTH = RTMPC_VARIABLES, U = RTMPC_U * WIDTH };
    rtmpc_real *before = s->work.response[0], *point = s->work.response[1], *move = s->work.moves;
    int i, j, k, row = 0, n = 0;
    for (j = 0; j < RTMPC_HORIZON; j++) {
        rtmpc_real *const spent = before;
        if (RTMPC_IS_FREE(j)) {
            rtmpc_carry(RTMPC_NU, s->law[j].gain, before, point + U, n);
            for (i = 0; i < RTMPC_NU * RTMPC_NU; i++) {
                point[U + i % RTMPC_NU * WIDTH + n + i / RTMPC_NU] = s->law[j].spread[i];
            }
            RTMPC_EACH(i, RTMPC_NZ) rtmpc_zero(before + i * WIDTH + n, RTMPC_NU);
            n += RTMPC_NU;
        }
        for (i = 0; i < RTMPC_NU * WIDTH; i += WIDTH) {
            for (k = i; k < i + n; k++) {
                const rtmpc_real u = RTMPC_IS_FREE(j) ? point[U + k] : before[U + k];
                if (RTMPC_MOVE_FACES) {
                    move[k] = u - before[U + k];
                }
                point[U + k] = before[U + k] = u;
            }
        }
        rtmpc_carry(RTMPC_NX, s->work.stage[j].state, before, point, n);
        if (RTMPC_FACES > RTMPC_INPUT_FACES) {
            rtmpc_carry(RTMPC_NR, RTMPC_OUTPUT_SLOPE(s, j), point, point + RTMPC_Y * WIDTH, n);
        }
        for (; row < RTMPC_ROWS && (int)rtmpc_stage_of_row[row] == j; row++) {
            const int face = (int)rtmpc_face_of_row[row], first = (int)rtmpc_limited.first[face];
            const rtmpc_real *from = face < RTMPC_MOVE_FACES ? move + (first - RTMPC_U) * WIDTH : point + first * WIDTH;
            const rtmpc_real *factor = rtmpc_limited.values + rtmpc_limited.start[face];
            rtmpc_real *restrict to = s->work.M + rtmpc_horizon_M_start[row];
            for (k = 0; k < n; k++) {
                to[k] = RTMPC_HAS_POLYTOPE ? factor[0] * from[k] : from[k];
            }
            for (i = 1; RTMPC_HAS_POLYTOPE && i < rtmpc_row_length(&rtmpc_limited, face); i++) {
                rtmpc_add(to, factor[i], from + i * WIDTH, n);
            }
        }
        before = point;
        point = spent;
    }
}

/* Solve the QP about these points, for s->work.change from its first point on. */
static rtmpc_status rtmpc_find_change(rtmpc_state *s, const rtmpc_real *points, int condensed,
                                      rtmpc_real *spent, rtmpc_real *price)
{
    const rtmpc_problem problem = RTMPC_HORIZON_PROBLEM;
    rtmpc_status status;
    int j, k, row, active = 0, within;
    *spent = *price = 0;
    memset(s->held, 0, sizeof s->held);
    rtmpc_respond(s, NULL);
    for (row = 0; row < RTMPC_ROWS; row++) {
        s->work.base[row] = rtmpc_row_value(points, row) + rtmpc_row_value(s->work.change, row);
    }
    within = rtmpc_is_within(&problem.qp, s->work.base);
    if (!condensed && (!within || s->prepared)) {
        s->progress.factorised = 0;
        rtmpc_condense(s);
    }
    if (within) { /* the laws are the solution */
        return rtmpc_need_no_solver(s);
    }
    rtmpc_find_prices(s);
    status = rtmpc_solve_horizon(s, &problem, s->work.v);
    if (!rtmpc_has_solution(status)) {
        return status;
    }
    rtmpc_respond(s, s->work.v);
    *spent = rtmpc_dot(s->work.v, s->work.v, RTMPC_VARIABLES);
    for (row = 0; row < RTMPC_ROWS; row++) {
        active += s->result.side[row] != 0;
    }
    for (k = 0; k < active; k++) {
        const int at = s->work.set[k], face = (int)rtmpc_face_of_row[at];
        const rtmpc_real force = rtmpc_abs(s->work.force[k]);
        if (face < RTMPC_INPUT_FACES) { /* feedback must not take an input off its limit */
            for (j = 0; j < rtmpc_row_length(&rtmpc_limited, face); j++) {
                s->held[(int)rtmpc_stage_of_row[at] * RTMPC_NU + (int)rtmpc_limited.first[face] + j - RTMPC_U] = 1;
            }
        } else if (status == RTMPC_INFEASIBLE || problem.qp.softness[at] > 0) {
            *spent += RTMPC_RELAXED(s)[at] * force * force;
        } else if (4 * force > *price) {
            *price = 4 * force; /* twice the multiplier, which makes the penalty exact */
        }
    }
    return status;
}
