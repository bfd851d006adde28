"""Nonlinear checks of a control loop: steps and scenarios on the full simulation, with friction, noise and saturation.

The controller's model keeps its nominal friction, while the arm's friction is tried at both ends of its range. Noise
and a limit cycle may look alike, so a small oscillation counts only if it persists with the noise switched off.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array, mean_square
from ...common.errors import InputError, SafetyStop
from ...common.text import format_short
from ...scenarios import Trajectory
from ...sim import Experiment
from ...sim.loop import Loop
from ...sim.loop.oscillation import CONTACT_FORCE, MAX_NOISE_MULTIPLE, Oscillation, max_hunting, oscillations
from ...sim.loop.simulated import SimulatedBackend
from ..measuring.metrics import MAX_CHATTER
from .probing import SAFETY_DISABLED, in_free_space, trial_loop

DEFAULT_FRICTION_SPREAD = 0.2
"""The default fraction by which stability tests lower and raise the simulated arm's friction; 0.2 is 20%."""
STEP_SIZES = {"small": 0.005, "large": 0.1}
"""The sizes of the "small" and the "large" jump of the reference position in a stability test.

The values are in rad. For the insertion, multiply them by 0.1 to get metres. All joints step at
once.
"""
_STEP_TIME = 0.1
"""The time from the start of a step-response trial at which the reference position jumps, in seconds."""
_NOISE_END_TIME = 4.0
"""The time at which a step trial switches the sensor noise off, in seconds."""
_MAX_SETTLING_TIME = 28.0
"""The longest duration of a step-response test, by the end of which the arm must have settled, in seconds."""
_CHECK_INTERVAL = 2.0
"""The simulated time between two checks for rest or oscillation during a stability trial, in seconds.

Each check looks at the motion over this same length of time.
"""

BackendFactory = Callable[[], SimulatedBackend]
"""A function that returns a new simulated backend (physics engine). It is called once for each stability test."""


class Failure(NamedTuple):
    """The way in which a control loop failed one step or scenario test with friction, noise and saturation."""

    trial: str
    """A phrase that names the trial, such as "on circle with 20% less friction"."""
    what: str
    """A clause that says what went wrong, such as "the run is stopped at 1.7 s"."""
    joint: int = -1
    """The index of the joint at fault, or -1 if that is not known."""
    oscillation: Oscillation | None = None
    """The lasting oscillation that made the stability test fail, or None if it failed for another reason."""
    motion: dict[str, Array] | None = None
    """The log signals that lead up to the failure, by name, such as `t`, `q`, `q_ref` and `effort`; or None."""
    stopped: bool = False
    """Whether the safety monitor stopped the run."""

    @classmethod
    def of(cls, oscillation: Oscillation) -> "Failure":
        """Return a `Failure` which says that a stability test ended in the lasting `oscillation`.

        Its field `trial`, which names the test, is left empty for the caller to fill in.
        """
        joint = -1 if oscillation.signal == CONTACT_FORCE else oscillation.signal
        return cls("", f"there is a lasting oscillation: {oscillation.describe()}", joint, oscillation)

    def describe(self) -> str:
        """Return text that names the failed stability test, and then says what went wrong in it."""
        return f"{self.trial}, {self.what}"

    def as_dict(self) -> dict[str, object]:
        """Return a dict for JSON with the failed test's name (`trial`), its fault (`what`) and any `oscillation`."""
        oscillation = self.oscillation.as_dict() if self.oscillation else None
        return {"trial": self.trial, "what": self.what, "oscillation": oscillation}


