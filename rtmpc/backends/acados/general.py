"""Any cost and constraints as an acados solver, which codegen/ocp/acados_plan.c drives.

Its state is z = (x, the input before), and its control the input. All rows are nonlinear
constraints. The C scales the cost and the user's rows through parameters, and prices their slacks.
"""

from typing import Any

import casadi
import numpy as np

from rtmpc.formulation.general import GeneralProblem

_REMOTE = 1e3  # scales; a limit further off is taken to be here


def stage_function(problem: GeneralProblem) -> casadi.Function:
    """From acados's (x, u, p) to the expressions of its model, under their names there."""
    plant, ocp = problem.plant, problem.ocp
    n, m, own = plant.n, plant.m, len(ocp.conditions)
    symbol = casadi.SX.sym if ocp.dynamics.f.is_a("SXFunction") else casadi.MX.sym
    sizes = [m, plant.p, plant.nd, problem.reference_shape[1], 1, 1, 1, own]
    z, control, p = symbol("x", n + m), symbol("u", m), symbol("p", sum(sizes))
    parts = casadi.vertsplit(p, np.cumsum([0, *sizes]).tolist())
    on_u, on_y, d, given, free, later, weight, scales = parts
    x, before = z[:n], z[n:]

    def stage(function: casadi.Function, u: Any) -> tuple[Any, Any, Any]:
        y = ocp.dynamics.h(casadi.vertcat(x, u + on_u, d)) + on_y
        residuals, cost, rows = function(x, u, u - before, y, d, given[: function.numel_in(5), :])
        residuals = casadi.sqrt(weight) * residuals
        bounded = []
        for i, condition in enumerate(ocp.conditions):
            idle = {"low": 1, "high": -1, "equal": 0}[condition.side]
            row = rows[i] / scales[i]
            row = casadi.if_else(idle * row > _REMOTE, idle * _REMOTE, row)
            if function is ocp.terminal:
                bounded.append(row if i >= ocp.mixed else idle + 0 * weight)
            else:
                holds = 0 * later if condition.terminal else 1 if i < ocp.mixed else later
                bounded.append(casadi.if_else(holds + 0 * later, row, idle))
        return residuals, weight * cost, casadi.vertcat(*bounded)

    u = control if all(problem.is_free) else free * control + (1 - free) * before
    residuals, cost, rows = stage(ocp.running, u)
    last_residuals, last_cost, last_rows = stage(ocp.terminal, before)
    residuals = casadi.vertcat(residuals, (1 - free) * control)  # a held one needs some cost
    on_inputs = [
        casadi.dot(each.expression[n : n + m], u - before if each.kind == "move_limits" else u)
        for each in problem.constraints[: len(problem.constraints) - own]
    ]
    results = {
        "disc_dyn_expr": casadi.vertcat(ocp.dynamics.f(casadi.vertcat(x, u + on_u, d)), u),
        "con_h_expr": casadi.vertcat(*on_inputs, rows),
    }
    if own:
        results["con_h_expr_e"] = last_rows
    if ocp.structure.is_economic:
        results["cost_expr_ext_cost"] = casadi.sumsqr(residuals) + cost
        results["cost_expr_ext_cost_e"] = casadi.sumsqr(last_residuals) + last_cost
    else:
        results["cost_y_expr"] = residuals
        results["cost_y_expr_e"] = casadi.vertcat(last_residuals, 0 * weight)
    values = [casadi.densify(each) for each in results.values()]
    return casadi.Function("stage", [z, control, p], values, list("xup"), list(results))


def description(problem: GeneralProblem, stage: casadi.Function) -> dict[str, Any]:
    """Its cost, constraints and options. The C sets the limits and the prices."""
    structure, own, rows = (
        problem.ocp.structure,
        len(problem.ocp.conditions),
        len(problem.constraints),
    )
    cost: dict[str, Any] = {}
    constraints = {"x0": np.zeros(stage.numel_in(0)), "lh": -np.ones(rows), "uh": np.ones(rows)}
    for end in ("", "_e"):
        cost[f"cost_type{end}"] = "EXTERNAL" if structure.is_economic else "NONLINEAR_LS"
        if not structure.is_economic:
            size = stage.numel_out(f"cost_y_expr{end}")
            cost |= {f"W{end}": 2 * np.eye(size), f"yref{end}": np.zeros(size)}
        if own:
            cost |= {
                f"{letter}{side}{end}": np.full(own, price)
                for letter, price in (("Z", 0.0), ("z", 1.0))
                for side in "lu"
            }
    if own:
        constraints |= {"lh_e": -np.ones(own), "uh_e": np.ones(own)}
        constraints |= {"idxsh": np.arange(rows - own, rows), "idxsh_e": np.arange(own)}
    options: dict[str, Any] = {
        "hessian_approx": "EXACT" if structure.is_economic else "GAUSS_NEWTON"
    }
    if not structure.is_convex:
        options |= {"hessian_approx": "EXACT", "regularize_method": "MIRROR"}
        options |= dict.fromkeys(("exact_hess_cost", "exact_hess_dyn"), int(structure.is_economic))
    if not structure.is_determined:
        options["levenberg_marquardt"] = 1e-8
    return {"cost": cost, "constraints": constraints, "options": options}
