"""Experiments on a control loop about one pose. They treat the controller as a black box.

Friction is taken out of the arm, as it would hide an oscillation that is small; and out of the controller's model,
as there is then none to compensate. Noise and the encoders' steps are off too.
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
from ...common.lanes import WIDTH
from ...controllers import InverseKinematics
from ...controllers.scaling import felt_inertia
from ...files.python import where_raised
from ...models import Arm
from ...models.geometry import SIZE
from ...scenarios import Trajectory
from ...sim import Backend, Experiment, FastBackend, SafetyLimits
from ...sim.compiled.together import Together, company
from ...sim.loop import Loop, simulated_backend
from ...sim.loop.backend import COMMAND, DQ, Q
from ...sim.loop.monitor import stop_for
from ...sim.loop.simulated import COMMANDED, SimulatedBackend
from ...sim.plant.drives import LONGEST_STEP, send_pulse, trim
from ...sim.plant.frozen import FrozenBodies
from .growth import growing_pole, lingers

LONGEST = 12.0
"""Seconds that an experiment may take to die away."""
STEP_SIZE, _KICK = 1e-4 * SIZE, 1e-3 * SIZE
"""Of a reference's step; and the speed that a pulse gives. Both are small, so that any smooth law acts linearly."""
_CHUNK = 0.2
_GROWN = 0.1
"""Times `SIZE` a second: a hundred times the speed that a pulse gives."""
_FADED = 0.1
"""The share of its peak under which an answer that is still going at the end counts as stable."""
_QUIET = {"encoders": False, "velocity_noise": 0.0, "noise_scale": 0.0}
_QUIET |= {"payload": 0.0, "mass_scale": 1.0, "friction_scale": 1.0}  # `Experiment.plant` has these already
_KEPT = Q, DQ, COMMAND, COMMANDED
UNWATCHED = SafetyLimits(enabled=False)
_TAIL, _LONG_TAIL, _NOTHING = 6.0, 40.0, 1e-11
"""An answer is followed for so many seconds, in which a slow pole shows; or until it is this share of its peak."""


class Unstable(PsmlabError):
    """A disturbance grew, or would not die away."""

    def __init__(self, joint: int, seconds: float, rate: float | None = None) -> None:
        super().__init__(joint, seconds, rate)
        self.joint, self.seconds = joint, seconds
        """Where it was largest, and how long it took to show."""
        self.rate = rate
        """1/s, of one that grows too slowly to be seen."""


@dataclass(frozen=True)
class Answer:
    """How the loop departs from what it does when left alone, with a row for each tick from that of the cause."""

    q: Array
    dq: Array
    command: Array
    commanded_effort: Array


class _Cause(NamedTuple):
    """What an experiment does to the loop: a pulse of effort, or a step of its reference."""

    pulse: Array | None = None
    step: Array = np.zeros(7)


class _Alone:
    """One loop, in place of several that go `Together`."""

    def __init__(self, loop: Loop, goal: Array) -> None:
        self._loop, self._arm, self._goal, self.count = loop, loop.first, goal, loop.count

    def drives(self, _lane: int) -> Record:
        return cast(SimulatedBackend, self._arm.backend).simulated_arm.drives

    def stopped(self) -> dict[int, Record]:
        return {0: self._arm.monitor} if self._arm.monitor.cause else {}

    def advance(self, ticks: int) -> Array:
        arm, now = self._arm, slice(self.count, self.count + ticks)
        arm.path.q[now], self.count = self._goal, min(now.stop, len(arm.rows))
        try:
            self._loop.advance()
        except SafetyStop:
            if not arm.monitor.cause:  # the command is no seven numbers
                raise
        return arm.rows[now, :, None]