@dataclass(frozen=True)
class NonlinearChecks:
    """The result of the nonlinear checks: the trials that were planned, and the first one that failed.

    The trials run the control loop through steps and scenarios, in a simulation with friction, noise and saturation.
    """

    frictions: Sequence[float] = ()
    """The factors by which the arm's friction was scaled. There are none for an arm without friction."""
    scenarios: Sequence[str] = ()
    """The names of the scenarios, such as "circle", that the controller had to follow to their end in the tests."""
    noise: bool = False
    """Whether the simulated velocity measurements had noise during the stability tests."""
    contact: bool = False
    """Whether any scenario had something for the tool to touch."""
    failure: Failure | None = None
    """The first step or scenario test that the control loop failed, or None if it passed them all.

    No more tests are run after a failure.
    """
    scaled_friction_stop: Failure | None = None
    """The first trial with raised or lowered friction that the safety monitor stopped, or None if there was none.

    The arm strayed too far from its path in that trial. Such a stop does not count as an instability.
    """
    nominal_friction_stop: Failure | None = None
    """The first scenario test, with friction unscaled, that was aborted because the arm strayed from its path.

    It is None if there was no such test. The safety monitor aborts a test when the tracking error is too large. A
    control loop to which that happens cannot be graded robust.
    """

    def covers(self) -> str:
        """Return a phrase that says what the stability tests covered: which motions, noise, friction and contact."""
        extremes = [f"{factor:.0%}" for factor in self.frictions if factor != 1]
        if extremes:
            friction = f"{' and '.join(extremes)} of the friction"
        else:
            friction = "friction" if self.frictions else "no friction"
        noise = "noise" if self.noise else "no noise"
        where = "in contact too" if self.contact else "in free space only"
        motions = ", ".join(["small steps", "large steps", *self.scenarios])
        return f"{' and '.join(motions.rsplit(', ', 1))}, with saturation, {noise} and {friction}, {where}"


def run_nonlinear_checks(
    experiment: Experiment,
    poses: Mapping[int, Array],
    runs: Mapping[str, Experiment],
    engine: BackendFactory,
    friction_spread: float = DEFAULT_FRICTION_SPREAD,
    run_engine: BackendFactory | None = None,
    is_random: bool = False,
) -> NonlinearChecks:
    """Test a control loop on steps and scenarios with friction, noise and saturation, and return the result.

    The tests end at the first failure. If the safety monitor stops a scenario because the arm left its path, the
    scenario is run again with the safety limits off. The second run shows whether the loop is unstable, or only has too
    little stiffness.

    Args:
        experiment: The controller, gains, arm and imperfections for the step trials.
        poses: The joint positions from which the steps start. Each key is the number by which messages refer to that
            pose.
        runs: The experiments whose scenarios must be finished, by name.
        engine: Makes the backend for each trial.
        friction_spread: The fraction by which the arm's friction is lowered and raised.
        run_engine: Makes the backend for each of the `runs`. The default is `engine`.
        is_random: Whether the controller has noise of its own, which cannot be switched off.
    """
    has_friction = experiment.plant.parameters.has_friction
    factors = sorted({1.0, 1 - friction_spread, 1 + friction_spread} if has_friction else {1.0}, key=lambda f: f != 1)

    off_path_stops: dict[bool, Failure] = {}  # keyed by whether the friction was nominal

    def failures() -> Iterator[Failure]:
        for factor in factors:
            friction = ""
            if factor != 1:
                friction = f" with {abs(factor - 1):.0%} {'more' if factor > 1 else 'less'} friction"
            for name, run in runs.items():
                trial = f"on {name}{friction}"
                variant = _with_friction(run, factor)
                failure = run_scenario_trial(variant, run_engine or engine)
                if failure and failure.stopped and (factor != 1 or "Tracking error" in failure.what):
                    off_path_stops.setdefault(factor == 1, failure._replace(trial=trial, motion=None))
                    failure = run_scenario_trial(variant.varied(safety=SAFETY_DISABLED), run_engine or engine)
                if failure:
                    yield failure._replace(trial=trial)
            if factor == 1 and len(factors) > 1:
                continue  # the steps are run at the two ends of the friction's range
            for number, pose in poses.items():
                for name, size in STEP_SIZES.items():
                    if failure := run_step_trial(_with_friction(experiment, factor), pose, size, engine, is_random):
                        yield failure._replace(trial=f"after a {name} step from pose {number}{friction}")

    imperfections = experiment.imperfections
    contact = any(run.trajectory.world.tangible for run in runs.values())
    noise = bool(
        imperfections.velocity_noise or imperfections.noise_scale * max(experiment.arm.parameters.drives.velocity_noise)
    )
    first_failure = next(failures(), None)
    frictions = sorted(factors) if has_friction else []
    return NonlinearChecks(
        frictions, list(runs), noise, contact, first_failure, off_path_stops.get(False), off_path_stops.get(True)
    )


