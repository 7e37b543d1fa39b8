/* The solver that acados generates for a controller, which is called rtmpc here. */
#include "acados_c/ocp_nlp_interface.h"
#include "rtmpc_acados/acados_solver_rtmpc_ocp.h"
