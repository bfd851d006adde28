"""A simulated arm to step by hand: from a notebook, a model-predictive controller or a learning loop."""

from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError
from ..common.limits import check_control_rate
from ..controllers import State
from ..models import Arm, Calibration, load_arm, load_calibration
from ..models.arm import joint_array
from ..models.geometry import SIZE, SLIGHTLY_PAST
from ..models.maths.spatial import pose_from_seven
from ..scenarios.world import World, as_world
from .loop import backend_for, simulated_backend
from .loop.simulated import COMMANDED, SimulatedBackend
from .plant.drives import DQ_AT, EFFORT_AT, Q_AT, SENSED_SIZE, check_world, hold_until_commanded
from .plant.engine import Engine
from .plant.imperfections import Imperfections

_Q, _DQ, _EFFORT = (slice(start, start + 7) for start in (Q_AT, DQ_AT, EFFORT_AT))


class Simulator:
    """Reset, send a command, get the state. The drives are those of a run; there is no safety monitor.

        with Simulator("identified", control_rate=500) as arm:
            state = arm.reset([0, 0, 0.12, 0, 0, 0, 0])
            while state.t < 1:
                state = arm.servo_jp([0.01, 0, 0.12, 0, 0, 0, 0])

    Vectors have 7 entries in the dVRK's order, in SI units. Each `State` is the caller's to keep. The backend is
    fast by default, and mujoco in a world with objects. Only there does a `calibration` move the tool that touches.
    """

    def __init__(
        self,
        arm: Arm | str | Path,
        *,
        control_rate: float = 1000.0,
        backend: SimulatedBackend | type[Engine] | str | None = None,
        imperfections: Imperfections | None = None,
        world: World | None = None,
        calibration: Calibration | str | Path | None = None,
    ) -> None:
        if not isinstance(arm, Arm | str | Path):
            raise InputError(f"arm must be a name, a file or an Arm; got {type(arm).__name__}.")
        if not isinstance(control_rate, int | float | np.integer | np.floating):
            raise InputError(f"control_rate must be a number, in Hz; got {control_rate!r}.")
        if not isinstance(imperfections, Imperfections | None):
            raise InputError(f"imperfections must be a psmlab.sim.Imperfections; got {type(imperfections).__name__}.")
        check_control_rate(control_rate)
        self.arm = arm if isinstance(arm, Arm) else load_arm(arm)
        """As it was given, before `imperfections`."""
        self.dt = 1 / float(control_rate)
        self.imperfections = imperfections or Imperfections()
        self.world = as_world(world)
        self._plant = self.imperfections.applied_to(self.arm)
        self.calibration = None if calibration is None else load_calibration(calibration)
        backend = backend_for(self.world, "fast") if backend is None else backend
        self._backend = backend if isinstance(backend, SimulatedBackend) else simulated_backend(backend)
        self._command = np.zeros((2, 7))
        self._first, self._second = self._command
        self._measured: Array | None = None

    def reset(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Start again at time zero, with the drives bearing the arm's weight. The noise starts again, and a push ends.

        A real arm can be recorded a little past a limit, so such a joint starts on that limit.
        """
        q, dq = _seven(q, "q").astype(float), np.zeros(7) if dq is None else _seven(dq, "dq").astype(float)
        if (self.arm.outside_limits(q) > SLIGHTLY_PAST * SIZE).any():
            raise LimitError(f"The arm cannot start there: {self.arm.describe_excess(q)}.")
        q = q.clip(self.arm.lower, self.arm.upper)
        if self.world:
            check_world(self.world, self._plant, q[None], self.dt)
        self.close()
        self._backend.place(self._plant, self.imperfections, self.dt, q, dq, self.world, self.calibration)
        hold_until_commanded(self._backend.drives)
        return self.measure()

    def measure(self) -> State:
        """Read the sensors. That begins a control period, so it is done once in each, by what steps the arm."""
        self._measured = measured = np.empty(SENSED_SIZE)
        self._backend.read_sensors(measured)
        return State(self._backend.ticks * self.dt, measured[_Q], measured[_DQ], measured[_EFFORT])

    def servo_jp(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Send the arm's own servo a position, which it clips to the joint limits, for one control period."""
        self._first[:], self._second[:] = _seven(q, "q"), 0.0 if dq is None else _seven(dq, "dq")
        return self._step(True)

    def servo_jf(self, effort: ArrayLike) -> State:
        """Command an effort, which the drives clip to their limits, for one control period."""
        self._first[:] = _seven(effort, "effort")
        return self._step(False)

    def push(self, force: ArrayLike) -> None:
        """Newtons at the tip, in the base frame, until changed."""
        if self._measured is None:
            raise _not_reset()
        if (force := finite_array(force, "force")).shape != (3,):
            raise InputError(f"force must be three numbers: x, y and z, in newtons; got shape {force.shape}.")
        self._backend.push(force)

    @property
    def contact_force(self) -> Array:
        """What surfaces and objects exerted on the tool in the last physics step: newtons, in the base frame."""
        if self._measured is None:
            raise _not_reset()
        return np.zeros(3) if self._backend.contact_force is None else self._backend.contact_force.copy()

    @property
    def objects(self) -> dict[str, Array]:
        """The 4x4 pose of each loose object, by its name."""
        signals = self.signals()
        return {prop.name: pose_from_seven(signals[prop.signal]) for prop in self.world.loose}

    @property
    def grip_force(self) -> float:
        """Newtons with which each finger presses on what is between them."""
        return float(self.signals().get("grip_force", 0.0))

    def signals(self) -> dict[str, Array]:
        """What the engine would log now, by the names of a run's log: `tip`, and among objects `true_q` and more."""
        if self._measured is None:
            raise _not_reset()
        engine = self._backend.engine
        return {name: rows[0] for name, rows in engine.tip_and_rcm(np.array([engine.link_poses()])).items()}

    @property
    def commanded_effort(self) -> Array:
        """What the amplifiers were asked for, on average, in the last period: the effort in `setpoint_js`."""
        if self._measured is None:
            raise _not_reset()
        return self._measured[COMMANDED]

    def change_backend(self, backend: str) -> None:
        """Go on from the present state with other rigid bodies. The drives, and the time, carry over."""
        if self.world.solid:
            raise InputError("A world with objects cannot change its engine.")
        old, new = self._backend, simulated_backend(backend)
        if self._measured is not None:
            new.place(self._plant, self.imperfections, self.dt, old.q, old.dq, calibration=self.calibration)
            new.take_drives(old.drives)
            new.ticks = old.ticks
            old.stop()
        self._backend = new

    def close(self) -> None:
        """Let go of the physics engine. `reset` starts a new one."""
        if self._measured is not None:
            self._measured = None
            self._backend.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _step(self, positions: bool) -> State:
        if self._measured is None:
            raise _not_reset()
        self._measured = measured = np.empty(SENSED_SIZE)
        self._backend.step(self._command, positions, measured)
        return State(self._backend.ticks * self.dt, measured[_Q], measured[_DQ], measured[_EFFORT])


def _seven(values: ArrayLike, name: str) -> Array:
    array = joint_array(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one sample of 7 numbers; got shape {array.shape}.")
    return array


def _not_reset() -> InputError:
    return InputError("The simulator has no state: call reset(q) first.")
