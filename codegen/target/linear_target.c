#include "target/linear_target.h"
#include "qp/solver.h"

/* The first rows are the mix of steady states, and the next its outputs. */
RTMPC_PRIVATE rtmpc_status rtmpc_find_target(rtmpc_state *s)
{
    rtmpc_real *base = s->work.base;
    const rtmpc_problem problem = rtmpc_target_qp(s, base);
    rtmpc_real *p = s->result.parameters, v[RTMPC_MIX + RTMPC_QUANTUM];
    int i, pass;
    memcpy(p + RTMPC_AT_SET_POINT, s->reference.value, RTMPC_NR * sizeof *p);
    for (pass = 0; pass < RTMPC_TARGET_PASSES; pass++) {
        for (i = 0; i < problem.qp.M.rows; i++) {
            base[i] = rtmpc_row_dot(&rtmpc_target_S, i, p);
            problem.value[i] = base[i];
        }
        if (!rtmpc_is_within(&problem.qp, base)) {
            const rtmpc_problem stored = rtmpc_target_qp(s, base); /* so that no other step puts it in memory */
            rtmpc_progress afresh = {0};
            const rtmpc_status status = rtmpc_solve(s, &stored, v, &afresh);
            if (!rtmpc_has_solution(status)) {
                return status;
            }
        }
        for (i = 0; i < RTMPC_NR; i++) {
            p[RTMPC_AT_SET_POINT + i] += s->reference.value[i] - problem.value[RTMPC_MIX + i];
        }
    }
    memcpy(p + RTMPC_AT_MIX, problem.value, RTMPC_MIX * sizeof *v);
#if RTMPC_HAS_PREVIEW
    memcpy(s->target.outputs, problem.value + RTMPC_MIX, sizeof s->target.outputs);
#endif
    return RTMPC_OK;
}

RTMPC_PRIVATE_INLINE rtmpc_status rtmpc_revise_target(rtmpc_state *s)
{
    return rtmpc_find_target(s);
}
