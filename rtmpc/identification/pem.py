"""The prediction error method, by Levenberg-Marquardt with exact derivatives.

Without a gain K the error is that of a free run, and the unknowns are A, B, C and the initial
states. With one it is the one-step prediction error, and K is fitted too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rtmpc.arrays import Array
from rtmpc.identification.realisation import Realisation, Record
from rtmpc.models.recursion import propagate, spectral_radius

_CHUNK = 500_000  # sensitivities held at a time, which bounds memory on long records


def refine(
    fit: Realisation,
    records: Sequence[Record],
    *,
    feedthrough: bool,
    iterations: int = 40,
    dynamics: bool = True,
    gains: bool = True,
    stable: bool = True,
) -> Realisation:
    """Lower the prediction error of ``fit``. With ``stable``, a stable model stays so.

    With ``dynamics`` off, A, C and K stay as they are, which leaves linear least squares.
    With ``gains`` off, so do B and D, but for the operating point.
    """
    fit = fit.normalised(records)
    error = fit.run_all(records)[1]
    if not np.abs(error).max() < 1e100:
        return fit
    # One-step errors are weighed by their own size, which approximates maximum likelihood.
    size = np.ones(error.shape[1]) if fit.K is None else np.sqrt(np.mean(error**2, axis=0))
    weight = 1 / np.maximum(size / (size.max() or 1.0), 1e-3)
    keep_stable = stable and spectral_radius(fit.A) < 1

    def loss(trial: Realisation) -> float:
        if spectral_radius(trial.predictor()) >= 1 and (keep_stable or trial.K is not None):
            return np.inf
        if keep_stable and spectral_radius(trial.A) >= 1:
            return np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            return float(
                np.nan_to_num(np.sum((trial.run_all(records)[1] * weight) ** 2), nan=np.inf)
            )

    free = _free_entries(fit, feedthrough, dynamics, offsets=bool(records[0].v[0, -1]))
    free[:, fit.order : fit.order + fit.B.shape[1] - 1] *= gains
    current, damping, slow = float(np.sum((error * weight) ** 2)), 1e-4 if dynamics else 1e-9, 0
    for _ in range(iterations):
        basis = _directions(fit, free, dynamics)
        normal, gradient = _normal_equations(fit, records, basis, weight)
        curvature, axes = np.linalg.eigh(normal)
        curvature, along = np.maximum(curvature, 0), axes.T @ gradient
        for _ in range(12):
            step = axes @ (along / (curvature + damping * len(error)))
            trial = _moved(fit, basis, step).rested(records)
            if (reached := loss(trial)) < current:
                break
            damping *= 8
        else:
            break
        # Chance alone lowers the loss by one part in the sample count for each parameter.
        slow = slow + 1 if current - reached < 0.05 * current / error.size else 0
        fit, current, damping = trial, reached, max(damping / 6, 1e-14)
        if slow == 2 or current < 1e-26 * error.size:
            break
    return fit


def _stacked(fit: Realisation) -> Array:
    """[[A, B, K], [C, D, 0]], which maps (x, v, e) to (next x, predicted y)."""
    p = len(fit.C)
    K = np.zeros((fit.order, p)) if fit.K is None else fit.K
    return np.block([[fit.A, fit.B, K], [fit.C, fit.D, np.zeros((p, p))]])


def _free_entries(fit: Realisation, feedthrough: bool, dynamics: bool, offsets: bool) -> Array:
    n, width = fit.B.shape
    free = np.zeros_like(_stacked(fit))
    free[:, :n] = dynamics
    free[:n, n : n + width] = 1
    free[n:, n : n + width - 1] = feedthrough
    free[:, n + width - 1] = offsets
    free[:n, n + width :] = dynamics and fit.K is not None
    return free


def _directions(fit: Realisation, free: Array, dynamics: bool) -> Array:
    """Changes of the stacked matrix that are more than a change of state coordinates.

    Leaving the latter out removes n² unknowns, without the poor conditioning of a canonical form.
    """
    n, stacked = fit.order, _stacked(fit)
    index = np.flatnonzero(free)
    within = np.eye(len(index))
    if dynamics:
        idle = np.zeros((n, n, *stacked.shape))
        for i in range(n):
            for j in range(n):
                idle[i, j, i, :] += stacked[j]
                idle[i, j, :, j] -= stacked[:, i]
        within = linalg.qr(idle.reshape(n * n, -1)[:, index].T)[0][:, n * n :].T
    basis = np.zeros((len(within), stacked.size))
    basis[:, index] = within
    return basis.reshape(-1, *stacked.shape)


def _normal_equations(
    fit: Realisation, records: Sequence[Record], basis: Array, weight: Array
) -> tuple[Array, Array]:
    """J'J and J'e, for the directions in ``basis`` and then each record's initial state."""
    n, shared = fit.order, len(basis)
    total = shared + n * len(records)
    normal, gradient = np.zeros((total, total)), np.zeros(total)
    basis = np.pad(basis, ((0, n), (0, 0), (0, 0)))  # initial states act through no matrix
    to_output = basis[:, n:]
    to_state = basis[:, :n] if fit.K is None else basis[:, :n] - fit.K @ to_output
    rows = max(_CHUNK // (len(basis) * n), 100)
    for r, (record, start) in enumerate(zip(records, fit.starts, strict=True)):
        x, error = fit.run(record, start)
        signals = np.hstack([x, record.v, error])
        own = np.r_[:shared, shared + r * n : shared + (r + 1) * n]
        carried = np.eye(len(basis), n, -shared)
        if fit.resting and record.quiet:  # the initial state follows the matrices
            carried = np.linalg.lstsq(np.eye(n) - fit.A, (basis[:, :n] @ signals[0]).T)[0].T
        for first in range(0, len(signals), rows):
            part = signals[first : first + rows]
            forcing = part @ to_state.reshape(-1, part.shape[1]).T
            sensitivity = propagate(fit.predictor(), forcing.reshape(len(part), -1, n), carried)
            carried = sensitivity[-1]
            for i, scale in enumerate(weight):
                J = (sensitivity[:-1].reshape(-1, n) @ fit.C[i]).reshape(len(part), -1)
                J += part @ to_output[:, i].T
                normal[np.ix_(own, own)] += scale**2 * (J.T @ J)
                gradient[own] += scale**2 * (error[first : first + rows, i] @ J)
    return normal, gradient


def _moved(fit: Realisation, basis: Array, step: Array) -> Realisation:
    n, width = fit.B.shape
    new = _stacked(fit) + np.tensordot(step[: len(basis)], basis, 1)
    return Realisation(
        new[:n, :n],
        new[:n, n : n + width],
        new[n:, :n],
        new[n:, n : n + width],
        None if fit.K is None else new[:n, n + width :],
        fit.starts + step[len(basis) :].reshape(-1, n),
        fit.resting,
    )