def run_step_trial(
    experiment: Experiment, pose: Array, size: float, engine: BackendFactory, is_random: bool = False
) -> Failure | None:
    """Step all joints' references from `pose`, and return a `Failure` if the arm does not settle, or else None.

    Each joint steps toward the middle of its range, by `size` rad (0.1 times `size` in metres for the insertion).
    `engine` makes the simulated backend. The safety limits are switched off, because they would stop any large step,
    but the efforts are still clipped. If the controller `is_random`, its own noise may keep the arm moving, so only an
    oscillation that is too regular or too large to be noise counts.
    """
    arm = experiment.plant
    t: Array = np.arange(round(_MAX_SETTLING_TIME / experiment.dt) + 1, dtype=np.float64) * experiment.dt
    step = np.where(2 * pose > arm.lower + arm.upper, -size, size) * arm.mechanism.joint_scale
    path = Trajectory(t, pose + np.outer(t > _STEP_TIME, step), *np.zeros((2, len(t), 7)))
    stepped = in_free_space(experiment).following(path, safety=SAFETY_DISABLED)
    return _run_trial(stepped, engine, lambda loop: _check_settling(loop, is_random))


def _oscillations(loop: Loop, motion: dict[str, Array]) -> list[Oscillation]:
    """Return the oscillations that do not die away in `motion`, which is a part of the loop's log."""
    return oscillations(motion, mechanism=loop.first.experiment.arm.mechanism)


def _check_settling(loop: Loop, is_random: bool) -> Failure | None:
    """Run a step-response trial, and return None if the arm comes to rest, or a `Failure` that says why it did not.

    Sensor noise is on until `_NOISE_END_TIME`, and is then switched off. An arm that is still creeping toward its
    reference at the end, or whose oscillation is dying away, also passes.
    """
    while loop.t < _NOISE_END_TIME:
        loop.advance()
    if large := [
        oscillation
        for oscillation in _oscillations(loop, loop.first.motion(_CHECK_INTERVAL))
        if oscillation.relative_size > MAX_NOISE_MULTIPLE
    ]:
        return Failure.of(large[0])
    drives = cast(SimulatedBackend, loop.first.backend).simulated_arm.drives
    drives.noise_size[:] = 0.0
    drives.array["encoders"] = 0  # without noise, the encoders' quantisation could sustain a limit cycle
    while not loop.finished:
        loop.advance()
        if _is_at_rest(loop):
            return None
    return _why_not_at_rest(loop, is_random)


def run_scenario_trial(experiment: Experiment, engine: BackendFactory) -> Failure | None:
    """Run the experiment's scenario to its end, and return the failure, if any.

    If an oscillation is small enough to come from noise, the result is that of a second run without noise.
    """
    failure = _run_trial(experiment, engine, _check_to_end)
    if failure and failure.oscillation and failure.oscillation.relative_size <= MAX_NOISE_MULTIPLE:
        noise_free = experiment.imperfections.replace(velocity_noise=0, noise_scale=0, encoders=False)
        return _run_trial(experiment.varied(imperfections=noise_free), engine, _check_to_end)
    return failure


def _with_friction(experiment: Experiment, factor: float) -> Experiment:
    """Return the experiment with the simulated arm's friction multiplied by `factor`."""
    imperfections = experiment.imperfections.replace(friction_scale=factor * experiment.imperfections.friction_scale)
    return experiment.varied(imperfections=imperfections)


def _check_to_end(loop: Loop) -> Failure | None:
    """Run the control loop to the end of its scenario, and return a `Failure`, or None if it passes.

    It fails if the motion had a lasting oscillation, or if an effort kept jumping from tick to tick.
    """
    while not loop.finished:
        loop.advance()
    motion = loop.first.motion()
    lasting = [oscillation for oscillation in _oscillations(loop, motion) if oscillation.unmistakable_until > 0]
    return Failure.of(lasting[0]) if lasting else _check_ringing(loop, motion)


def _run_trial(
    experiment: Experiment, engine: BackendFactory, trial: Callable[[Loop], Failure | None]
) -> Failure | None:
    """Start the control loop of `experiment` on a backend from `engine`, and call the test function `trial` on it.

    Return None if the test passes. If it fails or the safety monitor stops the loop, return a `Failure` that includes
    the signals logged before it.
    """
    with trial_loop(experiment, engine(), round(_CHECK_INTERVAL / experiment.dt)) as loop:
        try:
            loop.start()
            failure = trial(loop)
        except SafetyStop as stop:
            failure = _failure_from_stop(loop, stop)
        return failure._replace(motion=loop.first.motion(_MAX_SETTLING_TIME)) if failure else None


