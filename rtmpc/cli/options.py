"""The arguments that commands share, and the design that they amount to."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rtmpc.errors import Error

if TYPE_CHECKING:
    from rtmpc.project.design import Design

Sources = Annotated[
    list[Path], Argument(metavar="LOG... | DESIGN", help="Logs, or one design file (.toml).")
]
DesignFile = Annotated[Path, Argument(metavar="DESIGN", help="A design file.")]
Inputs = Annotated[
    list[str] | None,
    Option(
        "--input",
        "-u",
        metavar="COLUMN",
        help="An input, by name or 0-based position. Repeat for more.",
    ),
]
Outputs = Annotated[
    list[str] | None, Option("--output", "-y", metavar="COLUMN", help="An output. Repeat for more.")
]
Disturbances = Annotated[
    list[str] | None,
    Option(
        "--disturbance", "-d", metavar="COLUMN", help="A measured disturbance. Repeat for more."
    ),
]
Time = Annotated[
    str | None, Option(metavar="COLUMN", help="The time column, if its name does not give it away.")
]
Dt = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The sample period: with no time column, or to resample."),
]
Method = Annotated[
    str | None,
    Option(
        help="auto (the default), linear, subspace, pem, ho-kalman, spc, deepc, rnn, ssnn or ssnno."
    ),
]
Order = Annotated[
    int | None, Option(help="The number of states. By default, chosen from the data.")
]
Name = Annotated[str | None, Option(help="Of the C files and symbols. By default, 'controller'.")]
Precision = Annotated[str | None, Option(help="Of the C: float64 (the default) or float32.")]
Target = Annotated[str | None, Option(help="Time the C on host, cortex-m4 or cortex-m7.")]
Clock = Annotated[
    str | None, Option(help="Of the Cortex-M. By default, 168MHz for the M4 and 400MHz for the M7.")
]
Budget = Annotated[
    str | None, Option(help="For a step, as in 50% or 200us. By default, the sample period.")
]
ModelFile = Annotated[
    Path | None, Option("--model", help="Use this model file, and identify none.")
]
Folder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write to.")]
OptionalFolder = Annotated[
    Path | None, Option("--out", "-o", metavar="DIR", help="A folder to write to.")
]


def design_file(sources: list[Path]) -> Path | None:
    """The design file among the arguments, if they name one."""
    if not any(path.suffix.lower() == ".toml" for path in sources):
        return None
    if len(sources) > 1:
        raise Error("Give one design file, or logs, but not both. A design lists its own logs.")
    return sources[0]


def read_design_file(file: Path, /, **options: Any) -> "Design":
    if not design_file([file]):
        raise Error(f"{file} is no design file (.toml). 'rtmpc init' and 'rtmpc build' write one.")
    return design_from([file], **options)


def design_from(sources: list[Path], **options: Any) -> "Design":
    """The design in a file or of some logs, with the options that were given laid over it."""
    from rtmpc.project.design import Data
    from rtmpc.project.design_file import checked, read_design

    given = {key: value for key, value in options.items() if value is not None and value != []}
    columns = {key: given.pop(key) for key in Data.model_fields if key in given}
    if file := design_file(sources):
        fields = read_design(file).model_dump(exclude_none=True)
        if columns and "data" not in fields:
            raise Error(f"{file} reads no log, so options about columns and time do not apply.")
    elif "inputs" in columns and "outputs" in columns:
        logs = [str(path) for path in sources]
        fields = {"data": {"log": logs[0] if len(logs) == 1 else logs}}
    else:
        from rtmpc.data.table import read_table

        table = read_table(sources[0])
        known = ", ".join(map(repr, table.header)) if table.header else f"0 to {table.width - 1}"
        raise Error(f"Name the inputs with -u and the outputs with -y. The columns are {known}.")
    if columns:
        fields["data"] |= columns
    if "name" in given:
        fields["name"] = given.pop("name")
    if "precision" in given:
        fields["export"] = {"precision": given.pop("precision")}
    if timing := {key: given.pop(key) for key in ("target", "clock", "budget") if key in given}:
        fields["timing"] = fields.get("timing", {}) | timing
    if "file" in given:
        fields["model"] = {"file": str(given.pop("file"))}
        fields.pop("onnx", None)
    fields["model"] = fields.get("model", {}) | given
    return checked(fields)
