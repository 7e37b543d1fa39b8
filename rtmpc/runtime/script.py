"""Running a user's plant.py or problem.py, or a bundled one."""

import inspect
import runpy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtmpc.errors import Error, suggestion
from rtmpc.files import PathLike, bundled


def bundled_files(kind: str) -> dict[str, Path]:
    """Each bundled plant.py or problem.py, by the name of its plant."""
    return {file.parent.name: file for file in sorted(bundled("plants").glob(f"*/{kind}.py"))}


def located(source: PathLike, kind: str) -> Path:
    known = bundled_files(kind)
    path = known.get(str(source), Path(source))
    path = path / f"{kind}.py" if path.is_dir() else path
    if not path.is_file():
        raise Error(
            f"{str(source)!r} is no file and no bundled {kind}. {suggestion(str(source), known)}"
        )
    return path


@contextmanager
def running(path: Path) -> Iterator[dict[str, Any]]:
    """Yields what the file defines. Any failure becomes an Error that names its line there."""
    try:
        yield runpy.run_path(str(path))
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
        raise Error(f"In {path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from error


def call(defined: dict[str, Any], name: str, form: str, named: dict[str, Any], *first: Any) -> Any:
    if not callable(function := defined.get(name)):
        raise Error(f"it must define a function {name}{form}.")
    accepted = inspect.signature(function).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
    for key in () if takes_any else sorted(named.keys() - accepted.keys()):
        raise Error(f"{name}() has no parameter {key!r}. {suggestion(key, accepted)}")
    return function(*first, **named)
