"""The problem over the horizon, condensed: the free inputs are its only unknowns."""

from dataclasses import dataclass

import numpy as np

from rtmpc.arrays import Array
from rtmpc.errors import Error
from rtmpc.estimation.kalman import Estimator, state_measurement
from rtmpc.models.predictor import Predictor
from rtmpc.ocp import riccati
from rtmpc.ocp.cost import Weights
from rtmpc.ocp.qp import (
    QP,
    Constraint,
    Layout,
    Undetermined,
    limit_constraints,
    parametric_qp,
    root,
)
from rtmpc.ocp.scaled import Scaled, Units
from rtmpc.ocp.settings import Cost, Limits, in_scale
from rtmpc.tracking import data_driven
from rtmpc.tracking.tail import tail_rows
from rtmpc.tracking.target import NoTarget, SteadyStates, Target, nearness


@dataclass(frozen=True, eq=False)
class Horizon:
    """The rows of ``qp`` begin with the free inputs, block by block."""

    qp: QP
    block_of_stage: list[int]
    prediction: Array  # outputs of stages 1 to N, as an expression in (parameters, unknowns)
    steady: Array  # the target's inputs, then its outputs, from the parameters


def horizon_problem(
    plant: Scaled,
    estimator: Estimator,
    steady: SteadyStates,
    target: Target,
    layout: Layout,
    cost: Cost,
    limits: Limits,
    predictor: Predictor | None,
) -> Horizon:
    N, m, p = cost.horizon, plant.m, plant.p
    block_of_stage = np.repeat(np.arange(len(cost.blocks)), cost.blocks).tolist()
    unknowns = m * len(cost.blocks) + (data_driven.extra_unknowns(predictor) if predictor else 0)
    d = _by_stage(layout.pick("d", unknowns), plant.nd, N + 1)
    inputs, states, outputs = _predict(
        plant, estimator, layout, block_of_stage, d, predictor is None
    )
    moves = np.diff([layout.pick("last", unknowns), *inputs], axis=0)
    x_end, u_end, y_end = steady.at(
        layout.pick("mix", unknowns), layout.pick("estimate", unknowns), d[N]
    )

    if predictor:
        # In deviations from the target, whatever the predictor gets wrong vanishes at rest.
        anchored = not isinstance(steady, NoTarget)
        window = layout.pick("estimate", unknowns)[: plant.n] - x_end
        drivers = np.concatenate([inputs - u_end, d[:N] - anchored * d[N]], axis=1)
        outputs = anchored * y_end + data_driven.predict(predictor, plant, window, drivers)

    # With a preview, each stage has the steady state that its own reference would have.
    width = max(len(layout.pick("ahead")) // N, p)
    ahead, given = np.split(_by_stage(layout.pick("ahead", unknowns), width, N), [p], axis=1)
    weights, slope = _weights(plant, cost), _by_stage(layout.pick("slope", unknowns), p, 1)[0]
    motion = steady.motion(target.qp.free[:, layout["set_point"]], nearness(plant, cost))
    n, ramp = plant.n, slope * weights.follows_ramps
    off, move = motion.shift @ ahead + motion.lag @ ramp, motion.shift[n:] @ ramp
    x_off = [_off_target(steady, target, layout, d[j + 1] - d[N])[0] for j in range(N)]
    u_off = [_off_target(steady, target, layout, d[j] - d[N])[1] for j in range(N)]
    x_aim = x_end + x_off + off[:, :n]
    u_aim = u_end + (given if given.size else u_off + off[:, n:])
    last_aim = np.vstack([x_end, u_end]) + motion.shift @ ahead[-1] + motion.lag @ slope

    def squares(moves: Array, u: Array, x: Array, y: Array) -> list[Array]:
        errors = u - u_aim, x - x_aim, y - y_end - ahead
        end = np.vstack([x[-1], u[-1]]) - last_aim
        return _residuals(weights, moves - move, *errors, end)

    residuals = squares(moves, inputs, states, outputs)
    estimate, last = layout.pick("estimate", unknowns), layout.pick("last", unknowns)
    now = last, estimate[: plant.n], estimator.C @ estimate + plant.D @ last + plant.F @ d[0]
    standstill = np.vstack(squares(0 * moves, *(signal[None] for signal in now)))
    if weights.terminal is None:
        _check_reach(cost, states, outputs, unknowns)

    if predictor:
        residuals.append(
            data_driven.regulariser(
                predictor, plant, cost, window, drivers, np.vstack(residuals), layout.size
            )
        )
    rows = _rows(plant, limits, block_of_stage, inputs, moves, states, outputs)
    rows += (
        []
        if predictor
        else tail_rows(
            plant, limits, states[-1] - x_end, x_end, y_end, N, cost.terminal is not None
        )
    )
    prediction = outputs.reshape(N * p, -1)
    qp = _factorised(plant, residuals, rows, layout, limits, standstill[:, : layout.size])
    steady_values = np.vstack([u_end, y_end])[:, : layout.size]
    return Horizon(qp, block_of_stage, prediction, steady_values)


def priced(plant: Scaled, cost: Cost, limits: Limits) -> tuple[QP, Weights]:
    """The bare problem of steering to the operating point, and its weights.

    A nonlinear controller takes from it its rows, and the price of exceeding each.
    """
    N, layout = cost.horizon, Layout(estimate=plant.n, last=plant.m)
    block_of_stage = np.repeat(np.arange(len(cost.blocks)), cost.blocks).tolist()
    unknowns = plant.m * len(cost.blocks)
    d = np.zeros((N + 1, plant.nd, layout.size + unknowns))
    signals = _predict(plant, state_measurement(plant), layout, block_of_stage, d, True)
    inputs, states, outputs = signals
    moves = np.diff([layout.pick("last", unknowns), *inputs], axis=0)
    end = np.vstack([states[-1], inputs[-1]])
    weights = _weights(plant, cost)
    residuals = _residuals(weights, moves, inputs, states, outputs, end)
    if weights.terminal is None:
        _check_reach(cost, states, outputs, unknowns)
    rows = _rows(plant, limits, block_of_stage, inputs, moves, states, outputs)
    return _factorised(plant, residuals, rows, layout, limits), weights


def _residuals(
    weights: Weights, moves: Array, inputs: Array, states: Array, outputs: Array, end: Array
) -> list[Array]:
    """The cost as squares, from each stage's distances to its target."""
    errors = {"move": moves, "input": inputs, "state": states, "output": outputs}
    return [
        root(weight) @ (end if signal == "end" else errors[signal][j])
        for j in range(len(moves))
        for signal, weight in weights.terms(j)
    ]


def _check_reach(cost: Cost, states: Array, outputs: Array, unknowns: int) -> None:
    if not np.vstack([*outputs, *(cost.state @ states)])[:, -unknowns:].any():
        raise Error(
            f"No input reaches an output within the horizon of {cost.horizon} samples. Make it "
            "longer than the dead time, or leave terminal_weight at its default."
        )


def _factorised(
    plant: Scaled,
    residuals: list[Array],
    rows: list[Constraint],
    layout: Layout,
    limits: Limits,
    standstill: Array | None = None,
) -> QP:
    try:
        return parametric_qp(
            np.vstack(residuals), rows, layout.size, limits.soft_weight, standstill
        )
    except Undetermined:
        raise Error(
            "The cost does not determine every input over the horizon: some can change at no "
            "price. Give a larger move_weight or input_weight."
            + " On an unstable plant, also hold inputs for fewer samples."
            * (plant.radius > 1)
        ) from None


def _by_stage(expression: Array, size: int, stages: int) -> Array:
    """One expression a stage. A part that has a single stage is held; an empty one is zero."""
    if not len(expression):
        expression = np.zeros((size, expression.shape[1]))
    given = len(expression) // size if size else 1
    return np.broadcast_to(
        expression.reshape(given, size, expression.shape[1]), (stages, size, expression.shape[1])
    )


def _predict(
    plant: Scaled,
    estimator: Estimator,
    layout: Layout,
    block_of_stage: list[int],
    d: Array,
    stabilise: bool,
) -> tuple[Array, Array, Array]:
    """Inputs of stages 0 to N - 1, and states and outputs of stages 1 to N."""
    N, m, width = len(block_of_stage), plant.m, d.shape[2]
    # Powers of an unstable A swamp everything else. The unknowns then become corrections to a
    # stabilising feedback, which changes the numbers but not the problem.
    feedback = None
    if stabilise and plant.radius > 100 ** (1 / N) and block_of_stage[-1] == N - 1:
        feedback = riccati.stabilising_gain(plant)
    estimate = layout.pick("estimate", width - layout.size)
    inputs, states, outputs = [], [], []
    for j, block in enumerate(block_of_stage):
        u = np.eye(m, width, layout.size + block * m)
        if feedback is not None:
            u += feedback @ estimate[: plant.n]
        estimate = estimator.A @ estimate + estimator.B @ u + estimator.E @ d[j]
        if np.abs(estimate).max() > 1e100:
            raise Error(f"The model diverges within the horizon of {N} samples. Shorten it.")
        inputs.append(u)
        states.append(estimate[: plant.n])
        # Outputs are measured just before the input changes, so feedthrough shows the old one.
        outputs.append(estimator.C @ estimate + plant.D @ u + plant.F @ d[j + 1])
    return np.array(inputs), np.array(states), np.array(outputs)


def _off_target(
    steady: SteadyStates, target: Target, layout: Layout, d_change: Array
) -> tuple[Array, Array]:
    """How the steady x and u shift with the disturbances, limits aside."""
    from_d = target.qp.free[:, layout["d"].stop - len(d_change) : layout["d"].stop]
    mix = from_d @ d_change
    no_loads = np.zeros((layout["estimate"].stop - layout["estimate"].start, d_change.shape[1]))
    return steady.at(mix, no_loads, d_change)[:2]


def _weights(plant: Scaled, cost: Cost) -> Weights:
    Q, Qx, R, S = cost.in_units_of(plant)
    if not isinstance(terminal := cost.terminal if cost.has_set_point else None, str):
        if terminal is not None:
            terminal = np.pad(in_scale(terminal, plant.x.scale), (0, plant.m))
        return Weights(Q, Qx, R, S, terminal, cost.input_stages)
    lenient = plant.unit_free and terminal != "riccati"  # the user's own weights keep their meaning
    found, exact = riccati.terminal_weight(plant, Q[-1], Qx[-1], R[-1], S[-1], lenient=lenient)
    if found is None and terminal == "riccati":
        raise Error(
            "There is no Riccati terminal weight: the model has a mode that does not decay and "
            "that no input reaches. Use terminal_weight=None."
        )
    return Weights(Q, Qx, R, S, found, cost.input_stages, exact, follows_ramps=found is not None)


def _rows(
    plant: Scaled,
    limits: Limits,
    block_of_stage: list[int],
    inputs: Array,
    moves: Array,
    states: Array,
    outputs: Array,
) -> list[Constraint]:
    rows, move_units = [], Units(np.zeros(plant.m), plant.u.scale)
    for j in np.unique(block_of_stage, return_index=True)[1].tolist():
        rows += limit_constraints("input", limits.input.at(j), plant.u, inputs[j], j, every=True)
        rows += limit_constraints("move", limits.move.at(j), move_units, moves[j], j)
    rows.sort(key=lambda row: row.kind != "input_limits")
    for j in range(len(outputs)):
        later = limit_constraints("output", limits.output.at(j), plant.y, outputs[j], j + 1)
        later += limit_constraints("state", limits.state.at(j), plant.x, states[j], j + 1)
        rows += [row._replace(soft=not limits.hard, relaxable=True) for row in later]
    return rows
