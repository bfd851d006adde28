"""A view in a process of its own: PyBullet can abort its process, and neither it nor a browser may stall a run."""

import os
import pickle
import queue
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, Self

from ..common.errors import InputError
from ..common.extras import require
from .layout import QUIT, Frame, Layout
from .layout import Slider as Slider

_ADVICE = "To see a run without a window, use --web; or add --video out.gif to `psmlab run` or `psmlab replay`."
_FAREWELL = 1.5
"""Seconds that a page may take to say that it has ended."""


@dataclass(frozen=True)
class Web:
    """Where a view is served to a browser. If the port is taken, the next free one is used."""

    host: str = "127.0.0.1"
    """Any other than loopback lets other machines see the view, and use its controls."""
    port: int = 8080

    @classmethod
    def parse(cls, text: str) -> Self:
        """From PORT, HOST or HOST:PORT."""
        found = re.fullmatch(r"(?:(?P<host>[\w.-]*[a-zA-Z.][\w.-]*)(?::|$))?(?P<port>\d{1,5})?", text.strip(), re.ASCII)
        if not found or not found[0] or int(found["port"] or 0) > 65535:
            raise InputError(f"--listen takes PORT, HOST or HOST:PORT, as in 9000 or 0.0.0.0:9000; got '{text}'.")
        return cls(found["host"] or cls.host, int(found["port"] or cls.port))


class Window:
    """PyBullet's window, or a page on the `web`. `show` never waits: the newest frame is drawn at the view's pace."""

    def __init__(self, layout: Layout, web: Web | None = None, view: tuple[str, Any] | None = None) -> None:
        """`view` is the module of another kind of view, and what that takes in place of `web`."""
        if web:
            require("viser", "web")
        elif not view and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError(f"There is no display to open a window on. {_ADVICE}")
        self.sliders = [slider.start for slider in layout.sliders]
        self.layout, self.arm, self.closed = layout, layout.arm, False
        self._frames: list[Frame] = []
        self._web, self._ending = False, threading.Event()
        self._actions: queue.SimpleQueue[str] = queue.SimpleQueue()
        module, argument = view or (f"{__package__}.{'web.page' if web else 'bullet.drawing'}", web)
        command = [sys.executable, "-c", f"from {module} import main; main()"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        failure = "The view could not start." if web or view else "PyBullet could not open a window with OpenGL 3 here."
        greeting: str | InputError = InputError(f"{failure} {_ADVICE * (not argument)}".strip())
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            send(self._process.stdin, (layout, argument))
            greeting = receive(self._process.stdout)
        if isinstance(greeting, InputError):
            self.close()
            self._close_pipes()
            raise greeting
        if greeting:
            print(greeting, file=sys.stderr, flush=True)
        self._web = bool(web)
        threading.Thread(target=self._converse, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def show(self, frame: Frame) -> None:
        self._frames[:] = [frame]

    def actions(self) -> list[str]:
        """Those asked for since the last call."""
        return [self._actions.get() for _ in range(self._actions.qsize())]

    def close(self) -> None:
        self.closed = True
        if self._web:  # give its page the time to say so
            self._ending.set()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_FAREWELL)
        self._process.kill()
        self._process.wait()

    def _converse(self) -> None:
        """Take the sliders and the actions, and answer with a frame if there is a new one; until the view is gone."""
        actions: list[str] = []
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            while QUIT not in actions and (self._frames or not self._ending.is_set()):
                self.sliders, actions = receive(self._process.stdout)
                for action in actions:
                    self._actions.put(action)
                send(self._process.stdin, self._frames.pop() if self._frames else None)
        self._close_pipes()
        self.closed = True

    def _close_pipes(self) -> None:
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


class View(Protocol):
    """What runs at the other end of a `Window`."""

    greeting: str
    """What the user must be told, once it is open."""

    def draw(self, frame: Frame) -> None: ...

    def controls(self) -> tuple[list[float], list[str]]:
        """The sliders' values, and the actions since the last call."""


def answer_window(
    open_view: Callable[[Layout, Any], View], rate: float, on_end: Callable[[Any], None] = lambda view: None
) -> None:
    """The whole life of a view's process. It draws the newest frame `rate` times a second; `on_end` gets the view."""
    replies, frame = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # the libraries' own messages must stay out of the pipe
    view = None
    try:
        view = open_view(*receive(sys.stdin.buffer))
        send(replies, view.greeting)
        while True:
            began = time.monotonic()
            send(replies, view.controls())
            if frame := receive(sys.stdin.buffer) or frame:
                view.draw(frame)
            time.sleep(max(0.0, began + 1 / rate - time.monotonic()))
    except InputError as error:
        send(replies, error)
    except (EOFError, BrokenPipeError):  # the window's owner has finished with it
        if view:
            on_end(view)
    finally:
        os._exit(0)  # a closed window or pipe ends it; PyBullet's own shutdown can hang


def send(pipe: Any, message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def receive(pipe: Any) -> Any:
    return pickle.load(pipe)
