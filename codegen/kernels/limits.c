/* The limits in force: the exported ones, or tighter ones that were set at run time.
 *
 * A bound is the limits of one channel, in the user's units: inputs, moves, outputs, then states.
 * An edge is the limits of one row of a QP, in internal units. It follows at most one bound. */

#define RTMPC_MOVE_BOUNDS RTMPC_NU

RTMPC_INLINE rtmpc_real rtmpc_u_inward(int i, rtmpc_real u)
{
    return (u - rtmpc_u_offset[i]) / rtmpc_u_scale[i];
}

static void rtmpc_follow_bounds(rtmpc_state *s)
{
    int i;
    for (i = 0; i < RTMPC_EDGES; i++) {
        const int bound = (int)rtmpc_bound_of_edge[i];
        s->limits.low[i] = rtmpc_edge_low[i];
        s->limits.high[i] = rtmpc_edge_high[i];
        if (bound < RTMPC_BOUNDS && s->limits.least[bound] > rtmpc_bound_low[bound]) {
            s->limits.low[i] = (s->limits.least[bound] - rtmpc_bound_offset[bound]) / rtmpc_bound_scale[bound];
        }
        if (bound < RTMPC_BOUNDS && s->limits.most[bound] < rtmpc_bound_high[bound]) {
            s->limits.high[i] = (s->limits.most[bound] - rtmpc_bound_offset[bound]) / rtmpc_bound_scale[bound];
        }
        if (s->limits.low[i] > s->limits.high[i]) { /* by rounding alone */
            s->limits.low[i] = s->limits.high[i];
        }
    }
}

/* A state that is all zeros, as a static one starts, is as good as an initialised one. */
static void rtmpc_load_limits(rtmpc_state *s)
{
    if (s->limits.loaded) {
        return;
    }
    s->limits.loaded = 1;
    memcpy(s->limits.least, rtmpc_bound_low, sizeof s->limits.least);
    memcpy(s->limits.most, rtmpc_bound_high, sizeof s->limits.most);
    memcpy(s->limits.centre, rtmpc_u_centre, sizeof s->limits.centre);
    rtmpc_follow_bounds(s);
}

/* Set count bounds from the first on, if all that is asked is possible. Returns whether it was. */
static int rtmpc_tighten(rtmpc_state *s, int first, int count, const rtmpc_real *low, const rtmpc_real *high)
{
    rtmpc_real centre[RTMPC_NU];
    int i, apply;
    memcpy(centre, s->limits.centre, sizeof centre);
    for (apply = 0; apply < 2; apply++) {
        for (i = 0; i < count; i++) {
            const int bound = first + i;
            const rtmpc_real widest_low = rtmpc_bound_low[bound], widest_high = rtmpc_bound_high[bound];
            const rtmpc_real least = !low || low[i] < widest_low ? widest_low : low[i];
            const rtmpc_real most = !high || high[i] > widest_high ? widest_high : high[i];
            const rtmpc_real nearest = rtmpc_clip(rtmpc_bound_offset[bound], least, most);
            const int has_rows = isfinite(widest_low) || isfinite(widest_high);
            if (!(least <= most) || !isfinite(nearest) || (!has_rows && (isfinite(least) || isfinite(most)))
                || (first == RTMPC_MOVE_BOUNDS && nearest != 0)) {
                return 0;
            }
            if (first == 0) {
                centre[i] = rtmpc_clip(rtmpc_u_centre[i], rtmpc_u_inward(i, least), rtmpc_u_inward(i, most));
            }
            if (apply) {
                s->limits.least[bound] = least;
                s->limits.most[bound] = most;
            }
        }
        for (i = 0; i < rtmpc_faces.rows; i++) {
            if (rtmpc_row_dot(&rtmpc_faces, i, centre) > rtmpc_face_limit[i] + RTMPC_LOOSEST) {
                return 0;
            }
        }
    }
    memcpy(s->limits.centre, centre, sizeof centre);
    rtmpc_follow_bounds(s);
    return 1;
}
