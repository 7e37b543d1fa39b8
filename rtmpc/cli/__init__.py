"""The ``rtmpc`` command."""

import sys
import warnings
from typing import Any

from rtmpc.errors import Error, RtmpcWarning


def main() -> None:
    """Run a command. A user's mistake ends in a message and exit code 1, with no traceback."""
    from rtmpc.cli.commands import app

    usual = warnings.showwarning

    def show(message: Any, category: Any, *more: Any, **named: Any) -> None:
        if issubclass(category, RtmpcWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *more, **named)

    warnings.showwarning = show
    for stream in (sys.stdout, sys.stderr):  # a console's code page may lack a column's letters
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="rtmpc")
    except Error as error:
        sys.exit(f"Error: {error}")
