/* Keeping inputs within their hard limits, whatever the solver does. */

/* Move u towards anchor, which is inside the input polytope, until it is inside too.
 * Both are in internal units. Returns whether it had to move. */
RTMPC_INLINE int rtmpc_pull_inside(rtmpc_real *u, const rtmpc_real *anchor)
{
    rtmpc_real share = 1;
    int i;
    for (i = 0; i < rtmpc_faces.rows; i++) {
        const rtmpc_real here = rtmpc_row_dot(&rtmpc_faces, i, u);
        const rtmpc_real there = rtmpc_row_dot(&rtmpc_faces, i, anchor);
        if (here > rtmpc_face_limit[i] + RTMPC_LOOSEST) {
            share = rtmpc_clip((rtmpc_face_limit[i] - there) / (here - there), 0, share);
        }
    }
    for (i = 0; i < RTMPC_NU && share < 1; i++) {
        u[i] = anchor[i] + share * (u[i] - anchor[i]);
    }
    return share < 1;
}

static rtmpc_real rtmpc_u_outward(const rtmpc_state *s, int i, rtmpc_real u)
{
    return rtmpc_clip(rtmpc_u_offset[i] + rtmpc_u_scale[i] * u, s->limits.least[i], s->limits.most[i]);
}

/* Note that u acts on the plant. Moves are counted from the nearest input within the limits, so
 * that input and move limits never conflict. */
static void rtmpc_note_input(rtmpc_state *s, const rtmpc_real *u)
{
    rtmpc_real *last = s->last_inward;
    int i;
    for (i = 0; i < RTMPC_NU; i++) {
        s->acting[i] = u[i];
        s->applied[i] = rtmpc_u_inward(i, u[i]);
        s->last[i] = rtmpc_clip(u[i], s->limits.least[i], s->limits.most[i]);
        last[i] = rtmpc_u_inward(i, s->last[i]);
    }
    if (rtmpc_pull_inside(last, s->limits.centre)) {
        for (i = 0; i < RTMPC_NU; i++) {
            s->last[i] = rtmpc_u_outward(s, i, last[i]);
        }
    }
    s->knows_input = 1;
}

/* With no solution to follow, the plan is to stay. */
static void rtmpc_plan_to_stay(rtmpc_state *s)
{
    int i;
    for (i = 0; i < RTMPC_HORIZON * RTMPC_NU; i++) {
        s->result.plan[i] = s->last_inward[i % RTMPC_NU];
    }
}

/* Write the first input of the plan to u, exactly within the input and move limits. */
static void rtmpc_emit(rtmpc_state *s, rtmpc_real *u)
{
    rtmpc_real *first = s->result.plan;
    int i;
    for (i = 0; i < RTMPC_NU; i++) {
        u[i] = rtmpc_clip(rtmpc_u_outward(s, i, first[i]), s->last[i] + s->limits.least[RTMPC_MOVE_BOUNDS + i],
                          s->last[i] + s->limits.most[RTMPC_MOVE_BOUNDS + i]);
        first[i] = rtmpc_u_inward(i, u[i]);
    }
    if (rtmpc_pull_inside(first, s->last_inward)) {
        for (i = 0; i < RTMPC_NU; i++) {
            u[i] = rtmpc_u_outward(s, i, first[i]);
        }
    }
}
