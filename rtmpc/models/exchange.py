"""Linear models to and from SciPy and python-control."""

from typing import Any

import numpy as np

from rtmpc import arrays
from rtmpc.arrays import Array
from rtmpc.data.dataset import Names, same_period
from rtmpc.errors import Error
from rtmpc.models.transfer import Paths, check_proper, realise


def to_control(matrices: tuple[Array, ...], dt: float, names: Names) -> Any:
    try:
        import control
    except ImportError:
        raise Error("This needs python-control: pip install control.") from None
    # It keeps the dot for naming the signals of subsystems.
    inputs, outputs = (
        [name.replace(".", "_") for name in each] for each in (names.drivers, names.outputs)
    )
    return control.ss(*matrices, dt, inputs=inputs, outputs=outputs)


def from_system(system: Any, dt: float | None) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A, B, C and D in discrete time, and the sample period and names for ``LinearModel``."""
    from scipy import signal

    found: dict[str, Any] = {}
    paths: Paths = []
    if isinstance(system, signal.lti | signal.dlti):
        if not isinstance(system, signal.StateSpace):
            ratio = system.to_tf()
            check_proper([[(row, ratio.den)] for row in np.atleast_2d(ratio.num)])
        space = system.to_ss()
    elif type(system).__module__.startswith("control.") and hasattr(system, "poles"):
        import control

        if isinstance(system, control.TransferFunction):
            rows = zip(system.num, system.den, strict=True)
            paths = [list(zip(*row, strict=True)) for row in rows]
            check_proper(paths)
        try:
            space = control.ss(system)
        except NotImplementedError:  # several channels, and no slycot
            space = None
        found = {"inputs": list(system.input_labels), "outputs": list(system.output_labels)}
    else:
        raise Error(
            f"Expected a linear system of SciPy or python-control, but a {type(system).__name__} "
            "arrived."
        )
    own = system.dt
    if own is not True and own:
        if dt is not None and not same_period(arrays.positive(dt, "dt"), own):
            raise Error(f"The system is sampled every {own:g} s, but dt is {dt:g}. Leave dt out.")
        dt = own
    if dt is None:
        raise Error("The system has no sample period. Give dt, in seconds.")
    hold = None if own else arrays.positive(dt, "dt")
    if space is None:
        return realise(paths, hold), found | {"dt": dt}
    matrices = space.A, space.B, space.C, space.D
    return signal.cont2discrete(matrices, hold)[:4] if hold else matrices, found | {"dt": dt}
