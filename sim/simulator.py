"""A simulated arm to step by hand: from a notebook, a model-predictive controller or a learning loop."""

from abc import ABC, abstractmethod
from copy import deepcopy
from numbers import Real
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError
from ..common.limits import check_control_rate
from ..controllers import State
from ..models import Arm, Calibration, load_arm, load_calibration
from ..models.arm import joint_array, pose_array, streamed_joints
from ..models.geometry import JAW, LIMIT_OVERSHOOT
from ..models.maths.spatial import pose_from_seven
from ..scenarios.world import World, as_world
from .compiled.rollout import can_roll_out_in_lanes, roll_out_in_lanes
from .keywords import with_keyword_advice
from .loop import backend_for, simulated_backend
from .loop.backends import FastBackend
from .loop.simulated import COMMANDED, SimulatedBackend
from .plant.drives import DQ_AT, EFFORT_AT, Q_AT, check_world
from .plant.engine import ArmSetup, Engine
from .plant.imperfections import Imperfections
from .plant.integrator import FastEngine
from .plant.simulation import SimulatedArm, Simulation, Snapshot

_Q, _DQ, _EFFORT = (slice(start, start + 7) for start in (Q_AT, DQ_AT, EFFORT_AT))
_MAX_CATCH_UP = 0.2
"""The most time, in seconds, that `Simulator.synchronize` simulates to make up for control ticks that were missed."""


