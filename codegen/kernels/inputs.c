/* Keeping inputs within their hard limits, whatever the solver does, and at their levels.
 *
 * What rounding takes from one input is added to the next, so that it leaves no offset. That is the
 * error-feedback form of a first-order sigma-delta modulator (Schreier and Temes, Understanding
 * Delta-Sigma Data Converters). */

/* The rows of s->issued, in the user's units. The last is the plan plus the error carried. */
enum { RTMPC_RETURNED, RTMPC_PLANNED, RTMPC_UNROUNDED };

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

#if RTMPC_HAS_LEVELS
#define RTMPC_IN_STEPS(i) (rtmpc_u_step[i] > 0)

/* Whether input i moves in steps, and is at the level that was last returned. */
static int rtmpc_follows(const rtmpc_state *s, int i)
{
    return s->has_issued && 2 * rtmpc_abs(s->acting[i] - s->issued[RTMPC_RETURNED][i]) < rtmpc_u_step[i];
}

/* The plan counts its moves from the input before rounding: a move weight would otherwise cling to
 * each level. */
#define RTMPC_SMOOTH(s, i) (rtmpc_follows(s, i) ? (s)->issued[RTMPC_PLANNED][i] : (s)->acting[i])

/* The level nearest to value within the input limits, and within the move limits of what acted. */
static rtmpc_real rtmpc_level(const rtmpc_state *s, int i, rtmpc_real value)
{
    const rtmpc_real low = s->limits.least[i], high = s->limits.most[i], origin = rtmpc_u_origin[i];
    const rtmpc_real start = rtmpc_clip(s->acting[i], low, high);
    const rtmpc_real lowest = rtmpc_clip(start + s->limits.least[RTMPC_MOVE_BOUNDS + i], low, high);
    const rtmpc_real highest = rtmpc_clip(start + s->limits.most[RTMPC_MOVE_BOUNDS + i], low, high);
    const rtmpc_real count = rtmpc_clip(RTMPC_FLOOR((value - origin) / rtmpc_u_step[i] + (rtmpc_real)0.5),
                                        rtmpc_steps_to(i, origin, lowest, -1, start),
                                        rtmpc_steps_to(i, origin, highest, 1, start));
    return rtmpc_clip(origin + count * rtmpc_u_step[i], low, high);
}

/* Bring the planned u to its levels. The error carried is half a step at most, unless a move limit
 * holds the input back; the cap of one step keeps it from winding up there. */
static void rtmpc_round(rtmpc_state *s, rtmpc_real *u)
{
    int i;
    for (i = 0; i < RTMPC_NU; i++) {
        const rtmpc_real error = s->issued[RTMPC_UNROUNDED][i] - s->issued[RTMPC_RETURNED][i];
        const rtmpc_real carry = rtmpc_follows(s, i) ? rtmpc_clip(error, -rtmpc_u_step[i], rtmpc_u_step[i]) : 0;
        s->issued[RTMPC_PLANNED][i] = u[i];
        s->issued[RTMPC_UNROUNDED][i] = u[i] + carry;
        if (RTMPC_IN_STEPS(i)) {
            u[i] = rtmpc_level(s, i, u[i] + carry);
            s->result.plan[i] = rtmpc_u_inward(i, u[i]);
        }
    }
}
#else
#define RTMPC_IN_STEPS(i) 0
#define RTMPC_SMOOTH(s, i) (s)->acting[i]
#endif

/* What an actuator of unknown resolution left undone, if that can be put down to rounding.
 *
 * Moves count from the applied input, so those under half a step would be lost for ever. But an
 * override or saturation also ignores small moves, and must wind nothing up. So the error is carried
 * only from a sample in which the actuator stood still, and only for as long as it is small enough
 * for rounding: the finest change that it has reported, within rtmpc_u_band; or half of that change,
 * once two changes have looked like rounding. One that moved unreported is taken to be exact. */
static rtmpc_real rtmpc_left_undone(rtmpc_state *s, int i)
{
    rtmpc_actuator *a = &s->actuator[i];
    const rtmpc_real half = (rtmpc_real)0.51, band = rtmpc_u_band[i], acting = s->acting[i];
    const rtmpc_real error = s->issued[RTMPC_RETURNED][i] - acting, size = rtmpc_abs(error);
    const rtmpc_real change = rtmpc_abs(acting - a->before);
    rtmpc_real most;
    int carries;
    if (!s->reported) {
        a->exact = a->exact || (change > 0 && acting > s->limits.least[i] && acting < s->limits.most[i]);
        a->reported = a->carrying = 0;
        return 0;
    }
    if (change > 0) {
        const int rounded = size > 0 && size <= half * change;
        if (a->reported && (a->finest == 0 || change < a->finest)) {
            a->finest = change;
        }
        if (rounded && a->roundings < 2) {
            a->roundings++;
        }
        a->exact = a->exact && !(rounded || (size > 0 && size <= band));
    }
    most = a->finest > 0 && a->finest < band ? a->finest : band;
    if (a->roundings == 2 && half * a->finest > most) {
        most = half * a->finest;
    }
    carries = (a->carrying || change == 0) && !a->exact && size <= most;
    a->reported = 1;
    a->carrying = carries && size > 0;
    return carries ? error : 0;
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
        s->last[i] = rtmpc_clip(RTMPC_SMOOTH(s, i), s->limits.least[i], s->limits.most[i]);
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
        const rtmpc_real carry = s->has_issued && !RTMPC_IN_STEPS(i) ? rtmpc_left_undone(s, i) : 0;
        s->actuator[i].before = s->acting[i];
        u[i] = rtmpc_clip(rtmpc_u_offset[i] + rtmpc_u_scale[i] * first[i] + carry, s->limits.least[i],
                          s->limits.most[i]);
        u[i] = rtmpc_clip(u[i], s->last[i] + s->limits.least[RTMPC_MOVE_BOUNDS + i],
                          s->last[i] + s->limits.most[RTMPC_MOVE_BOUNDS + i]);
        first[i] = rtmpc_u_inward(i, u[i]);
    }
    if (rtmpc_pull_inside(first, s->last_inward)) {
        for (i = 0; i < RTMPC_NU; i++) {
            u[i] = rtmpc_u_outward(s, i, first[i]);
        }
    }
#if RTMPC_HAS_LEVELS
    rtmpc_round(s, u);
#endif
    for (i = 0; i < RTMPC_NU; i++) {
        s->issued[RTMPC_RETURNED][i] = u[i];
    }
    s->has_issued = 1;
    s->reported = 0;
}
