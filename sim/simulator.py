"""A simulated arm to step by hand: from a notebook, a model-predictive controller or a learning loop."""

from abc import ABC, abstractmethod
from copy import deepcopy
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError
from ..common.limits import check_control_rate
from ..controllers import State
from ..models import Arm, Calibration, load_arm, load_calibration
from ..models.arm import joint_array, pose_array
from ..models.geometry import HOME, JAW, SIZE, SLIGHTLY_PAST
from ..models.maths.closed_form import solve_on_nearest_turn
from ..models.maths.spatial import pose_from_seven
from ..scenarios.world import World, as_world
from .loop import backend_for, simulated_backend
from .loop.simulated import COMMANDED, SimulatedBackend
from .plant.drives import DQ_AT, EFFORT_AT, Q_AT, check_world
from .plant.engine import ArmSetup, Engine
from .plant.imperfections import Imperfections
from .plant.simulation import SimulatedArm, Simulation, Snapshot

_Q, _DQ, _EFFORT = (slice(start, start + 7) for start in (Q_AT, DQ_AT, EFFORT_AT))


class ArmView(ABC):
    """The commands and the readings of one simulated arm, which a `Simulator` and an arm of a `Scene` share.

    Vectors have 7 entries in the dVRK's order, in SI units. Poses and forces are in the arm's own base frame.
    """

    arm: Arm
    """As it was given, before `imperfections`."""
    dt: float
    """The control period, in seconds."""
    imperfections: Imperfections
    world: World
    calibration: Calibration | None
    _simulation: Simulation | None = None
    _number = 0

    @abstractmethod
    def _obey(self, simulation: Simulation) -> State:
        """Do what follows a new command, and return the state."""

    def servo_jp(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Send the arm's own servo a position, which it clips to the joint limits, and a velocity."""
        simulation = self._simulation or self._refuse()
        arm = simulation.arms[self._number]
        arm.command[0], arm.command[1] = _seven(q, "q"), 0.0 if dq is None else _seven(dq, "dq")
        arm.positions = True
        return self._obey(simulation)

    def servo_jf(self, effort: ArrayLike) -> State:
        """Command an effort, which the drives clip to their limits."""
        simulation = self._simulation or self._refuse()
        arm = simulation.arms[self._number]
        arm.command[0], arm.positions = _seven(effort, "effort"), False
        return self._obey(simulation)

    def servo_cp(self, pose: ArrayLike, jaw: float | None = None) -> State:
        """`servo_jp`, for the tip's 4x4 pose and the jaw's angle. A pose that is out of reach is refused.

        By default the jaw keeps its last command; or its measured angle, if that command was no position. As on a
        dVRK, the roll keeps to the nearest turn. So it stops at its limit, and does not spin back.
        """
        simulated, now = self._simulated, self.state.q
        self.arm.inverse_kinematics(pose, near=now)  # for its refusal
        q = solve_on_nearest_turn(self.arm.model, pose_array(pose), now)
        if jaw is None:
            jaw = simulated.command[0, JAW] if simulated.positions else now[JAW]
        return self.servo_jp(np.r_[q[:JAW], jaw])

    def push(self, force: ArrayLike) -> None:
        """Apply a force at the tip, in newtons, until it is changed."""
        simulated = self._simulated
        if (force := finite_array(force, "force")).shape != (3,):
            raise InputError(f"force must be three numbers: x, y and z, in newtons; got shape {force.shape}.")
        simulated.push(force)

    @property
    def state(self) -> State:
        """What the sensors read after the last step."""
        simulation = self._simulation or self._refuse()
        measured = simulation.arms[self._number].measured
        return State(simulation.ticks * self.dt, measured[_Q], measured[_DQ], measured[_EFFORT])

    def measure(self) -> State:
        """Read the sensors again, with new noise. Each step does this, so there is seldom a need."""
        self._simulated.measure()
        return self.state

    @property
    def contact_force(self) -> Array:
        """What surfaces and objects exerted on the tool in the last physics step, in newtons."""
        force = self._simulated.contact_force
        return np.zeros(3) if force is None else force.copy()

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
        engine = self._simulated.engine
        return {name: rows[0] for name, rows in engine.tip_and_rcm(np.array([engine.link_poses()])).items()}

    @property
    def commanded_effort(self) -> Array:
        """What the amplifiers were asked for, on average, in the last period: the effort in `setpoint_js`."""
        return self._simulated.measured[COMMANDED]

    @property
    def _simulated(self) -> SimulatedArm:
        return (self._simulation or self._refuse()).arms[self._number]

    @staticmethod
    def _refuse() -> NoReturn:
        raise InputError("The simulator has no state: call reset(q) first.")


class Simulator(ArmView):
    """Reset, send a command, get the state. The drives are those of a run; there is no safety monitor.

        with Simulator("identified", control_rate=500) as arm:
            state = arm.reset([0, 0, 0.12, 0, 0, 0, 0])
            while state.t < 1:
                state = arm.servo_jp([0.01, 0, 0.12, 0, 0, 0, 0])

    Each command lets one control period pass, and each `State` is the caller's to keep. The backend is fast by
    default, and mujoco in a world with objects. Only there does a `calibration` move the tool that touches.
    A copy or a pickle of a simulator goes on exactly as the original would, and independently of it.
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
        self.dt = 1 / float(control_rate)
        self.imperfections = imperfections or Imperfections()
        self.world = as_world(world)
        self._plant = self.imperfections.applied_to(self.arm)
        self.calibration = None if calibration is None else load_calibration(calibration)
        backend = backend_for(self.world, "fast") if backend is None else backend
        self._backend = backend if isinstance(backend, SimulatedBackend) else simulated_backend(backend)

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
        self._start_at(q, dq).begin_stepping()
        return self.state

    def get_state(self) -> Snapshot:
        """Return a snapshot of the time, the bodies, the objects, the drives with their delay, and the noise."""
        return (self._simulation or self._refuse()).get_state()

    def set_state(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot, exactly as the simulator that it was taken from would have.

        That may be another simulator with the same settings. Any other raises `InputError`.
        """
        if self._simulation:
            self._simulation.set_state(snapshot)
            return
        start = snapshot.setup.arms[0].q if isinstance(snapshot, Snapshot) else np.array(HOME)
        try:
            self._start_at(start, np.zeros(7)).set_state(snapshot)
        except InputError:
            self.close()
            raise

    def change_backend(self, backend: str) -> None:
        """Go on from the present state with other rigid bodies. The drives, and the time, carry over."""
        if self.world.solid:
            raise InputError("A world with objects cannot change its engine.")
        self._backend = simulated_backend(backend)
        if self._simulation:
            self._simulation.change_engine(self._backend.engine_class)
            self._backend.attach(self._simulation)

    def close(self) -> None:
        """Let go of the physics engine. `reset` starts a new one."""
        if self._simulation:
            self._simulation.close()
            self._simulation = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Self:
        return deepcopy(self)

    def _start_at(self, q: Array, dq: Array) -> Simulation:
        arm = ArmSetup(self._plant, q, dq, self.world, self.calibration, self.imperfections)
        self._backend.build(arm, self.dt)
        self._simulation = self._backend.simulation
        return self._simulation

    def _obey(self, simulation: Simulation) -> State:
        self._backend.step_simulation()
        return self.state


def _seven(values: ArrayLike, name: str) -> Array:
    array = joint_array(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one sample of 7 numbers; got shape {array.shape}.")
    return array
