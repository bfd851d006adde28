"""A PyBullet window, in a process of its own: PyBullet can abort its process, and drawing can stall it."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...scenarios import World

_ADVICE = "To see a run without a window, add --video out.gif to `psmlab run` or `psmlab replay`."


class Slider(NamedTuple):
    label: str
    low: float
    high: float
    start: float


@dataclass(frozen=True)
class Layout:
    arm: Arm
    reference: Array | None = None
    sliders: tuple[Slider, ...] = ()
    actions: dict[str, str] = field(default_factory=dict)
    """The action for each key. Each also gets a button."""
    world: World = field(default_factory=World)
    calibrated: bool = False
    """Whether frames have a true trail too. Beads are slow to make once the window is drawing."""


class Frame(NamedTuple):
    q: Array
    trail: Array | None = None
    lines: tuple[str, ...] = ()
    true_trail: Array | None = None


class Window:
    """`show` never waits: the window draws the newest frame, at its own pace."""

    def __init__(self, layout: Layout) -> None:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError(f"There is no display to open a window on. {_ADVICE}")
        self.sliders = [slider.start for slider in layout.sliders]
        self.arm, self.closed = layout.arm, False
        self._frame: Frame | None = None
        self._actions: queue.SimpleQueue[str] = queue.SimpleQueue()
        command = [sys.executable, "-c", f"from {__package__}.drawing import main; main()"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
        if not self._exchange(layout):
            self.close()
            raise InputError(f"PyBullet could not open a window with OpenGL 3 on this display. {_ADVICE}")
        threading.Thread(target=self._converse, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def show(self, frame: Frame) -> None:
        self._frame = frame

    def actions(self) -> list[str]:
        """Those asked for since the last call."""
        return [self._actions.get() for _ in range(self._actions.qsize())]

    def close(self) -> None:
        self.closed = True
        self._process.kill()
        self._process.wait()

    def _converse(self) -> None:
        while self._exchange(self._frame):
            pass
        self.closed = True

    def _exchange(self, message: Any) -> bool:
        """Send a message; take the sliders and actions that come back. False once the window is gone."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            send(self._process.stdin, message)
            self.sliders, actions = receive(self._process.stdout)
            for action in actions:
                self._actions.put(action)
            if "quit" not in actions:
                return True
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]
        return False


def send(pipe: Any, message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def receive(pipe: Any) -> Any:
    return pickle.load(pipe)
