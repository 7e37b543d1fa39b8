"""Making sure of a last action, however a block of work ends."""

import signal
import threading
from collections.abc import Callable
from typing import Any

_SIGNALS = [
    vars(signal)[n] for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if n in vars(signal)
]


class _Signalled(BaseException):
    pass


def guarded(work: Callable[[Callable[[], bool]], None], last: Callable[[], None]) -> None:
    """Run ``work`` and then ``last``, which no signal interrupts.

    A signal that ends the work is raised again after that, so it has its usual effect. ``work``
    gets a function that says whether one came, in case the user's code swallows the exception.
    """
    came: list[int] = []
    closing = False

    def handle(number: int, frame: Any) -> None:
        came.append(number)
        if len(came) == 1 and not closing:
            raise _Signalled

    usual: dict[int, Any] = {}
    try:
        try:
            try:
                if threading.current_thread() is threading.main_thread():
                    for number in _SIGNALS:
                        if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                            usual[number] = handler
                            signal.signal(number, handle)
                work(lambda: bool(came))
            finally:
                closing = True
        except _Signalled:
            pass
        finally:
            last()
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(came):
            signal.raise_signal(number)
