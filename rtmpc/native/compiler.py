"""The host's C compiler."""

import functools
import hashlib
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtmpc.errors import Error

REMEDY = "Install gcc or clang, or name one in the CC environment variable."


@dataclass(frozen=True)
class Compiler:
    """A compiler that takes GCC's options. ``identity`` tells its output from any other's."""

    command: tuple[str, ...]
    identity: str

    @property
    def fastest(self) -> tuple[str, ...]:
        """The options for this processor's own vector instructions. None gives up a check for NaN
        or reorders a sum; multiplies and adds may be fused, which changes the last digit."""
        return _fastest(self.command)

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        if (done := execute([*self.command, *arguments], folder)).returncode:
            raise Error(
                f"The C compiler {self.command[0]} failed:\n{done.stderr.strip()[:2000]}\n"
                f'{REMEDY} Or use backend="casadi", which needs none.'
            )


def execute(
    command: Sequence[str | Path], folder: Path | None, timeout: float | None = None, **more: str
) -> "subprocess.CompletedProcess[str]":
    """Run a program with no input, and ``more`` in its environment. What it prints is kept."""
    quiet: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "capture_output": True,
        "errors": "replace",
    }
    return subprocess.run(command, cwd=folder, env=os.environ | more, timeout=timeout, **quiet)


@functools.cache
def _fastest(command: tuple[str, ...]) -> tuple[str, ...]:
    plain = ("-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math")
    # The matrices are small, and the widest vectors would leave long remainders.
    for native in (["-march=native", "-mprefer-vector-width=256"], ["-mcpu=native"]):
        asked = [*command, *native, "-dM", "-E", "-x", "c", os.devnull]
        if (done := subprocess.run(asked, capture_output=True)).returncode == 0:
            # A cache may be shared between machines, so the options name what this one can do.
            features = hashlib.sha256(b"".join(sorted(done.stdout.splitlines()))).hexdigest()
            return (*plain, *native, f"-DPROCESSOR_{features[:16]}")
    return plain


def find_compiler() -> Compiler | None:
    """The one named by CC if that is set, or else the first of cc, gcc and clang."""
    return _find(os.environ.get("CC", ""), os.environ.get("PATH", os.defpath))


@functools.cache
def _find(named: str, path: str) -> Compiler | None:
    try:
        candidates = [shlex.split(named, posix=os.name != "nt")] if named.strip() else []
    except ValueError:
        return None
    for program, *options in candidates or [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(program, path=path):
            command = (os.path.abspath(found), *options)
            try:
                version = subprocess.run([*command, "--version"], capture_output=True, check=True)
            except (OSError, subprocess.CalledProcessError):
                continue
            return Compiler(command, f"{command} {version.stdout!r}")
    return None
