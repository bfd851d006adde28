"""The endoscope's pictures, from any thread and in any process.

An OpenGL context belongs to one thread, and a driver that has started does not survive a fork. So one thread of each
process does all its drawing; and a process that was forked after its parent had drawn has a helper process do it.
"""

import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import PsmlabError
from ...models import Arm
from ...scenarios import Endoscope, World
from .renderer import Images as Images
from .renderer import Renderer, labels_of

_numbers = count()


class Camera:
    """`arms` has each with its base. A picture takes their joints, the loose objects' poses and the ECM's joints."""

    def __init__(self, arms: Mapping[str, tuple[Arm, Array]], world: World, endoscope: Endoscope) -> None:
        self.endoscope, self.labels = endoscope, labels_of(arms, world)
        self._settings, self._number = (dict(arms), world, endoscope), next(_numbers)
        self._open()

    def images(self, joints: Sequence[Array], objects: Sequence[Array], scope: Array) -> Images:
        """All that the endoscope gives."""
        return Images(*self._draw("images", joints, objects, scope))

    def picture(self, joints: Sequence[Array], objects: Sequence[Array], scope: Array) -> NDArray[np.uint8]:
        """The left eye's colours alone."""
        return np.asarray(self._draw("picture", joints, objects, scope))

    def close(self) -> None:
        """Let go of the renderer."""
        self._closer()

    def _open(self) -> None:
        self._thread = _DrawingThread.of_this_process()
        self._thread.submit(self._number, "open", *self._settings).result()
        self._closer = weakref.finalize(self, self._thread.close_later, self._number)
        self._closer.atexit = False  # by then EGL has shut down

    def _draw(self, method: str, *moment: Any) -> Any:
        if self._thread.pid != os.getpid() or not self._closer.alive:
            self._open()
        return self._thread.submit(self._number, method, *moment).result()


class _Renderers:
    """The renderer of each camera, by its number."""

    def __init__(self) -> None:
        self._open: dict[int, Renderer] = {}

    def __call__(self, number: int, method: str, *arguments: Any) -> Any:
        if method == "open":
            self._open[number] = Renderer(*arguments)
            return None
        renderer = self._open.pop(number) if method == "close" else self._open[number]
        return getattr(renderer, method)(*arguments)


class _HelperProcess:
    """`_Renderers`, in a process that has a driver of its own. It ends when its standard input does."""

    def __init__(self) -> None:
        command = [sys.executable, "-c", f"from {__name__} import serve_as_helper; serve_as_helper()"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)

    def __call__(self, *request: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (OSError, EOFError):
            raise PsmlabError("The process that draws the endoscope's pictures has ended.") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def serve_as_helper() -> None:
    """The whole life of a helper process."""
    renderers, replies = _Renderers(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries' own messages must stay out of the pipe
    with suppress(EOFError, BrokenPipeError):
        while request := pickle.load(sys.stdin.buffer):
            try:
                answer = renderers(*request)
            except Exception as error:
                answer = error
            pickle.dump(answer, replies)
            replies.flush()
    os._exit(0)


class _DrawingThread:
    """The one thread of a process that draws."""

    _latest: "_DrawingThread | None" = None

    def __init__(self, forked_from: "_DrawingThread | None") -> None:
        self.pid, self._executor = os.getpid(), ThreadPoolExecutor(1, "psmlab-drawing")
        self._renderers = _HelperProcess() if forked_from else _Renderers()
        self._inherited = forked_from  # freeing the parent's contexts would call into the dead driver

    @classmethod
    def of_this_process(cls) -> "_DrawingThread":
        if cls._latest is None or cls._latest.pid != os.getpid():
            cls._latest = cls(cls._latest)
        return cls._latest

    def submit(self, number: int, method: str, *arguments: Any) -> Future[Any]:
        return self._executor.submit(self._renderers, number, method, *arguments)

    def close_later(self, number: int) -> None:
        """It must not wait, since the garbage collector may call it on the drawing thread itself."""
        if self.pid == os.getpid():
            with suppress(RuntimeError):  # the interpreter is shutting down
                self.submit(number, "close")
