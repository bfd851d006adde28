"""What the linear loop leaves out: steps and scenarios on the whole simulation, with friction, noise and saturation.

The controller's model keeps its friction, and the arm's is tried at both ends of its range. Noise and a limit cycle may
look alike, so a small oscillation counts only if it goes on with the noise switched off.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array, mean_square
from ...common.errors import InputError, SafetyStop
from ...common.text import short
from ...models import JOINT_NAMES
from ...models.geometry import DISPLAY_UNITS, SIZE, TO_DISPLAY
from ...scenarios import Trajectory
from ...sim import Experiment
from ...sim.loop import Loop
from ...sim.loop.oscillation import BEYOND_NOISE, HUNTING, Oscillation, oscillations
from ...sim.loop.simulated import SimulatedBackend
from ..measuring.metrics import RINGING
from .probing import UNWATCHED, in_free_space, trying

FRICTION_SPREAD = 0.2
STEPS = {"small": 0.005, "large": 0.1}
"""Times `SIZE`, in all joints at once."""
_STEP_AT, _NOISY, _LONGEST, _LOOK = 0.1, 4.0, 28.0, 2.0
"""Seconds: when the step comes, when the noise ends, when the loop must be at rest, and between two looks at it."""

Engine = Callable[[], SimulatedBackend]


class Failure(NamedTuple):
    """What the loop did wrong on the whole simulation."""

    trial: str
    what: str
    """Both are clauses."""
    joint: int = -1
    """The one at fault, if that is known."""
    oscillation: Oscillation | None = None
    motion: dict[str, Array] | None = None
    """As `ControlledArm.motion` gives it."""
    stopped: bool = False

    @classmethod
    def of(cls, oscillation: Oscillation) -> "Failure":
        """Of a trial that is yet to be named."""
        joint = oscillation.signal if oscillation.signal < len(JOINT_NAMES) else -1
        return cls("", f"there is a lasting oscillation: {oscillation.in_words()}", joint, oscillation)

    def in_words(self) -> str:
        """As a clause."""
        return f"{self.trial}, {self.what}"

    def as_dict(self) -> dict[str, object]:
        """As plain values."""
        return {"trial": self.trial, "what": self.what, "oscillation": self.oscillation and self.oscillation.as_dict()}


@dataclass(frozen=True)
class Shakedown:
    """The trials that were to be made, and the first that failed."""

    frictions: Sequence[float] = ()
    """Times the arm's own; none for an arm that has no friction."""
    scenarios: Sequence[str] = ()
    noise: bool = False
    contact: bool = False
    failure: Failure | None = None
    strays: Failure | None = None
    """A run that the wrong friction takes so far off its path that the monitor stops it. That is no instability."""
    unfinished: Failure | None = None
    """The same with the arm's own friction, which keeps a loop from being robust."""

    def covers(self) -> str:
        """As a clause."""
        ends = [f"{factor:.0%}" for factor in self.frictions if factor != 1]
        friction = f"{' and '.join(ends)} of the friction" if ends else "friction" if self.frictions else "no friction"
        noise, where = "noise" if self.noise else "no noise", "in contact too" if self.contact else "in free space only"
        motions = ", ".join(["small steps", "large steps", *self.scenarios])
        return f"{' and '.join(motions.rsplit(', ', 1))}, with saturation, {noise} and {friction}, {where}"


def shake_down(
    experiment: Experiment,
    poses: Mapping[int, Array],
    runs: Mapping[str, Experiment],
    engine: Engine,
    friction_spread: float = FRICTION_SPREAD,
    run_engine: Engine | None = None,
) -> Shakedown:
    """Step the loop about each numbered pose, and make each of the `runs`: on `run_engine` if they need their own."""
    has_friction = experiment.plant.parameters.has_friction
    factors = sorted({1.0, 1 - friction_spread, 1 + friction_spread} if has_friction else {1.0}, key=lambda f: f != 1)

    strays: dict[bool, Failure] = {}

    def failures() -> Iterator[Failure]:
        for factor in factors:
            friction = f" with {abs(factor - 1):.0%} {'more' if factor > 1 else 'less'} friction" * (factor != 1)
            for name, run in runs.items():
                trial, changed = f"on {name}{friction}", _with_friction(run, factor)
                failure = along(changed, run_engine or engine)
                if failure and failure.stopped and (factor != 1 or "Tracking error" in failure.what):
                    strays.setdefault(factor == 1, failure._replace(trial=trial, motion=None))
                    failure = along(changed.varied(safety=UNWATCHED), run_engine or engine)
                if failure:
                    yield failure._replace(trial=trial)
            for number, pose in poses.items() if factor != 1 or len(factors) == 1 else ():
                for name, size in STEPS.items():
                    if failure := after_step(_with_friction(experiment, factor), pose, size, engine):
                        yield failure._replace(trial=f"after a {name} step from pose {number}{friction}")

    flaws, contact = experiment.imperfections, any(run.trajectory.world.tangible for run in runs.values())
    noise = bool(flaws.velocity_noise or flaws.noise_scale * max(experiment.arm.parameters.drives.velocity_noise))
    first = next(failures(), None)
    return Shakedown(
        sorted(factors) * has_friction, list(runs), noise, contact, first, strays.get(False), strays.get(True)
    )


