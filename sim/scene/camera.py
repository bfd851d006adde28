"""A scene's cameras, which can be used from any thread and in any process.

An OpenGL context belongs to one thread, and a driver that has started does not survive a fork. So one thread of each
process does all its drawing; and a process that was forked after its parent had drawn has a helper process do it.
"""

import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import PsmlabError, unknown_name
from ...models import Arm
from ...scenarios import Endoscope, Psm, World, WristCamera
from .randomisation import Randomisation
from .renderer import EYES, Renderer, Wrist, labels_of
from .renderer import CameraView as CameraView
from .renderer import Images as Images

_camera_numbers = count()


class Camera:
    """The renderer of a scene's pictures, through its endoscope and through any wrist cameras.

    `arms` has each arm, with the 4x4 pose of its base frame in the scene, by the arm's name. `world` is in the scene's
    frame, and `endoscope` has the camera's placement and optics. `meshes` is a copy of jhu-dvrk/dvrk_model whose CAD
    meshes draw the arms, or None. `wrists` has each wrist camera by its name. With a `randomisation`, `seed` draws the
    scene's looks and the errors of the cameras' poses.
    """

    def __init__(
        self,
        arms: Mapping[str, tuple[Arm, Array]],
        world: World,
        endoscope: Endoscope,
        meshes: Path | None = None,
        wrists: Mapping[str, Wrist] | None = None,
        randomisation: Randomisation | None = None,
        seed: int = 0,
    ) -> None:
        self.endoscope = endoscope
        self.labels = labels_of(arms, world)
        """The name for each value of an image's mask, as in `Images.labels`."""
        self._settings = (dict(arms), world, endoscope, meshes, dict(wrists or {}), randomisation, seed)
        self._number = next(_camera_numbers)
        self._open()

    def views(
        self, names: Mapping[str, bool], joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array
    ) -> dict[str, CameraView]:
        """Render what some cameras see, and return their views by their names.

        Args:
            names: For each camera to render, whether its depth and mask are wanted too. A name is "left", "right", or a
                key of `wrists`.
            joints: The (7,) joint positions of each arm.
            objects: The 4x4 pose of each loose object in the scene's frame.
            ecm_q: The (4,) joint positions of the endoscope's arm.
        """
        return dict(self._draw("views", dict(names), joints, objects, ecm_q))

    def images(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> Images:
        """Render both eyes' colour images, with the left eye's depth and mask. The arguments are as for `views`."""
        left, right = self.views({"left": True, "right": False}, joints, objects, ecm_q).values()
        assert left.depth is not None and left.mask is not None
        eyes = np.array([left.pose, right.pose])
        return Images(left.rgb, right.rgb, left.depth, left.mask, self.labels, left.lens.intrinsics, eyes)

    def picture(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> NDArray[np.uint8]:
        """Render only the left eye's (height, width, 3) RGB image. The arguments are as for `views`."""
        return self.views({"left": False}, joints, objects, ecm_q)["left"].rgb

    def close(self) -> None:
        """Free the camera's OpenGL renderer. If another image is requested later, a new renderer is opened."""
        self._closer()

    def _open(self) -> None:
        """Open a renderer on this process's drawing thread, to be closed when the camera is closed or collected."""
        self._thread = _DrawingThread.of_this_process()
        self._thread.submit(self._number, "open", *self._settings).result()
        self._closer = weakref.finalize(self, self._thread.close_later, self._number)
        self._closer.atexit = False  # do not close at exit, since EGL has shut down by then

    def _draw(self, method: str, *arguments: Any) -> Any:
        """Call the renderer's `method` on the drawing thread. After a fork or a `close`, open a new renderer first."""
        if self._thread.pid != os.getpid() or not self._closer.alive:
            self._open()
        return self._thread.submit(self._number, method, *arguments).result()


def wrists_named(names: Iterable[str], psms: Sequence[Psm], **optics: Any) -> dict[str, Wrist]:
    """Return the wrist cameras among the cameras called `names`, with any of their `optics` changed.

    "PSM2_wrist" is the camera on the arm PSM2 of `psms`, and "wrist" is that on the first arm. An arm with no camera of
    its own gets the default one. Raises `InputError` for a name that is neither of those, nor "left" or "right".
    """
    arm_numbers = {"wrist": 0} | {f"{psm.name}_wrist": k for k, psm in enumerate(psms)}
    wrists = {}
    for name in names:
        if name in arm_numbers:
            camera = psms[arm_numbers[name]].wrist_camera or WristCamera()
            wrists[name] = Wrist(arm_numbers[name], camera.replace(**optics))
        elif name not in EYES:
            raise unknown_name("camera", str(name), (*EYES, *arm_numbers))
    return wrists


class _Renderers:
    """A registry of the `Renderer` of each open `Camera`, by the unique number that a camera gets when it is made."""

    def __init__(self) -> None:
        self._open: dict[int, Renderer] = {}

    def __call__(self, number: int, method: str, *arguments: Any) -> Any:
        """Call `method` of the renderer of camera `number`.

        The method "open" makes that renderer, and "close" drops it.
        """
        if method == "open":
            self._open[number] = Renderer(*arguments)
            return None
        renderer = self._open.pop(number) if method == "close" else self._open[number]
        return getattr(renderer, method)(*arguments)


class _HelperProcess:
    """A stand-in for `_Renderers` that forwards each call to a new process, which has an OpenGL driver of its own.

    That process ends when its standard input closes.
    """

    def __init__(self) -> None:
        command = [sys.executable, "-c", f"from {__name__} import serve_as_helper; serve_as_helper()"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)

    def __call__(self, *request: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            reply = pickle.load(self._process.stdout)
        except (OSError, EOFError):
            raise PsmlabError(
                "The endoscope's image cannot be rendered: the helper process that draws it has ended unexpectedly. "
                "Look for its error message on standard error, and run the program again."
            ) from None
        if isinstance(reply, Exception):
            raise reply
        return reply


def serve_as_helper() -> None:
    """Render endoscope images for the parent process, until standard input closes, and then exit.

    This is the main function of the helper process that `_HelperProcess` starts. It reads pickled requests from
    standard input, and writes pickled replies to standard output.
    """
    renderers = _Renderers()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries' own messages must stay out of the pipe
    with suppress(EOFError, BrokenPipeError):
        while request := pickle.load(sys.stdin.buffer):
            try:
                reply = renderers(*request)
            except Exception as error:
                reply = error
            pickle.dump(reply, replies)
            replies.flush()
    os._exit(0)


class _DrawingThread:
    """The thread that renders all endoscope images of a process, since an OpenGL context belongs to one thread."""

    _latest: "_DrawingThread | None" = None

    def __init__(self, forked_from: "_DrawingThread | None") -> None:
        self.pid = os.getpid()
        self._executor = ThreadPoolExecutor(1, "psmlab-drawing")
        self._renderers = _HelperProcess() if forked_from else _Renderers()
        self._inherited = forked_from  # kept alive, since freeing the parent's contexts would call a dead driver

    @classmethod
    def of_this_process(cls) -> "_DrawingThread":
        """Return this process's drawing thread, and make one if there is none yet or the process has been forked."""
        if cls._latest is None or cls._latest.pid != os.getpid():
            cls._latest = cls(cls._latest)
        return cls._latest

    def submit(self, number: int, method: str, *arguments: Any) -> Future[Any]:
        """Queue a call of `method` on the renderer of camera `number`, and return the future of its result."""
        return self._executor.submit(self._renderers, number, method, *arguments)

    def close_later(self, number: int) -> None:
        """Queue the closing of the renderer of camera `number`.

        This must not wait for the result, since the garbage collector may call it on the drawing thread itself.
        """
        if self.pid == os.getpid():
            with suppress(RuntimeError):  # the interpreter is shutting down
                self.submit(number, "close")