class Probe:
    """Close it in the end. `rough` has linear bodies, and ends each experiment as soon as its margins are known."""

    def __init__(
        self, experiment: Experiment, pose: Array, backend: str = "fast", rough: bool = False, longest: float = LONGEST
    ) -> None:
        self.positions = experiment.controller_class.mode == "position"
        quiet = experiment.imperfections.model_copy(update=_QUIET)
        # The closed form only hands the reference on, so its loop is the servo's alone, at the servo's own rate.
        rate = 1 / LONGEST_STEP if experiment.controller_class is InverseKinematics else experiment.control_rate
        self.dt, self._pose, self._rough, self._backend = 1 / rate, np.array(pose, float), rough, backend
        self._given, self._path = experiment, _resting(tuple(self._pose), self.dt, longest, get_ident())
        self._experiment = in_free_space(experiment).following(
            self._path,
            arm=frictionless(experiment.plant),
            model=frictionless(experiment.model),
            control_rate=rate,
            imperfections=quiet,
            safety=UNWATCHED,
        )
        self.inertia = felt_inertia(self._experiment.plant, pose)
        self._chunk = max(2, round(_CHUNK / self.dt))
        with ExitStack() as undo:
            loop = undo.enter_context(self._running())
            self._lanes = Together([loop]) if company(loop) else None
            self._alone, self._rows_alone = _Alone(loop, self._pose), loop.first.rows
            self._advance(self._alone, [0])
            self._is_still = np.ptp(loop.first.rows[: loop.count, Q] / STEP_SIZE, axis=0).max() < 1e-4
            self.close = undo.pop_all().close

    def pulses(self, joints: Sequence[int] = range(7)) -> list[tuple[Answer, Array]]:
        """The answer to a pulse of effort at each joint; and the effort at the plant's input, over that pulse."""
        sizes, found = _KICK * self.inertia / self.dt, []
        causes = [_Cause(pulse=np.diag(sizes)[joint]) for joint in joints]
        answers = self._answers(causes, 0.01) if self._rough else self._answers(causes, 0.001, _TAIL)
        for joint, answer in zip(joints, answers, strict=True):
            total = self._experiment.imperfections.effort_scale * answer.command / sizes[joint]
            total[0, joint] += 1.0
            found.append((answer, answer.commanded_effort[1:] / sizes[joint] if self.positions else total))
        return found

    def steps(self, joints: Sequence[int] = range(7)) -> list[Array]:
        """Each joint's position after its reference steps, as a share of the step."""
        answers = self._answers([_Cause(step=np.diag(STEP_SIZE)[j]) for j in joints], 0.2 if self._rough else 0.001)
        return [answer.q[:, j] / STEP_SIZE[j] for j, answer in zip(joints, answers, strict=True)]

    def pulse(self, joint: int) -> tuple[Answer, Array]:
        return self.pulses([joint])[0]

    def step(self, joint: int) -> Array:
        return self.steps([joint])[0]

    def check_poles(self, pulses: Sequence[Answer]) -> None:
        """Raises `Unstable` if one grows, however slowly. A law may have modes that only its reference stirs."""
        stepped = _Cause(step=STEP_SIZE * np.linspace(0.5, 1, 7))
        signals = list(map(_scaled, (*pulses, *self._answers([stepped], 0.001, _TAIL))))
        if lingers(signals):  # slow modes that decay can hide one that grows, or pass for one
            kicks = _KICK * self.inertia / self.dt * np.array([np.linspace(1, 0.5, 7), np.cos(2.0 * np.arange(7))])
            with closing(Probe(self._given, self._pose, self._backend, longest=_LONG_TAIL)) as long:
                signals = list(map(_scaled, long._answers([*map(_Cause, kicks), stepped], 1.0, _LONG_TAIL)))
        if pole := growing_pole(signals, self.dt):
            raise Unstable(pole.joint, LONGEST, pole.rate)

    def _answers(self, causes: Sequence[_Cause], tolerance: float, tail: float = 0.0) -> list[Answer]:
        width = WIDTH if self._lanes else 1
        batches = (causes[k : k + width] for k in range(0, len(causes), width))
        return [answer for batch in batches for answer in self._follow(batch, tolerance, tail)]

    def _follow(self, causes: Sequence[_Cause], tolerance: float, tail: float) -> list[Answer]:
        """An answer has died away once its speeds stay under `tolerance` times their peak."""
        peaks, chunks, ends = [0.0] * len(causes), list[Array](), dict[int, int]()
        with self._disturbed(causes) as loops:
            while going := [lane for lane in range(len(causes)) if lane not in ends]:
                first = loops.count
                chunks.append(self._advance(loops, going) - self._undisturbed(first, loops.count))
                speeds = abs(chunks[-1][:, DQ]).max(axis=0).T / SIZE
                t, finished = (loops.count - 1) * self.dt, loops.count == len(self._path.t)
                share = tolerance if t >= tail - self.dt / 2 else _NOTHING
                for lane, latest in zip(going, speeds.max(axis=1)[going].tolist(), strict=True):
                    peaks[lane] = peak = max(latest, peaks[lane])
                    if (len(chunks) > 1 and latest <= share * peak) or (finished and latest < _FADED * peak):
                        ends[lane] = loops.count - 1
                    elif finished or latest > _GROWN:
                        raise Unstable(int(speeds[lane].argmax()), min(t, LONGEST))
        whole = [np.concatenate([chunk[:, columns] for chunk in chunks]) for columns in _KEPT]
        return [Answer(*(signal[: ends[lane], :, lane] for signal in whole)) for lane in range(len(causes))]

    def _undisturbed(self, first: int, end: int) -> Array:
        """Of the loop that is left alone. A law with a state of its own may be on its way somewhere."""
        if self._is_still:
            first, end = self._alone.count - 1, self._alone.count
        while self._alone.count < end:
            self._advance(self._alone, [0])
        rows = self._rows_alone[first:end, :, None]
        return rows.repeat(WIDTH, axis=2) if self._lanes else rows

    def _advance(self, loops: Together | _Alone, going: Sequence[int]) -> Array:
        rows = loops.advance(self._chunk)
        for monitor in (monitor for lane, monitor in loops.stopped().items() if lane in going):
            if not monitor.bound:  # not divergence, but a command that is not finite
                raise InputError(str(stop_for(monitor, int(monitor.cause))))
            raise Unstable(int(monitor.joint), min(float(monitor.ticks - 1) * self.dt, LONGEST))
        return rows

    @contextmanager
    def _disturbed(self, causes: Sequence[_Cause]) -> Iterator[Together | _Alone]:
        """A copy of the loop for each, just as it has started."""
        goals = self._pose + [cause.step for cause in causes]
        with ExitStack() as undo:
            if self._lanes:
                self._lanes.restart(goals)
            loops = self._lanes or _Alone(undo.enter_context(self._running()), goals[0])
            for lane, cause in enumerate(causes):
                if cause.pulse is not None:
                    send_pulse(loops.drives(lane), cause.pulse, with_command=not self.positions)
            yield loops

    @contextmanager
    def _running(self) -> Iterator[Loop]:
        with trying(self._experiment, backend := simulated_backend(self._backend), self._chunk) as loop:
            loop.start(placed=lambda: self._balance(backend))
            yield loop

    def _balance(self, backend: SimulatedBackend) -> None:
        arm = backend.simulated_arm
        trim(arm.drives)
        if self._rough and type(backend) is FastBackend:
            arm.use_engine(FrozenBodies(arm.engine, arm.drives))


