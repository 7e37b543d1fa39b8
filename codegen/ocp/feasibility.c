#include "ocp/feasibility.h"
#include "qp/active_set.h"

RTMPC_PRIVATE_INLINE int rtmpc_is_broken(const rtmpc_state *s, const rtmpc_real *points, int row)
{
    return RTMPC_IS_OWN(row)
           && rtmpc_excess(s, rtmpc_row_value(points, row), row) > RTMPC_FEASIBLE * s->ocp.scale[rtmpc_constraint_of_row[row]];
}

/* The QP speaks of the linearised problem. What counts is where the plan really goes. */
RTMPC_PRIVATE rtmpc_status rtmpc_accept_plan(rtmpc_state *s, rtmpc_status status)
{
    const rtmpc_real *plan = s->result.unknowns;
    signed char *side = s->result.side;
    int row;
    rtmpc_store_inputs(s);
    for (row = 0; row < RTMPC_ROWS && RTMPC_NG > 0; row++) {
        const rtmpc_real value = rtmpc_row_value(plan, row);
        const int is_hard = RTMPC_IS_OWN(row) && !rtmpc_is_soft[rtmpc_constraint_of_row[row]];
        if (rtmpc_is_broken(s, plan, row)) {
            side[row] = (signed char)(value > 0 ? 2 : -2);
            s->result.limited = 1;
            s->result.softened++;
            status = is_hard ? RTMPC_INFEASIBLE : status;
        } else if (RTMPC_IS_PAID(side[row])) {
            side[row] /= 2;
        }
        if (is_hard && rtmpc_excess(s, value, row) > s->result.violation) {
            s->result.violation = rtmpc_excess(s, value, row);
        }
    }
    s->result.solved = 1;
    return status;
}
