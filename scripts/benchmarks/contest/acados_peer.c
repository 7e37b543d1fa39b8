/* Drives a generated acados solver, and reports the time that acados itself gives for a solve. */
#include "acados_c/ocp_nlp_interface.h"
#include "peer_acados/acados_solver_peer.h"

static peer_solver_capsule *solver;

int peer_start(void)
{
    if (solver) {
        peer_acados_free(solver);
        peer_acados_free_capsule(solver);
    }
    solver = peer_acados_create_capsule();
    return peer_acados_create(solver);
}

double peer_step(double *x, double *u)
{
    double seconds;
    ocp_nlp_constraints_model_set(solver->nlp_config, solver->nlp_dims, solver->nlp_in, LIMITS_OUT 0, "lbx", x);
    ocp_nlp_constraints_model_set(solver->nlp_config, solver->nlp_dims, solver->nlp_in, LIMITS_OUT 0, "ubx", x);
    peer_acados_solve(solver);
    ocp_nlp_out_get(solver->nlp_config, solver->nlp_dims, solver->nlp_out, 0, "u", u);
    ocp_nlp_get(GET_CONFIG solver->nlp_solver, "time_tot", &seconds);
    return seconds;
}
