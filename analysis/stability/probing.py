"""Pulse and step experiments on a control loop about one pose, which treat the controller as a black box.

Friction is taken out of the arm, as it would hide a small oscillation. It is also taken out of the controller's model,
as there is then none to compensate. Sensor noise and the encoders' quantisation are off too.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple, cast

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...common.jit import Record
from ...common.lanes import SIMD_WIDTH
from ...controllers import InverseKinematics
from ...controllers.scaling import effective_inertia
from ...files.python import describe_exception
from ...models import Arm
from ...models.geometry import JOINT_SCALE
from ...scenarios import Trajectory
from ...sim import Backend, Experiment, FastBackend, SafetyLimits
from ...sim.compiled.batched_loop import BatchedLoop, batch_key
from ...sim.loop import Loop, simulated_backend
from ...sim.loop.backend import COMMAND, DQ, Q
from ...sim.loop.monitor import safety_stop_for
from ...sim.loop.simulated import COMMANDED, SimulatedBackend
from ...sim.plant.drives import MAX_PHYSICS_STEP, send_pulse, trim
from ...sim.plant.linearized import LinearizedEngine
from .slow_poles import decays_slowly, growing_pole

MAX_DECAY_TIME = 12.0
"""The longest time that a transient response may take to die away, in seconds."""
STEP_SIZE = 1e-4 * JOINT_SCALE
"""The size of the test step in each joint's reference position, in rad (m for the insertion).

The step is so small that any smooth control law responds to it linearly.
"""
_PULSE_SPEED = 1e-3 * JOINT_SCALE
"""The speed that an effort pulse gives each joint, in rad/s (m/s for the insertion).

The pulse is small, so that any smooth control law acts linearly.
"""
_CHUNK_SECONDS = 0.2
"""The simulated time between two checks of whether a response has died away or diverged, in seconds."""
_DIVERGED_SPEED = 0.1
"""The joint speed above which the response to a test pulse or step counts as diverged.

The unit is rad/s, or 0.1 m/s for the insertion. The value is 100 times the speed that a test pulse gives a joint.
"""
_DECAYED_FRACTION = 0.1
"""The fraction of its peak joint speed below which a test response must be when simulation time runs out.

A response to a test pulse or step that is still moving then counts as stable if it is below this fraction. Otherwise it
counts as unstable.
"""
_NOISE_FREE = {"encoders": False, "velocity_noise": 0.0, "noise_scale": 0.0}
# `Experiment.plant` already includes these three, so they must not be applied a second time.
_NOISE_FREE |= {"payload": 0.0, "mass_scale": 1.0, "friction_scale": 1.0}
_RESPONSE_COLUMNS = Q, DQ, COMMAND, COMMANDED
"""The columns of the control loop's log that fill the fields of a `TransientResponse`, in the fields' order."""
SAFETY_DISABLED = SafetyLimits(enabled=False)
"""Safety limits that are switched off, so that only divergence or an invalid command stops a run."""
_TAIL_SECONDS = 6.0
"""How long the response to a test pulse or step is recorded to reveal a slowly growing mode, in seconds."""
_LONG_TAIL_SECONDS = 40.0
"""How long a test pulse or step is simulated if the control loop's response decays slowly, in seconds.

The extra time is needed because a slowly decaying mode can hide a growing one.
"""
_NEGLIGIBLE_FRACTION = 1e-11
"""The fraction of its peak speed below which a transient response has vanished completely.

