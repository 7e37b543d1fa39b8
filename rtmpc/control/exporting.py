"""A controller's C, and the numbers that give that C a new model."""

import os
from pathlib import Path
from typing import Any

from rtmpc import files
from rtmpc.backends.c_source import Source
from rtmpc.backends.c_text import PRECISIONS, identifier
from rtmpc.backends.choice import acados_backend
from rtmpc.backends.export import export_files, warn_if_inexact
from rtmpc.backends.replay import record
from rtmpc.control.posing import as_updatable, check_successor, pose_again
from rtmpc.errors import Error, choice
from rtmpc.native.acados import find_acados
from rtmpc.native.compiler import find_compiler
from rtmpc.problem.base import Problem


def export(
    problem: Problem, folder: files.PathLike, name: str, precision: str, backend: str
) -> Path:
    name, precision = identifier(name), choice(precision, "precision", PRECISIONS)
    if not isinstance(folder, str | os.PathLike):
        raise Error(f"export takes a folder's path first, but {folder!r} arrived.")
    folder = Path(folder)
    if choice(backend, "backend to export", ("c", "acados")) == "acados":
        if problem.options.updatable:
            raise Error('Only an export with backend="c" can be updatable.')
        fresh = acados_backend(problem, precision)
        recorded = record(problem, fresh)
        files.publish(
            {folder: export_files(fresh.problem, recorded, name, precision, find_acados())}
        )
        return folder
    recording = record(problem)
    files.publish({folder: export_files(problem, recording, name, precision)})
    if recording and (compiler := find_compiler()):
        warn_if_inexact(problem, recording, compiler, precision)
    return folder


def parameters(problem: Problem, model: Any, precision: str) -> bytes:
    problem, precision = as_updatable(problem), choice(precision, "precision", PRECISIONS)
    own = Source(problem, "rtmpc", precision)
    if model is None:
        return own.parameters()
    check_successor(problem, model)
    other = Source(pose_again(problem, model), "rtmpc", precision)
    if other.signature != own.signature:
        raise Error(
            f"{model} needs other code than {problem.model}: it differs in its layers or its "
            "limits' rows, or its equations hold its numbers. Export it anew."
        )
    return other.parameters()
