"""The package's one exception, and its warnings."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class Error(Exception):
    """A mistake in what the user supplied. The message names the cause and the remedy."""


class RtmpcWarning(UserWarning):
    """The work went on, but the result deserves a second look."""


class UnstableDesign(RtmpcWarning):
    """A controller is unstable even on its own model."""


def warn(message: str, kind: type[RtmpcWarning] = RtmpcWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    known = list(known)
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {', '.join(known)}."


def choice(value: object, name: str, known: Iterable[str]) -> str:
    """``value``, if it is one of the ``known`` words."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise Error(f"Unknown {name} {value!r}. {suggestion(str(value), known)}")
    return value
