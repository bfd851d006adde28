"""Members that released classes had. Each class here is mixed into the one that it is named after."""

import math
from operator import attrgetter
from pkgutil import resolve_name
from typing import Any

from ..errors import InputError


def _forward(cls: type, owner: str, names: str) -> None:
    """Add properties to `cls`, so that reading or writing `instance.name` reaches `instance.<owner>.name`.

    `names` has the properties' names, separated by spaces. `owner` is the name of an attribute, and may be dotted.
    """
    for name in names.split():

        def assign(self: Any, value: Any, name: str = name) -> None:
            setattr(attrgetter(owner)(self), name, value)

        setattr(cls, name, property(attrgetter(f"{owner}.{name}"), assign))


class ReleasedLoop:
    """A mixin that gives the control loop `Loop` the attributes and methods that it had in an earlier release.

    In that release a `Loop` ran a single arm, and had members such as `controller` and `signals` itself. This mixin
    forwards them to the loop's first arm, which is the arm that callbacks were given in a scene of several arms.
    """

    @property
    def others(self: Any) -> Any:
        return self.arms[1:]

    def signals(self: Any, part: slice) -> Any:
        return self.first.signals(part)

    def motion(self: Any, seconds: float = math.inf) -> Any:
        return self.first.motion(seconds)

    def notes(self: Any) -> Any:
        return self.first.notes()

    def settings(self: Any) -> Any:
        return self.first.settings()

    def log_before_start(self: Any) -> Any:
        return self.first.backend.log_before_start()

    @staticmethod
    def suits(backend: Any) -> bool:
        return True


_forward(ReleasedLoop, "first", "experiment backend path rows positions controller monitor gain_changes")


class ReleasedSimulatedBackend:
    """A mixin that gives simulated backends the attributes and methods that they had in an earlier release.

    In that release a backend held its arm's state, such as `q` and `dq`, and a program could advance it by calling
    `step`.
    """

    def __init_subclass__(cls: Any) -> None:
        """Make a backend subclass that is defined outside psmlab advance its simulation by calling its `step` method.

        In an earlier release, a `Simulator` advanced its backend by calling `step`. So a user's subclass may override
        `step`, and expect the override to be called.
        """
        if not cls.__module__.startswith("psmlab."):
            cls.step_simulation = ReleasedSimulatedBackend._step_as_released

    def _step_as_released(self: Any) -> None:
        arm = self.simulated_arm
        arm.measured = arm.measured.copy()
        self.step(arm.command, arm.positions, arm.measured)

    def place(
        self: Any,
        plant: Any,
        imperfections: Any,
        period: float,
        q: Any,
        dq: Any,
        world: Any = None,
        calibration: Any = None,
    ) -> None:
        world = world or resolve_name("psmlab.scenarios:World")()
        self.build(
            resolve_name("psmlab.sim.plant.engine:ArmSetup")(plant, q, dq, world, calibration, imperfections), period
        )

    def draws(self: Any, *count: int) -> Any:
        return self.simulated_arm.draws(*count)

    def push(self: Any, force: Any) -> None:
        self.simulated_arm.push(force)
        self.contact_force = self.simulated_arm.contact_force

    def read_sensors(self: Any, measured: Any) -> None:
        self.simulated_arm.read_sensors(measured)

    def sense(self: Any, row: Any) -> None:
        row[0] = self.ticks * self.period
        self.read_sensors(row[resolve_name("psmlab.sim.loop.backend:MEASURED")])

    def step(self: Any, command: Any, positions: bool, measured: Any) -> None:
        self.servo(command, positions)
        self.read_sensors(measured)

    def around_python(self: Any, monitor: Any, path: Any, rows: Any, command: Any, seen: Any) -> Any:
        self._batches = resolve_name("psmlab.sim.compiled.batches:CompiledBatches")(self, path)
        return self._batches.around_python(monitor, rows, command, seen)

    @property
    def plant(self: Any) -> Any:
        return self.simulation.setup.arms[self.number].arm


_forward(ReleasedSimulatedBackend, "simulated_arm", "engine drives q dq")
_forward(ReleasedSimulatedBackend, "simulation", "ticks")
_forward(ReleasedSimulatedBackend, "simulation.setup", "period")


class ReleasedSceneArm:
    """A mixin that makes `isinstance(arm, Simulator)` true for one arm of a simulated multi-arm scene.

    Programs written for an earlier release rely on that. Unlike a real `Simulator`, such an arm refuses `reset` and
    `change_backend` with an `InputError`, and its `close` does nothing.
    """

    def __init_subclass__(cls) -> None:
        resolve_name("psmlab.sim.simulator:Simulator").register(cls)

    def reset(self, q: Any, dq: Any = None) -> Any:
        raise InputError(
            "One arm of a scene cannot start again by itself: reset the scene. Call reset() on the "
            "simulator of the whole scene, and not on one of its arms."
        )

    def change_backend(self, backend: str) -> None:
        raise InputError(
            "One arm of a scene cannot change its engine: a scene is simulated in mujoco. Leave out the "
            "call to change_backend(), or simulate the arm alone with a `Simulator`."
        )

    def close(self) -> None:
        pass
