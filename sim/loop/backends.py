"""The simulated backends, and how to find one by its name."""

import inspect
from collections.abc import Mapping

from ...common.errors import InputError, unknown_name
from ...files.python import absolute_class_name, load_class
from ...scenarios import World
from ..plant.bullet_arm import BulletArm
from ..plant.engine import Engine
from ..plant.integrator import FastEngine
from ..plant.mujoco_arm import MujocoArm
from .backend import Backend
from .simulated import SimulatedBackend

BackendLike = Backend | Mapping[str, Backend] | type[Engine] | str | None
"""The types that can specify a backend, which is the simulated or real arm that a run controls.

It may be a `Backend`, a dictionary with a `Backend` for each arm of a scene by the arm's name, a subclass of `Engine`,
or a name such as "fast". None selects the default.
"""


class PyBulletBackend(SimulatedBackend):
    """The default simulated backend, in which PyBullet moves the rigid bodies.

    It shares no code with psmlab's own dynamics, and so is an independent check of them. The tip and the RCM error are
    measured from PyBullet's own link poses.
    """

    name = BulletArm.name
    """The backend's name, "pybullet"."""
    engine_class = BulletArm
    """The engine that wraps PyBullet."""
    own_columns = BulletArm.pose_size + 7
    """The number of extra columns in the log: 14 for Bullet's link poses, and 7 for the commanded efforts."""


class FastBackend(SimulatedBackend):
    """The simulated backend with psmlab's own dynamics, in which the whole closed loop is compiled.

    It gives the same motion as `PyBulletBackend`, many times faster.
    """

    name = FastEngine.name
    """The backend's name, "fast"."""
    engine_class = FastEngine
    """The class of this backend's physics engine, `FastEngine`, which uses psmlab's own rigid-body dynamics."""
    own_columns = FastEngine.pose_size + 7
    """The number of extra columns in the log: 7 for the true joint positions, and 7 for the commanded efforts."""


BACKENDS: dict[str, type[SimulatedBackend | Engine]] = {
    "pybullet": PyBulletBackend,
    "fast": FastBackend,
    "mujoco": MujocoArm,
}
"""The class of each built-in simulated backend, or of its engine, by the backend's name."""


def backend_for(world: World | None, usual: str = "pybullet") -> str:
    """Choose the simulated backend for a world, for when the user names none.

    Args:
        world: The world to simulate, or None.
        usual: The name of the backend to use if the world has no objects and no other arms.

    Returns:
        "mujoco" if the world has objects or other arms, and otherwise `usual`.
    """
    return MujocoArm.name if world and world.solid else usual


def simulated_backend(name: str | type[Engine]) -> SimulatedBackend:
    """Make a simulated backend.

    Args:
        name: "pybullet", "fast" or "mujoco"; a subclass of `Engine`; or `file.py:Class`, for a class in a user's file.

    Returns:
        A new backend, which builds its simulation when a run starts.

    Raises:
        InputError: The name is unknown, the file cannot be loaded, or the class is not an engine with a `step`.
    """
    kind: type | None
    if isinstance(name, type):
        kind = name
    elif ".py:" in str(name):
        kind = load_class(name)
    else:
        kind = BACKENDS.get(str(name))
    if kind is None and isinstance(name, str):
        raise unknown_name("backend", name, BACKENDS)
    if kind is None or not issubclass(kind, Engine | SimulatedBackend) or inspect.isabstract(kind):
        raise InputError(
            "The backend must be a name such as 'fast', or a subclass of psmlab.sim.Engine that implements "
            f"step(); got {name!r}."
        )
    backend = SimulatedBackend(kind) if issubclass(kind, Engine) else kind()
    if isinstance(name, str) and ".py:" in name:
        backend.source = absolute_class_name(name)
    return backend