A response that is being recorded to look for slowly growing modes is cut short once it is this small.
"""


class Unstable(PsmlabError):
    """The error raised if a small test pulse or step makes a frictionless control loop diverge, or never settle."""

    def __init__(self, joint: int, seconds: float, rate: float | None = None) -> None:
        super().__init__(joint, seconds, rate)
        self.joint = joint
        """The index of the joint in which the disturbance was largest."""
        self.seconds = seconds
        """The simulated time that the instability took to show, in seconds."""
        self.rate = rate
        """The growth rate of a pole that is too slow to be seen directly, in 1/s, or None for any other instability."""


@dataclass(frozen=True)
class TransientResponse:
    """A loop's transient response to a pulse or a step, as the difference from the undisturbed loop.

    Every field has shape (ticks, 7), and starts on the tick of the pulse or the step.
    """

    q: Array
    """The (ticks, 7) change in the joint positions that a test pulse or step causes, in rad (m for the insertion)."""
    dq: Array
    """The (ticks, 7) change in the joint velocities that a test pulse or step causes.

    The unit is rad/s (m/s for the insertion).
    """
    command: Array
    """The (ticks, 7) change in the controller's output that a test pulse or step causes.

    The output is joint efforts for an effort controller, and joint positions for a position controller.
    """
    commanded_effort: Array
    """The (ticks, 7) change that a test pulse or step causes in the efforts asked of the motor amplifiers.

    The unit is N m (N for the insertion).
    """


class _Excitation(NamedTuple):
    """The input of one test of a control loop: a pulse of effort, or a step of the reference position."""

    pulse: Array | None = None
    """The 7 efforts that are added for one control period, in N m (N for the insertion), or None for no pulse."""
    step: Array = np.zeros(7)
    """The jump that a test applies to each of the 7 joints' reference positions, in rad (m for the insertion)."""


class _SingleLoop:
    """A wrapper that lets one control loop be used like a `BatchedLoop`, which simulates several loops at once.

    The wrapped loop's reference is held at the joint positions `goal`.
    """

    def __init__(self, loop: Loop, goal: Array) -> None:
        self._loop = loop
        self._arm = loop.first
        self._goal = goal
        self.count = loop.count

    def drives(self, _lane: int) -> Record:
        """Return the structured record that holds the state of the simulated arm's motor drives.

        `_lane` is ignored. In a `BatchedLoop` it selects one of several control loops, but here there is only one.
        """
        return cast(SimulatedBackend, self._arm.backend).simulated_arm.drives

    def stopped(self) -> dict[int, Record]:
        """Return `{0: the safety monitor's state}` if that monitor has aborted the control loop, or else `{}`.

        The key is the loop's index, which is always 0 because only one loop is wrapped.
        """
        return {0: self._arm.monitor} if self._arm.monitor.cause else {}

    def advance(self, ticks: int) -> Array:
        """Run the control loop for the next `ticks` control periods, and return the rows that they add to its log.

        The shape is (ticks, log columns, 1). The last axis counts control loops, as it does for a `BatchedLoop`.
        """
        arm = self._arm
        batch = slice(self.count, self.count + ticks)
        arm.path.q[batch] = self._goal
        self.count = min(batch.stop, len(arm.rows))
        try:
            self._loop.advance()
        except SafetyStop:
            if not arm.monitor.cause:  # not the monitor's stop: the controller did not return seven numbers
                raise
        return arm.rows[batch, :, None]


