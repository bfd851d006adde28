"""A view that runs in a process of its own, and both ends of the pipe to it.

The process is separate because PyBullet can abort its process, and because neither PyBullet nor a browser may stall a
run.
"""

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
_CLOSING_TIMEOUT = 1.5
"""The time, in seconds, that the browser view's server process gets to finish before it is killed.

It uses that time to show on the page that the view has ended.
"""


@dataclass(frozen=True)
class Web:
    """The address at which a view is served to a browser. If the port is taken, the next free one is used."""

    host: str = "127.0.0.1"
    """The host name or IP address to listen on. The default serves this machine alone.

    Any address other than loopback lets other machines see the view and use its controls, with no password.
    """
    port: int = 8080
    """The TCP port on which to serve the view. If it is taken, the next free one is used."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Return the address that a text such as the value of `--listen` gives.

        Args:
            text: PORT, HOST or HOST:PORT, as in "9000" or "0.0.0.0:9000". A part that is left out keeps its default.

        Returns:
            The address.

        Raises:
            InputError: The text has none of those forms, or the port is above 65535.
        """
        match = re.fullmatch(r"(?:(?P<host>[\w.-]*[a-zA-Z.][\w.-]*)(?::|$))?(?P<port>\d{1,5})?", text.strip(), re.ASCII)
        if not match or not match[0] or int(match["port"] or 0) > 65535:
            raise InputError(f"--listen takes PORT, HOST or HOST:PORT, as in 9000 or 0.0.0.0:9000; got '{text}'.")
        return cls(match["host"] or cls.host, int(match["port"] or cls.port))


class Window:
    """The handle of a view that runs in its own process: PyBullet's window, or a page in a browser.

    Args:
        layout: What the view shows, and its controls.
        web: The address at which to serve a page. With None, PyBullet's window opens.
        view: A (module name, argument) pair that selects a custom view. The module's `main` function is run in the new
            process, and the view is given the argument in place of `web`.

    Raises:
        InputError: The view cannot open, as with no display or no `web` extra.
    """

    def __init__(self, layout: Layout, web: Web | None = None, view: tuple[str, Any] | None = None) -> None:
        if web:
            require("viser", "web")
        elif not view and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError(f"There is no display to open a window on. {_ADVICE}")
        self.sliders = [slider.start for slider in layout.sliders]
        """The latest value of each slider, followed by the numbers of any handles."""
        self.layout = layout
        self.arm = layout.arm
        self.closed = False
        """Whether the view has been closed, by the user or by `close`."""
        self._frames: list[Frame] = []
        self._web = False
        self._ending = threading.Event()
        self._actions: queue.SimpleQueue[str] = queue.SimpleQueue()
        module, argument = view or (f"{__package__}.{'web.page' if web else 'bullet.drawing'}", web)
        command = [sys.executable, "-c", f"from {module} import main; main()"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        failure = "The view could not start." if web or view else "PyBullet could not open a window with OpenGL 3 here."
        greeting: str | InputError = InputError(failure if argument else f"{failure} {_ADVICE}")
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
        threading.Thread(target=self._exchange_messages, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def show(self, frame: Frame) -> None:
        """Give the view a `Frame`, the state to draw at one moment, and return at once.

        The view draws the newest one at its own pace.
        """
        self._frames[:] = [frame]

    def actions(self) -> list[str]:
        """Return the names of the user's requests since the last call, in order, such as "pause" for that button."""
        return [self._actions.get() for _ in range(self._actions.qsize())]

    def close(self) -> None:
        """Close the view, and end its process."""
        self.closed = True
        if self._web:  # give the page time to show that it has ended
            self._ending.set()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_CLOSING_TIMEOUT)
        self._process.kill()
        self._process.wait()

    def _exchange_messages(self) -> None:
        """Exchange messages with the view's process until the view ends. This runs in a background thread.

        Each message from the view has its sliders' values and the user's actions. The reply is the newest frame to
        draw, or None if there is no new one.

        An action is the name of a request that the user made with a button, key or slider, such as "pause". A frame
        (`Frame`) is everything that a view draws at one moment, such as joint positions and status text.
        """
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
    """The interface of an object that draws frames and reads the user's controls, such as PyBullet's window.

    It runs in a separate process, with which a `Window` in the main process exchanges messages through a pipe.

    A frame (`Frame`) is everything that a view draws at one moment, such as joint positions and status text.
    """

    greeting: str
    """A message to print for the user once the view is open, such as its address. It may be empty."""

    def draw(self, frame: Frame) -> None:
        """Draw `frame`, the state of the arms, objects and status text at one moment.

        The same `Frame` is given again for as long as there is no newer one.
        """

    def controls(self) -> tuple[list[float], list[str]]:
        """Return the sliders' values, and the names of the user's requests since the last call, such as "pause"."""


def run_view_process(
    open_view: Callable[[Layout, Any], View], rate: float, on_end: Callable[[Any], None] = lambda view: None
) -> None:
    """Run a view's process: open the view, draw its frames and report its controls, and then exit. This never returns.

    Args:
        open_view: A function that makes the view, from the layout and the argument that the `Window` sends.
        rate: How often the newest frame is drawn, in Hz.
        on_end: A function that gets the view when the `Window` has closed the pipe.
    """
    replies = os.fdopen(os.dup(1), "wb")
    frame: Frame | None = None
    os.dup2(2, 1)  # the libraries' own messages must stay out of the pipe
    view = None
    try:
        view = open_view(*receive(sys.stdin.buffer))
        send(replies, view.greeting)
        while True:
            began = time.monotonic()
            send(replies, view.controls())
            frame = receive(sys.stdin.buffer) or frame  # with no new frame, the last one is drawn again
            if frame:
                view.draw(frame)
            time.sleep(max(0.0, began + 1 / rate - time.monotonic()))
    except InputError as error:
        send(replies, error)
    except (EOFError, BrokenPipeError):  # the window's owner has finished with it
        if view:
            on_end(view)
    finally:
        os._exit(0)  # exit at once when the window or the pipe closes, as PyBullet's own shutdown can hang


def send(pipe: Any, message: Any) -> None:
    """Pickle a message into a binary pipe, and flush the pipe."""
    pipe.write(pickle.dumps(message))
    pipe.flush()


def receive(pipe: Any) -> Any:
    """Wait for the next pickled message on a binary pipe, and return it."""
    return pickle.load(pipe)