class ArmView(ABC):
    """The commands and the readings of one simulated arm, which a `Simulator` and an arm of a `Scene` share.

    Joint vectors have 7 entries, in the order of `arm.mechanism.joint_names`. Poses and forces are in the arm's own
    base frame, whose origin is a PSM's remote centre of motion (RCM), or an MTM's shoulder.

    On a `Simulator` each command lets one control period pass. On an arm of a `Scene` a command takes effect when the
    scene steps.
    """

    arm: Arm
    """The model of the arm to simulate, before `imperfections` add a payload or scale its masses and friction."""
    dt: float
    """The control period, in seconds."""
    imperfections: Imperfections
    """The ways in which the simulated arm differs from `arm`."""
    world: World
    """The surfaces and objects around the arm, and the external forces on its tip, in the arm's base frame."""
    calibration: Calibration | None
    """The model of the cable-drive error (the difference between measured and true joint positions), or None.

    On the `mujoco` backend the error shifts the simulated tool, and so affects what it touches. On other backends it
    does not affect contact.
    """
    _simulation: Simulation | None = None
    _number = 0

    @abstractmethod
    def _after_command(self, simulation: Simulation) -> State:
        """Do whatever follows a new command, such as stepping the simulation, and return the measured state."""

    def servo_jp(self, q: ArrayLike, dq: ArrayLike | None = None) -> State:
        """Command joint positions, and optionally velocities, to the arm's own position servo.

        Args:
            q: The (7,) joint positions, in rad (m for the insertion). The servo clips them to the joint limits.
            dq: The (7,) joint velocities, in rad/s (m/s for the insertion). They are zero by default.

        Returns:
            The measured state: on a `Simulator`, one control period later.

        Raises:
            InputError: A vector is not seven finite numbers, or the simulator has not been reset.
        """
        simulation = self._simulation or self._raise_not_reset()
        arm = simulation.arms[self._number]
        position = _joint_vector(q, "q")
        velocity = 0.0 if dq is None else _joint_vector(dq, "dq")
        arm.command[0], arm.command[1] = position, velocity
        arm.positions = True
        return self._after_command(simulation)

    def servo_jf(self, effort: ArrayLike) -> State:
        """Command joint efforts.

        Args:
            effort: The (7,) joint efforts, in N m (N for the insertion). The drives clip them to their limits.

        Returns:
            The measured state: on a `Simulator`, one control period later.

        Raises:
            InputError: `effort` is not seven finite numbers, or the simulator has not been reset.
        """
        simulation = self._simulation or self._raise_not_reset()
        arm = simulation.arms[self._number]
        arm.command[0] = _joint_vector(effort, "effort")
        arm.positions = False
        return self._after_command(simulation)

    def servo_cp(self, pose: ArrayLike, jaw: float | None = None) -> State:
        """Command a pose of the tip, by inverse kinematics and `servo_jp`.

        Roll angles that differ by a full revolution give the same pose. As on a dVRK, the one nearest to the present
        roll angle is chosen. So the roll joint stops at its limit, and does not spin back by a full revolution.

        Args:
            pose: The 4x4 pose of the tip in the base frame, with its position in m.
            jaw: The jaw's angle, in rad. By default the jaw keeps its last commanded angle; or its measured angle, if
                the last command was not a position.

        Returns:
            The measured state: on a `Simulator`, one control period later.

        Raises:
            LimitError: The pose is out of reach.
            InputError: `pose` is not a rigid pose, or the simulator has not been reset.
        """
        simulated = self._simulated
        measured_q = self.state.q
        self.arm.inverse_kinematics(pose, near=measured_q)  # called only to raise `LimitError` for a pose out of reach
        q = streamed_joints(self.arm, pose_array(pose), measured_q)
        if jaw is not None:
            self.arm.parameters.required_instrument("The argument `jaw`")
            q = np.r_[q[:JAW], jaw]
        elif self.arm.mechanism.takes_instrument and simulated.positions:
            q[JAW] = simulated.command[0, JAW]
        return self.servo_jp(q)

    def push(self, force: ArrayLike) -> None:
        """Apply an external force at the tip until it is changed.

        Args:
            force: The (3,) force, in N in the base frame.

        Raises:
            InputError: `force` is not three finite numbers, or the simulator has not been reset.
        """
        simulated = self._simulated
        force = finite_array(force, "force")
        if force.shape != (3,):
            raise InputError(f"force must be three numbers: x, y and z, in newtons; got shape {force.shape}.")
        simulated.push(force)

    @property
    def state(self) -> State:
        """The time and the joint positions, velocities and efforts that the sensors read after the last step."""
        simulation = self._simulation or self._raise_not_reset()
        measured = simulation.arms[self._number].measured
        return State(simulation.ticks * self.dt, measured[_Q], measured[_DQ], measured[_EFFORT])

    def measure(self) -> State:
        """Read the sensors again, with new noise, and return the state. Each step does this, so it is seldom needed."""
        self._simulated.measure()
        return self.state

    @property
    def contact_force(self) -> Array:
        """The (3,) force of surfaces and objects on the tool in the last physics step, in N in the base frame."""
        force = self._simulated.contact_force
        return np.zeros(3) if force is None else force.copy()

    @property
    def objects(self) -> dict[str, Array]:
        """The 4x4 pose of each movable object in the arm's base frame, by the object's name."""
        signals = self.signals()
        return {prop.name: pose_from_seven(signals[prop.signal]) for prop in self.world.loose}

    @property
    def grip_force(self) -> float:
        """The force with which each finger presses on what is between the fingers, in N."""
        return float(self.signals().get("grip_force", 0.0))

    def signals(self) -> dict[str, Array]:
        """Return the values that the engine would log now, under the names that a run's log has for them.

        There are always `tip`, `tip_rotation` and `rcm`. If the world has objects, there are also `true_q`, `give` (the
        tool's deflection), `grip_force` and the objects' poses. docs/formats.md describes each signal.
        """
        engine = self._simulated.engine
        return {name: rows[0] for name, rows in engine.tip_and_rcm(np.array([engine.link_poses()])).items()}

    @property
    def commanded_effort(self) -> Array:
        """The (7,) mean efforts that the amplifiers were asked for in the last period, in N m (N for the insertion).

        A dVRK reports these as the effort in `setpoint_js`.
        """
        return self._simulated.measured[COMMANDED]

    @property
    def _simulated(self) -> SimulatedArm:
        return (self._simulation or self._raise_not_reset()).arms[self._number]

    @staticmethod
    def _raise_not_reset() -> NoReturn:
        raise InputError(
            "The simulator has no state: call reset(q) first. `q` is the seven joint positions to start from."
        )