class Probe:
    """A simulated control loop at rest in one pose, to which small test pulses and steps are applied.

    Call `close` when done. The methods that apply a pulse or a step raise `Unstable` if the arm's response grows or
    does not die away.

    Args:
        experiment: The controller, gains, arm, control rate and delay to measure. Its scenario is not used.
        pose: The 7 joint positions at which the arm rests, in rad (m for the insertion).
        backend: The name of the simulated backend.
        rough: Whether to trade accuracy for speed. Each pulse or step test then ends as soon as the stability margins
            can be computed, and the "fast" backend simulates linearised rigid-body dynamics.
        longest: The longest simulated time for which one pulse or step test may run, in seconds.

    Attributes:
        positions: Whether the controller commands positions, and not efforts.
        dt: The period of the control loop that is measured, in seconds.
        inertia: The inertia that each joint has while the others are free, in kg m^2 (kg for the insertion).
        close: The function that stops the backend.
    """

    def __init__(
        self,
        experiment: Experiment,
        pose: Array,
        backend: str = "fast",
        rough: bool = False,
        longest: float = MAX_DECAY_TIME,
    ) -> None:
        self.positions = experiment.controller_class.mode == "position"
        noise_free = experiment.imperfections.model_copy(update=_NOISE_FREE)
        # The `ik` controller only passes the reference on, so the loop is the arm's servo, at the servo's own rate.
        rate = 1 / MAX_PHYSICS_STEP if experiment.controller_class is InverseKinematics else experiment.control_rate
        self.dt = 1 / rate
        self._pose = np.array(pose, float)
        self._rough = rough
        self._backend = backend
        self._original = experiment
        self._path = _resting_trajectory(tuple(self._pose), self.dt, longest, get_ident())
        self._experiment = in_free_space(experiment).following(
            self._path,
            arm=frictionless(experiment.plant),
            model=frictionless(experiment.model),
            control_rate=rate,
            imperfections=noise_free,
            safety=SAFETY_DISABLED,
        )
        self.inertia = effective_inertia(self._experiment.plant, pose)
        self._chunk_ticks = max(2, round(_CHUNK_SECONDS / self.dt))
        with ExitStack() as cleanup:
            loop = cleanup.enter_context(self._started_loop())
            self._simd_loops = BatchedLoop([loop]) if batch_key(loop) else None
            self._baseline = _SingleLoop(loop, self._pose)
            self._baseline_rows = loop.first.rows
            self._advance(self._baseline, [0])
            self._baseline_is_still = np.ptp(loop.first.rows[: loop.count, Q] / STEP_SIZE, axis=0).max() < 1e-4
            self.close = cleanup.pop_all().close

    def pulses(self, joints: Sequence[int] = range(7)) -> list[tuple[TransientResponse, Array]]:
        """Apply a pulse of effort to each of the `joints`, in a separate simulation for each joint.

        Returns:
            A pair for each pulsed joint j. The first item is the loop's transient response. The second is the (ticks,
                7) change in the efforts that drive the arm, divided by the pulse's amplitude. Its Fourier transform is
                column j of the loop's sensitivity matrix.
        """
        amplitudes = _PULSE_SPEED * self.inertia / self.dt
        results = []
        excitations = [_Excitation(pulse=np.diag(amplitudes)[joint]) for joint in joints]
        responses = (
            self._responses(excitations, 0.01) if self._rough else self._responses(excitations, 0.001, _TAIL_SECONDS)
        )
        for joint, response in zip(joints, responses, strict=True):
            plant_input = self._experiment.imperfections.effort_scale * response.command / amplitudes[joint]
            plant_input[0, joint] += 1.0
            results.append(
                (response, response.commanded_effort[1:] / amplitudes[joint] if self.positions else plant_input)
            )
        return results

    def steps(self, joints: Sequence[int] = range(7)) -> list[Array]:
        """Return the step response of each of the `joints`, from a separate simulation for each.

        In each simulation, one joint's reference position makes a small jump. The response is that joint's displacement
        on each tick, divided by the size of the jump.
        """
        responses = self._responses(
            [_Excitation(step=np.diag(STEP_SIZE)[j]) for j in joints], 0.2 if self._rough else 0.001
        )
        return [response.q[:, j] / STEP_SIZE[j] for j, response in zip(joints, responses, strict=True)]

    def pulse(self, joint: int) -> tuple[TransientResponse, Array]:
        """Apply a pulse of effort to one joint, and return the loop's transient response and the resulting efforts.

        The efforts are the (ticks, 7) change in the efforts that drive the arm, divided by the pulse's amplitude.
        """
        return self.pulses([joint])[0]

    def step(self, joint: int) -> Array:
        """Step one joint's reference, and return the joint's position on each tick as a fraction of the step."""
        return self.steps([joint])[0]

    def check_poles(self, pulses: Sequence[TransientResponse]) -> None:
        """Raise `Unstable` if the control loop has a mode that grows, even very slowly.

        `pulses` are the loop's responses to pulses of effort, which are searched for such a mode. The response to a
        step of all joints' references is simulated and searched too, since a control law may have modes that only a
        change of its reference excites.
        """
        all_joints_step = _Excitation(step=STEP_SIZE * np.linspace(0.5, 1, 7))
        signals = list(map(_normalised, (*pulses, *self._responses([all_joints_step], 0.001, _TAIL_SECONDS))))
        if decays_slowly(signals):  # a slowly decaying mode can hide a growing one, or be mistaken for one
            all_joints_pulses = (
                _PULSE_SPEED * self.inertia / self.dt * np.array([np.linspace(1, 0.5, 7), np.cos(2.0 * np.arange(7))])
            )
            with closing(Probe(self._original, self._pose, self._backend, longest=_LONG_TAIL_SECONDS)) as long_probe:
                signals = list(
                    map(
                        _normalised,
                        long_probe._responses(
                            [*map(_Excitation, all_joints_pulses), all_joints_step], 1.0, _LONG_TAIL_SECONDS
                        ),
                    )
                )
        if pole := growing_pole(signals, self.dt):
            raise Unstable(pole.joint, MAX_DECAY_TIME, pole.rate)

    def _responses(
        self, excitations: Sequence[_Excitation], tolerance: float, tail: float = 0.0
    ) -> list[TransientResponse]:
        """Return the control loop's transient response to each pulse or step in `excitations`.

        Where possible, several are simulated at once with SIMD instructions. `tolerance` and `tail` say when a response
        has died away, as for `_run_batch`.
        """
        width = SIMD_WIDTH if self._simd_loops else 1
        batches = (excitations[k : k + width] for k in range(0, len(excitations), width))
        return [response for batch in batches for response in self._run_batch(batch, tolerance, tail)]

    def _run_batch(self, excitations: Sequence[_Excitation], tolerance: float, tail: float) -> list[TransientResponse]:
        """Simulate the pulses or steps in `excitations` side by side, and return the transient response to each.

        The simulation runs in chunks of `_CHUNK_SECONDS`, until every response has died away. A response has died away
        once its joint speeds stay below `tolerance` times their peak for a whole chunk. During the first `tail`
        seconds, the far stricter `_NEGLIGIBLE_FRACTION` applies in place of `tolerance`.

        Raises:
            Unstable: A response diverged, or did not die away in time.
        """
        peaks = [0.0] * len(excitations)
        chunks: list[Array] = []
        ends: dict[int, int] = {}
        with self._excited_loops(excitations) as loops:
            while active_lanes := [lane for lane in range(len(excitations)) if lane not in ends]:
                first = loops.count
                chunks.append(self._advance(loops, active_lanes) - self._baseline_between(first, loops.count))
                speeds = abs(chunks[-1][:, DQ]).max(axis=0).T / JOINT_SCALE
                t = (loops.count - 1) * self.dt
                finished = loops.count == len(self._path.t)
                threshold = tolerance if t >= tail - self.dt / 2 else _NEGLIGIBLE_FRACTION
                for lane, latest in zip(active_lanes, speeds.max(axis=1)[active_lanes].tolist(), strict=True):
                    peaks[lane] = peak = max(latest, peaks[lane])
                    if (len(chunks) > 1 and latest <= threshold * peak) or (
                        finished and latest < _DECAYED_FRACTION * peak
                    ):
                        ends[lane] = loops.count - 1
                    elif finished or latest > _DIVERGED_SPEED:
                        raise Unstable(int(speeds[lane].argmax()), min(t, MAX_DECAY_TIME))
        signals = [np.concatenate([chunk[:, columns] for chunk in chunks]) for columns in _RESPONSE_COLUMNS]
        return [
            TransientResponse(*(signal[: ends[lane], :, lane] for signal in signals))
            for lane in range(len(excitations))
        ]

    def _baseline_between(self, first: int, end: int) -> Array:
        """Return the log rows of the loop with no pulse or step applied, from tick `first` up to tick `end`.

        These rows are subtracted from each response. The undisturbed loop may move, since a control law with internal
        state need not start in equilibrium. If it does not move, only its latest row is returned.
        """
        if self._baseline_is_still:
            first, end = self._baseline.count - 1, self._baseline.count
        while self._baseline.count < end:
            self._advance(self._baseline, [0])
        rows = self._baseline_rows[first:end, :, None]
        return rows.repeat(SIMD_WIDTH, axis=2) if self._simd_loops else rows

    def _advance(self, loops: BatchedLoop | _SingleLoop, active_lanes: Sequence[int]) -> Array:
        """Simulate the next `_CHUNK_SECONDS` of the control `loops`, and return the new log rows.

        `active_lanes` are the indices of the loops whose responses are still needed. If the safety monitor stopped one
        of those loops, raise `Unstable`, or `InputError` if the cause was a command that is not finite.
        """
        rows = loops.advance(self._chunk_ticks)
        monitor = next((monitor for lane, monitor in loops.stopped().items() if lane in active_lanes), None)
        if monitor is not None:
            if not monitor.bound:  # no limit was exceeded, so the command was not finite
                raise InputError(str(safety_stop_for(monitor, int(monitor.cause))))
            raise Unstable(int(monitor.joint), min(float(monitor.ticks - 1) * self.dt, MAX_DECAY_TIME))
        return rows

    @contextmanager
    def _excited_loops(self, excitations: Sequence[_Excitation]) -> Iterator[BatchedLoop | _SingleLoop]:
        """Start a simulated control loop for each test pulse or step in `excitations`, and apply that input to it.

        Yield one object that advances all of these loops together.
        """
        goals = self._pose + [excitation.step for excitation in excitations]
        with ExitStack() as cleanup:
            if self._simd_loops:
                self._simd_loops.restart(goals)
            loops = self._simd_loops or _SingleLoop(cleanup.enter_context(self._started_loop()), goals[0])
            for lane, excitation in enumerate(excitations):
                if excitation.pulse is not None:
                    send_pulse(loops.drives(lane), excitation.pulse, with_command=not self.positions)
            yield loops

    @contextmanager
    def _started_loop(self) -> Iterator[Loop]:
        """Yield a new simulated control loop, with the arm at rest in equilibrium, and stop its backend afterwards."""
        backend = simulated_backend(self._backend)
        with trial_loop(self._experiment, backend, self._chunk_ticks) as loop:
            loop.start(placed=lambda: self._balance(backend))
            yield loop

    def _balance(self, backend: SimulatedBackend) -> None:
        """Offset the simulated drives' efforts by a constant, so that the arm on `backend` starts in equilibrium.

        If the probe trades accuracy for speed (`rough=True`) and `backend` is the "fast" one, the simulated dynamics
        are also replaced by their linearisation about the starting pose, which is quicker to step.
        """
        arm = backend.simulated_arm
        trim(arm.drives)
        if self._rough and type(backend) is FastBackend:
            arm.use_engine(LinearizedEngine(arm.engine, arm.drives))


