"""The simulated backends, by name."""

import inspect
from collections.abc import Mapping

from ...common.errors import InputError, unknown_name
from ...files.python import lasting_class_name, load_class
from ...scenarios import World
from ..plant.bullet_arm import BulletArm
from ..plant.engine import Engine
from ..plant.integrator import OwnBodies
from ..plant.mujoco_arm import MujocoArm
from .backend import Backend
from .simulated import SimulatedBackend

BackendLike = Backend | Mapping[str, Backend] | type[Engine] | str | None


class PyBulletBackend(SimulatedBackend):
    """The default, and the independent judge. The tip and the RCM are measured from PyBullet's own link poses."""

    name, engine_class, own_columns = BulletArm.name, BulletArm, BulletArm.pose_size + 7


class FastBackend(SimulatedBackend):
    """Gives the same motion many times sooner: our own dynamics, with the whole closed loop compiled."""

    name, engine_class, own_columns = OwnBodies.name, OwnBodies, OwnBodies.pose_size + 7


BACKENDS: dict[str, type[SimulatedBackend | Engine]] = {
    "pybullet": PyBulletBackend,
    "fast": FastBackend,
    "mujoco": MujocoArm,
}


def backend_for(world: World | None, usual: str = "pybullet") -> str:
    """The one to take where the user names none."""
    return MujocoArm.name if world and world.solid else usual


def simulated_backend(name: str | type[Engine]) -> SimulatedBackend:
    """By its name, from an engine's class, or from `file.py:Class`."""
    kind = name if isinstance(name, type) else load_class(name) if ".py:" in str(name) else BACKENDS.get(str(name))
    if kind is None and isinstance(name, str):
        raise unknown_name("backend", name, BACKENDS)
    if kind is None or not issubclass(kind, Engine | SimulatedBackend) or inspect.isabstract(kind):
        raise InputError(f"A backend is a name, or a subclass of psmlab.sim.Engine that has a step; got {name!r}.")
    backend = SimulatedBackend(kind) if issubclass(kind, Engine) else kind()
    if isinstance(name, str) and ".py:" in name:
        backend.source = lasting_class_name(name)
    return backend
