"""The simulated backends, by name."""

import inspect
from collections.abc import Iterator

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...common.jit import Record
from ...controllers.base import Law
from ...files.python import lasting_class_name, load_class
from ...scenarios import Trajectory, World
from ..plant.bullet_arm import BulletArm
from ..plant.engine import Engine
from ..plant.integrator import OwnBodies
from ..plant.mujoco_arm import MujocoArm
from .backend import Backend
from .compiled_loop import Batch, Control, Plant, around_a_controller, one_period, with_own_dynamics
from .simulated import SimulatedBackend

BackendLike = Backend | type[Engine] | str | None


class PyBulletBackend(SimulatedBackend):
    """The default, and the independent judge. The tip and the RCM are measured from PyBullet's own link poses."""

    name, engine_class, own_columns = BulletArm.name, BulletArm, BulletArm.pose_size + 7


class FastBackend(SimulatedBackend):
    """Gives the same motion many times sooner: our own dynamics, with the whole closed loop compiled."""

    name, engine_class, own_columns = OwnBodies.name, OwnBodies, OwnBodies.pose_size + 7

    def step(self, command: Array, positions: bool, measured: Array) -> None:
        one_period(self.plant.model, self.drives, command, positions, self.q, self.dq, self.draws(), measured)
        self.ticks += 1

    def around_python(
        self, monitor: Record, path: Trajectory, rows: Array, command: Array, seen: Array
    ) -> Iterator[int] | None:
        if type(self) is not FastBackend:  # a subclass may have a `servo` of its own
            return None
        self._in_use = self._batch(path, rows)  # a compiled generator keeps none of its arguments alive
        return around_a_controller(monitor.array, command, self.period, *self._in_use, seen)

    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int:
        count, cause = with_own_dynamics(law, control, plant, batch)
        self.ticks += count
        return cause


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
