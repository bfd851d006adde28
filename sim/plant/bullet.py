"""Access to PyBullet, which is imported without its banner, and gets a separate physics client for each use."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree.ElementTree import Element

from ...common.errors import InputError
from ...models.urdf.urdf_writer import to_text


@contextmanager
def silenced() -> Iterator[None]:
    """Hide all that is written to standard output and standard error within the block, even by C code."""
    sys.stdout.flush()
    sys.stderr.flush()
    originals = [os.dup(1), os.dup(2)]
    with Path(os.devnull).open("w") as null_device:
        try:
            os.dup2(null_device.fileno(), 1)
            os.dup2(null_device.fileno(), 2)
            yield
        finally:
            for descriptor, original in enumerate(originals, 1):
                os.dup2(original, descriptor)
                os.close(original)


@cache
def pybullet() -> Any:
    """Import and return the `pybullet` module, without its banner. Raises `InputError` if it cannot be imported."""
    try:
        with silenced():
            import pybullet
    except ImportError as error:
        raise InputError(
            f"PyBullet cannot be imported ({error}); see docs/install.md, or use --backend fast."
        ) from None
    return pybullet


class Client:
    """The functions and constants of the `pybullet` module, bound to one physics client.

    With `window_options`, which are PyBullet's options for its GUI, the client opens a window. Otherwise it is
    headless.
    """

    def __init__(self, window_options: str | None = None) -> None:
        module = pybullet()
        if window_options:
            self.id = module.connect(module.GUI, options=window_options)
        else:
            self.id = module.connect(module.DIRECT)

    def __getattr__(self, name: str) -> Any:
        value = getattr(pybullet(), name)
        if callable(value) and name != "error":
            value = partial(value, physicsClientId=self.id)
        setattr(self, name, value)
        return value

    def load(self, robot: Element, meshes: dict[str, str] | None = None) -> tuple[int, dict[str, int]]:
        """Load the URDF `robot` on a fixed base, and return the body's id and the index of each joint by its name.

        `meshes` has the text of each mesh file that the URDF refers to, by the file's name.
        """
        with TemporaryDirectory() as folder:
            path = Path(folder) / "psm.urdf"
            for name, text in {path.name: to_text(robot), **(meshes or {})}.items():
                path.with_name(name).write_text(text, encoding="utf-8")
            body = self.loadURDF(str(path), useFixedBase=True, flags=self.URDF_USE_INERTIA_FROM_FILE)
        return body, {self.getJointInfo(body, i)[1].decode(): i for i in range(self.getNumJoints(body))}

    def close(self) -> None:
        """Disconnect the physics client. A second call does nothing."""
        if self.id >= 0:
            with suppress(self.error):
                self.disconnect()
            self.id = -1  # PyBullet reuses the old id for the next client
