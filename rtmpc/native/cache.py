"""Compiling C into a library that Python loads, once for all processes.

A library is named by a hash of all that went into it, built in a private folder, and renamed
into place. Processes that race build the same thing twice, and none ever sees half a file.
"""

import contextlib
import hashlib
import os
import platform
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from rtmpc import files
from rtmpc.errors import Error
from rtmpc.native.compiler import Compiler
from rtmpc.progress import working

# Unless the caller adds options, nothing is fused, so results do not depend on the processor.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fPIC")
_SUFFIX = ".dll" if os.name == "nt" else ".so"
_UNUSED_DAYS = 30
_DIGEST = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("RTMPC_CACHE") or user_cache_path("rtmpc")).absolute()


def load(
    ffi: Any,
    compiler: Compiler,
    sources: dict[str, str],
    main: str,
    what: str = "C",
    more: Sequence[str] = (),
    own: bool = False,
) -> Any:
    """The library built from the file ``main`` among ``sources``, and ``more`` arguments.

    With ``own``, it is a copy whose variables no other caller shares.
    """
    recipe = repr(
        (compiler.identity, platform.machine(), _FLAGS, main, more, sorted(sources.items()))
    )
    path = (
        cache_folder() / "libraries" / (hashlib.sha256(recipe.encode()).hexdigest()[:32] + _SUFFIX)
    )
    # Loading a damaged library can crash the interpreter, so each ends in its own checksum.
    if _fetch(path) is not None:
        with contextlib.suppress(OSError):
            return _opened(ffi, path, own)

    with (
        working(f"Compiling {what}"),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        built = Path(scratch) / path.name
        for name, text in sources.items():
            (built.parent / name).parent.mkdir(parents=True, exist_ok=True)
            (built.parent / name).write_text(text, encoding="utf-8")
        compiler.run([*_FLAGS, main, *more, "-o", built.name, "-lm"], built.parent)
        with contextlib.suppress(Error, OSError):  # without a usable cache, only time is lost
            _keep(path, built.read_bytes())
            return _opened(ffi, path, own)
        try:
            return ffi.dlopen(str(built))
        except OSError as error:
            raise Error(
                f"The library of {what} cannot be loaded: {error}. Set RTMPC_CACHE to a folder "
                "that programs may run from, and check that CC builds for this machine."
            ) from None


def _opened(ffi: Any, path: Path, own: bool) -> Any:
    if not own:
        return ffi.dlopen(str(path))
    with tempfile.TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as folder:
        return ffi.dlopen(str(shutil.copy(path, Path(folder) / f"{uuid.uuid4().hex}{_SUFFIX}")))


def remembered(recipe: Sequence[bytes], make: Callable[[], bytes]) -> bytes:
    """What ``make`` returns, or returned before for the same ``recipe``."""
    name = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in recipe)).hexdigest()
    path = cache_folder() / "results" / f"{name[:32]}.bin"
    if (content := _fetch(path)) is None:
        content = make()
        with contextlib.suppress(Error, OSError):
            _keep(path, content)
    return content


def _fetch(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[:-_DIGEST]).digest() != content[-_DIGEST:]:
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return content[:-_DIGEST]


def _keep(path: Path, content: bytes) -> None:
    """Store this, and remove what has long been unused beside it."""
    files.write({path: content + hashlib.sha256(content).digest()})
    for other in path.parent.glob("[0-9a-f]" * 32 + path.suffix):
        with contextlib.suppress(OSError):
            if time.time() - other.stat().st_mtime > _UNUSED_DAYS * 86400:
                other.unlink()
