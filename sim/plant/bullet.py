"""PyBullet itself: imported without its banner, with a client of our own for each use."""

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
    """Hide what C code prints."""
    sys.stdout.flush()
    sys.stderr.flush()
    kept = [os.dup(1), os.dup(2)]
    with Path(os.devnull).open("w") as nowhere:
        try:
            os.dup2(nowhere.fileno(), 1)
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            for descriptor, original in enumerate(kept, 1):
                os.dup2(original, descriptor)
                os.close(original)


@cache
def pybullet() -> Any:
    try:
        with silenced():
            import pybullet
    except ImportError as error:
        raise InputError(
            f"PyBullet cannot be imported ({error}); see docs/install.md, or use --backend fast."
        ) from None
    return pybullet


class Client:
    """The `pybullet` module, bound to one physics client."""

    def __init__(self, window_options: str | None = None) -> None:
        module = pybullet()
        self.id = (
            module.connect(module.GUI, options=window_options) if window_options else module.connect(module.DIRECT)
        )

    def __getattr__(self, name: str) -> Any:
        value = getattr(pybullet(), name)
        if callable(value) and name != "error":
            value = partial(value, physicsClientId=self.id)
        setattr(self, name, value)
        return value

    def load(self, robot: Element, meshes: dict[str, str] | None = None) -> tuple[int, dict[str, int]]:
        """Load a URDF on a fixed base; return the body and its joints' indices by name."""
        with TemporaryDirectory() as folder:
            path = Path(folder) / "psm.urdf"
            for name, text in {path.name: to_text(robot), **(meshes or {})}.items():
                path.with_name(name).write_text(text, encoding="utf-8")
            body = self.loadURDF(str(path), useFixedBase=True, flags=self.URDF_USE_INERTIA_FROM_FILE)
        return body, {self.getJointInfo(body, i)[1].decode(): i for i in range(self.getNumJoints(body))}

    def close(self) -> None:
        if self.id >= 0:
            with suppress(self.error):
                self.disconnect()
            self.id = -1  # PyBullet gives the number to the next client