def _scaled(answer: Answer) -> Array:
    return np.hstack([answer.q / STEP_SIZE, answer.dq / _KICK])


@contextmanager
def trying(experiment: Experiment, backend: Backend, batch: int) -> Iterator[Loop]:
    """A loop to start and advance. A controller that is broken is bad input, and no verdict."""
    loop = Loop(experiment, backend)
    loop.batch = batch
    try:
        yield loop
    except SafetyStop as stop:
        raise InputError(str(stop)) from None
    except PsmlabError:
        raise
    except Exception as error:
        raise InputError(f"The controller failed while its loop was measured: {where_raised(error)}") from None
    finally:
        backend.stop()


def in_free_space(experiment: Experiment) -> Experiment:
    gains = experiment.full_gains.in_free_space()
    return experiment if gains is experiment.full_gains else experiment.varied(gains=dict(gains))


@lru_cache(maxsize=128)
def frictionless(arm: Arm) -> Arm:
    return Arm(arm.parameters.replace(friction={}))


@lru_cache(maxsize=8)
def _resting(pose: tuple[float, ...], dt: float, seconds: float, _thread: int) -> Trajectory:
    """Shared within a thread: each experiment writes its own reference into `q`, just ahead of its ticks."""
    t: Array = np.arange(round(seconds / dt) + 1, dtype=np.float64) * dt
    return Trajectory(t, np.tile(pose, (len(t), 1)), *np.zeros((2, len(t), 7)))
