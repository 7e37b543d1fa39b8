/* The solver that acados generates for this controller. */
#include "acados_c/ocp_nlp_interface.h"
#include "rtmpc_acados/acados_solver_rtmpc_ocp.h"
