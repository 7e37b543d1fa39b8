"""Writing files so that nothing is lost: atomically, and never over a user's own."""

import codecs
import hashlib
import io
import json
import os
import uuid
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path

from rtmpc.errors import Error

PathLike = str | os.PathLike[str]

# Lists what rtmpc wrote in an output folder, so that a file which is unlisted or no longer
# matches is known to be the user's.
MANIFEST = ".rtmpc-files.json"
MOST_BYTES = 500_000_000  # of any file but a log


def bundled(folder: str) -> Path:
    """The installed ``codegen`` or ``plants`` folder."""
    try:
        return Path(str(resources.files(f"rtmpc._{folder}")))
    except ModuleNotFoundError:  # imported straight from a checkout
        return Path(__file__).parent.parent / folder


def read(path: PathLike, what: str, most: int = MOST_BYTES) -> bytes:
    """The bytes of a file that the user named, if they are at ``most`` so many."""
    if not isinstance(path, str | os.PathLike):
        raise Error(f"The {what} must be given as a path, but a {type(path).__name__} arrived.")
    try:
        with Path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            content = b"" if size > most else stream.read(size or most + 1)  # a pipe has no size
    except OSError as error:
        raise Error(f"Cannot read the {what} {path}: {error.strerror}.") from None
    if max(size, len(content)) > most:
        raise Error(f"The {what} {path} is larger than {most / 1e6:,.0f} MB, which is the limit.")
    return content


def check_archive(content: bytes, name: str, most: int = MOST_BYTES) -> list[str]:
    """The members of a zip archive, unless they unpack to too much. None, if it is damaged."""
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []
    if sum(member.file_size for member in members) > most:
        raise Error(f"{name} is damaged, or unpacks to more than {most / 1e6:,.0f} MB, the limit.")
    return [member.filename for member in members]


def unicode_encoding(content: bytes) -> str | None:
    """Which form of Unicode some text is in. None: it is in a legacy code page."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    top = content[:2000]
    for encoding, high, low in (
        ("utf-16-le", top[1::2], top[::2]),
        ("utf-16-be", top[::2], top[1::2]),
    ):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    try:  # in pieces, and a last letter may be cut off
        decoder = codecs.getincrementaldecoder("utf-8")()
        for start in range(0, len(content), 1 << 20):
            decoder.decode(content[start : start + (1 << 20)])
    except UnicodeDecodeError:
        return "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else None
    return "utf-8-sig"


def write(files: Mapping[Path, bytes]) -> None:
    """Replace files, in order, once all of their new contents are safely on disk."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{uuid.uuid4().hex}.tmp")
            with staged[path].open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def check_ours(folder: Path, names: Iterable[str]) -> None:
    """Refuse if one of these files exists and is not as rtmpc left it."""
    if folder.exists() and not folder.is_dir():
        raise Error(f"{folder} is a file. Choose a folder for the output.")
    listed = _manifest(folder)
    for name in names:
        if (folder / name).exists() and _digest_on_disk(folder / name) not in listed.get(name, []):
            why = "has been edited" if name in listed else "was not written by rtmpc"
            raise Error(
                f"{folder / name} {why}, so it is left alone and nothing was written. "
                "Move or delete it, or choose another output folder."
            )


def publish(folders: Mapping[Path, Mapping[str, bytes]], *, prune: Path | None = None) -> None:
    """Write generated files into output folders, after checking all of them.

    In the folder ``prune``, unedited files of an earlier run that this run lacks are removed.
    """
    during: dict[Path, bytes] = {}
    contents: dict[Path, bytes] = {}
    after: dict[Path, bytes] = {}
    stale: list[Path] = []
    for folder, files in folders.items():
        new = {name: [_digest(content)] for name, content in files.items()}
        check_ours(folder, [n for n in new if [_digest_on_disk(folder / n)] != new[n]])
        old = _manifest(folder)
        # Both versions are listed while files are being replaced, in case we are interrupted.
        during[folder / MANIFEST] = _encode(old | {n: old.get(n, []) + new[n] for n in new})
        contents |= {folder / name: content for name, content in files.items()}
        if folder == prune:
            stale = [
                folder / name
                for name in old.keys() - new.keys()
                if _digest_on_disk(folder / name) in old[name]
            ]
            old = {}
        after[folder / MANIFEST] = _encode(old | new)
    write(during | contents)
    for path in stale:
        path.unlink(missing_ok=True)
    write(after)


def _manifest(folder: Path) -> dict[str, list[str]]:
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())
        return {
            name: list(digests)
            for name, digests in listed.items()
            if (folder / name).resolve().is_relative_to(folder.resolve())
        }
    except (OSError, ValueError, AttributeError, TypeError):
        return {}  # with no record, every file counts as the user's


def _encode(listed: dict[str, list[str]]) -> bytes:
    return json.dumps(listed, indent=1, sort_keys=True).encode() + b"\n"


def _digest(content: bytes) -> str:
    # Version control may change line ends; that is no edit.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _digest_on_disk(path: Path) -> str | None:
    try:
        return _digest(path.read_bytes())
    except OSError:
        return None