def _normalised(response: TransientResponse) -> Array:
    """Return a transient response as a (ticks, 14) array without units.

    The first 7 columns are the positions divided by `STEP_SIZE`. The last 7 are the velocities divided by
    `_PULSE_SPEED`.
    """
    return np.hstack([response.q / STEP_SIZE, response.dq / _PULSE_SPEED])


@contextmanager
def trial_loop(experiment: Experiment, backend: Backend, batch: int) -> Iterator[Loop]:
    """Yield a control loop for `experiment` that has not been started, and stop `backend` when the block ends.

    Each call of the loop's `advance` runs `batch` ticks.

    Raises:
        InputError: The controller raised an exception, or a safety stop was not handled. A broken controller is bad
            input, and gets no verdict on its stability.
    """
    loop = Loop(experiment, backend)
    loop.batch = batch
    try:
        yield loop
    except SafetyStop as stop:
        raise InputError(str(stop)) from None
    except PsmlabError:
        raise
    except Exception as error:
        raise InputError(f"The controller failed while its loop was measured: {describe_exception(error)}") from None
    finally:
        backend.stop()


def in_free_space(experiment: Experiment) -> Experiment:
    """Return `experiment` with its gains adapted to a tool that has nothing to press on.

    For example, a commanded contact force is set to zero. Most controllers' gains are unchanged.
    """
    gains = experiment.full_gains.in_free_space()
    return experiment if gains is experiment.full_gains else experiment.varied(gains=dict(gains))


@lru_cache(maxsize=128)
def frictionless(arm: Arm) -> Arm:
    """Return a copy of the arm without friction."""
    return Arm(arm.parameters.replace(friction={}))


@lru_cache(maxsize=8)
def _resting_trajectory(pose: tuple[float, ...], dt: float, seconds: float, _thread: int) -> Trajectory:
    """Return a trajectory that rests at the joint positions `pose` for `seconds`, with a sample every `dt` seconds.

    The result is cached, and callers overwrite its `q` with their reference just before they simulate. So threads must
    not share it: `_thread` is the calling thread's id, which gives each thread a separate cache entry.
    """
    t: Array = np.arange(round(seconds / dt) + 1, dtype=np.float64) * dt
    return Trajectory(t, np.tile(pose, (len(t), 1)), *np.zeros((2, len(t), 7)))