class Simulator(ArmView):
    """One simulated arm to step by hand: reset it, send a command, and get the next state.

    The servo and the motor amplifiers are simulated as in a run of a scenario, but no safety monitor stops the arm.

        with Simulator("identified", control_rate=500) as arm:
            state = arm.reset([0, 0, 0.12, 0, 0, 0, 0])
            while state.t < 1:
                state = arm.servo_jp([0.01, 0, 0.12, 0, 0, 0, 0])

    Each command lets one control period pass, and returns a new `State` that the caller may keep. A copy or a pickle of
    a simulator continues exactly as the original would, and independently of it.

    Args:
        arm: The arm to simulate: an `Arm`, a name such as "blender" or "identified", or an arm file.
        control_rate: The number of commands in each second of simulated time, in Hz, from 10 to 20,000.
        backend: The physics engine: "fast", "pybullet", "mujoco", `file.py:Class`, a subclass of `Engine`, or a
            simulated backend. The default is "fast", or "mujoco" in a world with objects.
        imperfections: The delay, noise, payload and other ways in which the simulated arm differs from `arm`.
        world: The surfaces, objects and pushes, in the arm's base frame.
        calibration: The model of the cable-drive error: a `Calibration`, a calibration file, or "berkeley". This error
            is the difference between measured and true joint positions. It affects the tool's contacts only on the
            "mujoco" backend.

    Raises:
        InputError: An argument has the wrong type or is out of range, a name is unknown, or a file cannot be read.
    """

    _last_synchronized: tuple[float, int] | None = None
    """The time of the last measurement that `synchronize` used, in seconds, and the simulation's tick at that call."""

    @with_keyword_advice(imperfections=Imperfections)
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
            raise InputError(
                f"`arm` must be a name, a file or an Arm object; got {type(arm).__name__}. Give a built-in name such "
                "as 'blender', or the path of an arm file."
            )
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
        """Start the simulation at time zero, with the drives holding the arm's weight.

        The noise starts again from its seed, and any force from `push` ends.

        Args:
            q: The (7,) joint positions, in rad (m for the insertion). A real arm can be recorded slightly past a limit,
                so a joint that is up to 0.02 rad (or 2 mm) past one starts on that limit.
            dq: The (7,) joint velocities, in rad/s (m/s for the insertion). They are zero by default.

        Returns:
            The state that is measured at time zero.

        Raises:
            LimitError: A joint is more than 0.02 rad (or 2 mm) past its limit.
            InputError: A vector is not seven finite numbers, the tool would start inside a surface or an object, or the
                engine cannot simulate the world.
        """
        q = _joint_vector(q, "q").astype(float)
        dq = np.zeros(7) if dq is None else _joint_vector(dq, "dq").astype(float)
        if (self.arm.outside_limits(q) > LIMIT_OVERSHOOT * self.arm.mechanism.joint_scale).any():
            raise LimitError(
                f"The arm cannot start there: {self.arm.describe_excess(q)}. Give reset() joint positions `q` that "
                "are within the joint limits."
            )
        q = q.clip(self.arm.lower, self.arm.upper)
        if self.world:
            check_world(self.world, self._plant, q[None], self.dt)
        self.close()
        self._start_at(q, dq).begin_stepping()
        return self.state

    def rollout(self, efforts: ArrayLike) -> tuple[Array, Array]:
        """Simulate many candidate sequences of efforts from the present state, and leave the simulator as it is.

        Each candidate gives what the same calls of `servo_jf` would: it goes through the delay, with the commands that
        are still pending, and through the effort limits, the amplifiers and the friction. All candidates get the sensor
        noise that the simulator would draw next; `Imperfections(noise_scale=0)` turns that off.

        On the "fast" backend, several candidates run at once in SIMD lanes. They are stepped one by one, which is far
        slower, on another backend, with a world or a push, or with a delay of 32 physics steps or more.

        Args:
            efforts: The (candidates, steps, 7) joint efforts, in N m (N for the insertion). A step is a control period.

        Returns:
            The measured joint positions and velocities after each step, as the pair (q, dq). Each is (candidates,
                steps, 7), in rad and rad/s (m and m/s for the insertion).

        Raises:
            InputError: `efforts` has another shape or is not finite, or the simulator has not been reset.
        """
        arm = self._simulated
        efforts = finite_array(efforts, "efforts")
        if efforts.ndim != 3 or efforts.shape[2] != 7:
            raise InputError(
                f"`efforts` must have the shape (candidates, steps, 7); got {efforts.shape}. For a single sequence of "
                "shape (steps, 7), pass efforts[None]."
            )
        if type(self._backend) is FastBackend and can_roll_out_in_lanes(arm.drives):
            return roll_out_in_lanes(arm, efforts)
        q, dq = np.empty((2, *efforts.shape))
        snapshot = self.get_state()
        for candidate, sequence in enumerate(efforts):
            try:
                for step, effort in enumerate(sequence):
                    _, q[candidate, step], dq[candidate, step], _ = self.servo_jf(effort)
            finally:
                self.set_state(snapshot)
        return q, dq

    def synchronize(self, state: State, weight: float = 1.0) -> None:
        """Correct the simulated joint positions and velocities with a measurement of another arm, real or simulated.

        This keeps a predictive controller's model in step with the arm that it controls. On each tick, call this with
        the measured state, plan with `rollout`, and give the chosen command to `servo_jf` too. The simulator then
        tracks what no sensor shows: the pending commands, the amplifiers' state and the friction's memory.

        A real arm's ticks are uneven. If `state.t` shows that ticks were missed since the last call, the last command
        is first held for that long. A measurement that repeats the time of the last one is ignored.

        Args:
            state: The measured state, as a controller's `step` gets it. Its `effort` is not used.
            weight: The fraction of the difference from the measurement to correct, above 0 and at most 1. A lower
                weight filters the sensor noise, and relies more on the model.

        Raises:
            InputError: `weight` is out of range, the state is not finite, the backend is not "fast", or the simulator
                has not been reset.
        """
        simulation = self._simulation or self._raise_not_reset()
        if simulation.setup.engine is not FastEngine:
            raise InputError("Only a simulator on the backend 'fast' can be synchronized. Make it with backend='fast'.")
        if not isinstance(state, State):
            raise InputError(
                "`synchronize` takes the whole measured state, as a controller's step gets it, and not its parts; got "
                f"{type(state).__name__}. To make one, write State(t, q, dq, effort)."
            )
        if not (isinstance(weight, Real) and 0 < float(weight) <= 1):
            raise InputError(f"`weight` must be above 0 and at most 1; got {weight!r}.")
        q, dq = _joint_vector(state.q, "state.q"), _joint_vector(state.dq, "state.dq")
        t = finite_array(state.t, "state.t").item()
        if self._last_synchronized:
            last_time, last_tick = self._last_synchronized
            if last_time - _MAX_CATCH_UP < t <= last_time:  # a much earlier time means that the clock has restarted
                return
            missed = (t - last_time) - (simulation.ticks - last_tick) * self.dt
            # A state that is published at its own rate can be half a period late without any tick being missed.
            for _ in range(int(min(missed, _MAX_CATCH_UP) / self.dt + 0.25)):
                self._after_command(simulation)
        self._last_synchronized = t, simulation.ticks
        predicted = self.state
        self._simulated.move_state(weight * (q - predicted.q), weight * (dq - predicted.dq))

    def get_state(self) -> Snapshot:
        """Return a snapshot of the whole simulation, from which `set_state` can continue.

        It has the time, and the state of the arm, the objects, the drives with their delayed commands, and the noise.

        Raises:
            InputError: The simulator has not been reset.
        """
        return (self._simulation or self._raise_not_reset()).get_state()

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot, exactly as the simulator that it was taken from would have.

        Args:
            snapshot: What `get_state` returned, on this simulator or on another with the same settings. No `reset` is
                needed first.

        Raises:
            InputError: The snapshot is from a simulator with other settings, or is not a snapshot.
        """
        if self._simulation:
            self._simulation.set_state(snapshot)
            if self._last_synchronized and snapshot.ticks < self._last_synchronized[1]:
                self._last_synchronized = None
            return
        start = snapshot.setup.arms[0].q if isinstance(snapshot, Snapshot) else np.array(self.arm.mechanism.home)
        try:
            self._start_at(start, np.zeros(7)).set_state(snapshot)
        except InputError:
            self.close()
            raise

    def change_backend(self, backend: str) -> None:
        """Continue from the present state with another physics engine. The drives and the time carry over.

        Args:
            backend: The new engine: "fast", "pybullet", "mujoco" or `file.py:Class`.

        Raises:
            InputError: The name is unknown, or the world has objects.
        """
        if self.world.solid:
            raise InputError(
                "The physics engine cannot be changed, because this world has objects or other arms, which only "
                "'mujoco' simulates. Keep that engine, or make a new Simulator whose world has none of them."
            )
        self._backend = simulated_backend(backend)
        if self._simulation:
            self._simulation.change_engine(self._backend.engine_class)
            self._backend.attach(self._simulation)

    def close(self) -> None:
        """Release the physics engine. `reset` starts a new one."""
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
        """Build and return a new simulation, with the arm at joint positions `q` and velocities `dq`."""
        arm = ArmSetup(self._plant, q, dq, self.world, self.calibration, self.imperfections)
        self._backend.build(arm, self.dt)
        self._last_synchronized = None
        self._simulation = self._backend.simulation
        return self._simulation

    def _after_command(self, simulation: Simulation) -> State:
        self._backend.step_simulation()
        return self.state


def _joint_vector(values: ArrayLike, name: str) -> Array:
    """Return `values` as one vector of seven finite numbers, or raise an `InputError` that calls it `name`."""
    array = joint_array(values, name)
    if array.ndim != 1:
        raise InputError(
            f"`{name}` must be one sample of 7 numbers, one for each joint; got shape {array.shape}. Pass a "
            "flat list or a one-dimensional array."
        )
    return array