def _failure_from_stop(loop: Loop, stop: SafetyStop) -> Failure:
    """Return a `Failure` that describes the safety monitor's `stop` of the control loop.

    Raise `InputError` instead if the stop was caused by an invalid command from the controller.
    """
    monitor = loop.first.monitor
    if not (monitor.bound or monitor.value):  # no limit was passed: the controller did not return seven numbers
        raise InputError(str(stop)) from None
    recent = _oscillations(loop, loop.first.motion(_CHECK_INTERVAL))
    swinging = f" Until then, {recent[0].describe()}." if recent else ""
    what = f"the run is stopped at {loop.t:.3g} s. {stop}{swinging}".rstrip(".")
    return Failure("", what, int(monitor.joint), stopped=True)


def _check_ringing(loop: Loop, motion: dict[str, Array]) -> Failure | None:
    """Return a `Failure` if a joint's effort chatters (keeps jumping from tick to tick), and None otherwise.

    `motion` has the log signals of `loop` to examine. An effort chatters if its RMS change per tick is more than the
    fraction `MAX_CHATTER` of its limit. That must last for three half-second intervals in a row, so that a single
    impact does not count. A controller that commands positions never fails this check.
    """
    half_seconds = np.array_split(np.diff(motion["effort"], axis=0), max(1, round(2 * np.ptp(motion["t"]))))
    chatter = np.sqrt([mean_square(window) for window in half_seconds]) / loop.first.experiment.arm.effort_limit
    lasting = sliding_window_view(chatter, min(3, len(chatter)), axis=0).min(axis=2).max(axis=0)
    if loop.first.positions:
        return None
    share = lasting.max()
    if share <= MAX_CHATTER:
        return None
    joint = int(lasting.argmax())
    name = loop.first.experiment.arm.mechanism.joint_names[joint]
    return Failure("", f"the effort of {name} rings, changing by {share:.0%} of its limit each tick", joint)


def _is_at_rest(loop: Loop) -> bool:
    """Return whether every joint has stopped moving, and no effort keeps jumping from tick to tick.

    A joint that is stuck away from its reference counts as at rest only if its command is steady too. Otherwise an
    integrator may be winding up, and will move the joint once it overcomes the friction.
    """
    motion = loop.first.motion(_CHECK_INTERVAL)
    before, after = (half.mean(axis=0) for half in np.array_split(motion["command"], 2))
    arm = loop.first.experiment.arm
    steady = abs(after - before) <= 1e-5 * (arm.mechanism.joint_scale if loop.first.positions else arm.effort_limit)
    hunting = max_hunting(arm.mechanism)[:CONTACT_FORCE]
    near = abs(motion["q"] - motion["q_ref"]).max(axis=0) <= hunting
    still = np.ptp(motion["q"], axis=0) <= hunting
    return bool((still & (near | steady)).all()) and not _check_ringing(loop, motion)


def _why_not_at_rest(loop: Loop, is_random: bool) -> Failure | None:
    """Return a `Failure` that says why the arm still moves at the end of a step trial, or None if that is harmless.

    The failures are a lasting oscillation, a drift away from the reference, and an effort that keeps jumping from tick
    to tick. Creeping toward the reference is harmless, and so is an oscillation that dies away.
    """
    motion = loop.first.motion(_MAX_SETTLING_TIME - _NOISE_END_TIME - _CHECK_INTERVAL)
    mechanism = loop.first.experiment.arm.mechanism
    last_window = loop.first.motion(_CHECK_INTERVAL)
    for oscillation in oscillations(motion, 4, mechanism):
        end = oscillation.unmistakable_until if is_random else oscillation.end
        if loop.t - end < _CHECK_INTERVAL + 1 / oscillation.frequency:
            return Failure.of(oscillation)
    errors = abs(motion["q"] - motion["q_ref"])
    # Use the norm over all joints: one joint's error may grow while those of the joints coupled to it shrink.
    overall = np.linalg.norm(errors / max_hunting(mechanism)[:CONTACT_FORCE], axis=1)
    if overall[-1] > overall[: len(overall) // 2].max() + 1:
        j = int(((errors[-1] - errors[0]) / mechanism.joint_scale).argmax())
        error = f"{format_short(float(errors[-1, j] * mechanism.to_display[j]))} {mechanism.display_units[j]}"
        return Failure("", f"{mechanism.joint_names[j]} drifts away, to an error of {error} after {loop.t:.0f} s", j)
    return _check_ringing(loop, last_window)
