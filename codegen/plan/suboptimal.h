/* The plan of a linear controller whose solver has run out of iterations.
 *
 * Three plans are brought within the hard input limits, and the best is kept: the last plan, one
 * sample on; the unconstrained feedback law; and the solver's own iterate. One step of gradient
 * projection then tries to improve it (Bertsekas, Nonlinear Programming, chapter 2). So the plan is never
 * worse than the shifted one, which is the idea of suboptimal MPC (Scokaert, Mayne and Rawlings, IEEE
 * Trans. Automatic Control 44(3), 1999). */
#ifndef RTMPC_SUBOPTIMAL_H
#define RTMPC_SUBOPTIMAL_H

#include "controller/compiler.h"

/* s->result has the shifted plan and the iterate, and s->work.base the rows that were being solved. */
RTMPC_PRIVATE void rtmpc_choose_plan(rtmpc_state *s);

#endif