def after_step(experiment: Experiment, pose: Array, size: float, engine: Engine) -> Failure | None:
    """Toward the middle of each joint's range. The monitor, which would stop any large step, only clips the efforts."""
    arm = experiment.plant
    t: Array = np.arange(round(_LONGEST / experiment.dt) + 1, dtype=np.float64) * experiment.dt
    step = np.where(2 * pose > arm.lower + arm.upper, -size, size) * SIZE
    path = Trajectory(t, pose + np.outer(t > _STEP_AT, step), *np.zeros((2, len(t), 7)))
    stepped = in_free_space(experiment).following(path, safety=UNWATCHED)
    return _tried(stepped, engine, _settling)


def _settling(loop: Loop) -> Failure | None:
    while loop.t < _NOISY:
        loop.advance()
    if wild := [one for one in oscillations(loop.first.motion(_LOOK)) if one.excess > BEYOND_NOISE]:
        return Failure.of(wild[0])
    drives = cast(SimulatedBackend, loop.first.backend).simulated_arm.drives
    drives.noise_size[:], drives.array["encoders"] = 0.0, 0  # with no noise, a count could trap a limit cycle
    while not loop.finished:
        loop.advance()
        if _is_at_rest(loop):
            return None
    return _unrest(loop)


def along(experiment: Experiment, engine: Engine) -> Failure | None:
    """Its scenario, to the end."""
    failure = _tried(experiment, engine, _finishing)
    if failure and failure.oscillation and failure.oscillation.excess <= BEYOND_NOISE:
        quiet = experiment.imperfections.replace(velocity_noise=0, noise_scale=0, encoders=False)
        return _tried(experiment.varied(imperfections=quiet), engine, _finishing)
    return failure


def _with_friction(experiment: Experiment, factor: float) -> Experiment:
    flaws = experiment.imperfections.replace(friction_scale=factor * experiment.imperfections.friction_scale)
    return experiment.varied(imperfections=flaws)


def _finishing(loop: Loop) -> Failure | None:
    while not loop.finished:
        loop.advance()
    motion = loop.first.motion()
    found = [one for one in oscillations(motion) if one.clear_until > 0]
    return Failure.of(found[0]) if found else _ringing(loop, motion)


def _tried(experiment: Experiment, engine: Engine, trial: Callable[[Loop], Failure | None]) -> Failure | None:
    with trying(experiment, engine(), round(_LOOK / experiment.dt)) as loop:
        try:
            loop.start()
            failure = trial(loop)
        except SafetyStop as stop:
            failure = _stopped(loop, stop)
        return failure and failure._replace(motion=loop.first.motion(_LONGEST))


def _stopped(loop: Loop, stop: SafetyStop) -> Failure:
    monitor = loop.first.monitor
    if not (monitor.bound or monitor.value):  # no limit was passed: the controller did not return seven numbers
        raise InputError(str(stop)) from None
    swinging = "".join(f" Until then, {one.in_words()}." for one in oscillations(loop.first.motion(_LOOK))[:1])
    what = f"the run is stopped at {loop.t:.3g} s. {stop}{swinging}".rstrip(".")
    return Failure("", what, int(monitor.joint), stopped=True)


def _ringing(loop: Loop, motion: dict[str, Array]) -> Failure | None:
    """For a second on end: one knock is no ringing."""
    halves = np.array_split(np.diff(motion["effort"], axis=0), max(1, round(2 * np.ptp(motion["t"]))))
    shares = np.sqrt([mean_square(half) for half in halves]) / loop.first.experiment.arm.effort_limit
    lasting = sliding_window_view(shares, min(3, len(shares)), axis=0).min(axis=2).max(axis=0)
    if loop.first.positions or (share := lasting.max()) <= RINGING:
        return None
    joint = lasting.argmax()
    return Failure("", f"the effort of {JOINT_NAMES[joint]} rings, by {share:.0%} of its limit each tick", int(joint))


def _is_at_rest(loop: Loop) -> bool:
    """A joint that friction holds off its reference is not, while an integrator is winding up to move it."""
    motion = loop.first.motion(_LOOK)
    before, after = (half.mean(axis=0) for half in np.array_split(motion["command"], 2))
    steady = abs(after - before) <= 1e-5 * (SIZE if loop.first.positions else loop.first.experiment.arm.effort_limit)
    near = abs(motion["q"] - motion["q_ref"]).max(axis=0) <= HUNTING[:7]
    still = np.ptp(motion["q"], axis=0) <= HUNTING[:7]
    return bool((still & (near | steady)).all()) and not _ringing(loop, motion)


def _unrest(loop: Loop) -> Failure | None:
    """Why a loop is not at rest in the end. Creeping toward the reference, or ringing down, is no failure."""
    motion, last = loop.first.motion(_LONGEST - _NOISY - _LOOK), loop.first.motion(_LOOK)
    for one in oscillations(motion, fewest_swings=4):
        if loop.t - one.end < _LOOK + 1 / one.frequency:
            return Failure.of(one)
    errors = abs(motion["q"] - motion["q_ref"])
    overall = np.linalg.norm(errors / HUNTING[:7], axis=1)  # one joint may give way as those coupled to it come in
    if overall[-1] > overall[: len(overall) // 2].max() + 1:
        j = int(((errors[-1] - errors[0]) / SIZE).argmax())
        away = f"{short(float(errors[-1, j] * TO_DISPLAY[j]))} {DISPLAY_UNITS[j]}"
        return Failure("", f"{JOINT_NAMES[j]} drifts away, to {away} after {loop.t:.0f} s", j)
    return _ringing(loop, last)
