"""The plant that a controller is judged on."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.data.dataset import Dataset
from rtmpc.errors import Error
from rtmpc.files import PathLike
from rtmpc.models.linear import LinearModel
from rtmpc.models.nonlinear import NonlinearModel
from rtmpc.runtime.script import bundled_files, call, located, running


class Plant:
    """A model in the role of the truth, with the sensors and actuators around it.

    It starts in state ``x0`` under the input ``u0`` and the measured disturbances ``d0``; by
    default, at the model's operating point. ``noise`` is the standard deviation of the measurement
    noise, and ``input_limits`` are where the actuators saturate.
    """

    def __init__(
        self,
        model: LinearModel | NonlinearModel,
        *,
        x0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        d0: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
        input_limits: Any = None,
    ) -> None:
        if not isinstance(model, LinearModel | NonlinearModel):
            raise Error(
                "A plant is a Plant, a LinearModel or a NonlinearModel, but a "
                f"{type(model).__name__} arrived. For a bundled one, use rtmpc.load_plant(name)."
            )
        m, p, nd = model.names.sizes
        if isinstance(model, LinearModel):
            state, rest = np.zeros(model.order), model.u_offset
        else:
            state, rest = model.operating_point or (np.zeros(model.order), np.zeros(m + nd))
        self.model = model
        self.x0 = state if x0 is None else arrays.vector(x0, "x0", model.order)
        self.u0 = rest[:m] if u0 is None else arrays.vector(u0, "u0", m)
        self.d0 = rest[m:] if d0 is None else arrays.vector(d0, "d0", nd)
        self.noise = noise_levels(noise, p)
        self.input_limits = arrays.bounds(input_limits, "input_limits", m)

    def experiment(
        self, u: ArrayLike, disturbances: ArrayLike | None = None, *, seed: int = 0
    ) -> Dataset:
        """Apply the inputs ``u``, one sample a row, and log the noisy outputs."""
        m, p, nd = self.model.names.sizes
        steps = len(np.atleast_1d(arrays.floats(u, "u")))
        inputs = np.clip(arrays.series(u, "u", steps, m), *self.input_limits)
        d = arrays.series(
            self.d0 if disturbances is None else disturbances, "disturbances", steps, nd
        )
        x, y = self.x0, np.empty((steps, p))
        for k, drivers in enumerate(np.hstack([inputs, d])):
            y[k], x = self.model._output(x, drivers), self.model._advance(x, drivers)
        if not np.isfinite(y).all():
            raise Error("The plant diverged during the experiment. Make it shorter or gentler.")
        rng = np.random.default_rng(arrays.whole(seed, "seed", 0))
        y += self.noise * rng.standard_normal(y.shape)
        return Dataset(inputs, y, self.model.dt, d=d, **vars(self.model.names))


def noise_levels(noise: ArrayLike, size: int) -> Array:
    levels = arrays.vector(noise, "noise", size)
    if (levels < 0).any():
        raise Error(f"noise is a standard deviation, so it cannot be negative, but is {levels}.")
    return levels


def bundled_plants() -> dict[str, Path]:
    """The folder of each bundled plant, by name."""
    return {name: file.parent for name, file in bundled_files("plant").items()}


def plant_defaults(source: PathLike) -> dict[str, Any]:
    """The arguments of a plant that ``load_plant`` has loaded, as far as they have defaults."""
    with running(located(source, "plant")) as defined:
        accepted = inspect.signature(defined["plant"]).parameters
    return {name: each.default for name, each in accepted.items() if each.default is not each.empty}


def load_plant(source: PathLike, /, **parameters: Any) -> Plant:
    """A bundled plant by its name, or your own by the path of its plant.py.

    The file is run as Python. It defines ``plant(...)``, which gets ``parameters`` and returns
    a ``Plant``.
    """
    with running(located(source, "plant")) as defined:
        plant = call(defined, "plant", "() that returns an rtmpc.Plant", parameters)
        return plant if isinstance(plant, Plant) else Plant(plant)
