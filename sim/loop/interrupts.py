"""Turning Ctrl-C, SIGTERM and a closed terminal into one exception, which cannot interrupt the stopping of an arm."""

import signal
import threading
from types import FrameType
from typing import Any, Self


class Interrupted(BaseException):
    """The exception that `Interruption` raises for a signal.

    It does not derive from `Exception`, so that a user's `except Exception` cannot swallow it.
    """


class Interruption:
    """A context manager that handles SIGINT, SIGTERM and SIGHUP. It has an effect only on the main thread.

    Every such signal sets the attribute `reason` to a sentence that names it. If `armed` is true, the signal also
    raises `Interrupted` and sets `armed` to false, so that later signals raise nothing.
    """

    def __init__(self, armed: bool = True) -> None:
        self.armed = armed
        """Whether the next signal raises `Interrupted`."""
        self.reason = ""
        """A sentence that names the last signal, or "" if none has come."""
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # respect nohup
                    self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        self.reason = f"Interrupted by {'Ctrl-C' if number == signal.SIGINT else signal.Signals(number).name}."
        if self.armed:
            self.armed = False
            raise Interrupted(self.reason)
