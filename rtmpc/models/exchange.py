"""Linear models to and from SciPy and python-control."""

from typing import TYPE_CHECKING, Any

from rtmpc import arrays
from rtmpc.data.dataset import same_period
from rtmpc.errors import Error

if TYPE_CHECKING:
    from rtmpc.models.linear import LinearModel


def to_control(model: "LinearModel") -> Any:
    try:
        import control
    except ImportError:
        raise Error("This needs python-control: pip install control.") from None
    # It keeps the dot for naming the signals of subsystems.
    inputs, outputs = (
        [name.replace(".", "_") for name in names]
        for names in (model.names.drivers, model.names.outputs)
    )
    return control.ss(model.A, model.B, model.C, model.D, model.dt, inputs=inputs, outputs=outputs)


def from_system(system: Any, dt: float | None) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A, B, C and D in discrete time, and the sample period and names for ``LinearModel``."""
    from scipy import signal

    found: dict[str, Any] = {}
    if isinstance(system, signal.lti | signal.dlti):
        space = system.to_ss()
    elif type(system).__module__.startswith("control.") and hasattr(system, "poles"):
        import control

        space = control.ss(system)
        found = {"inputs": list(system.input_labels), "outputs": list(system.output_labels)}
    else:
        raise Error(
            f"Expected a linear system of SciPy or python-control, but a {type(system).__name__} "
            "arrived."
        )
    matrices, own = (space.A, space.B, space.C, space.D), system.dt
    if own is not True and own:
        if dt is not None and not same_period(arrays.positive(dt, "dt"), own):
            raise Error(f"The system is sampled every {own:g} s, but dt is {dt:g}. Leave dt out.")
        return matrices, found | {"dt": own}
    if dt is None:
        raise Error("The system has no sample period. Give dt, in seconds.")
    if own is not True:
        matrices = signal.cont2discrete(matrices, arrays.positive(dt, "dt"))[:4]
    return matrices, found | {"dt": dt}
