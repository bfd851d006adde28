"""Experiments on a control loop about one pose. They treat the controller as a black box.

Friction is taken out of the arm, as it would hide an oscillation that is small; and out of the controller's model,
as there is then none to compensate. Noise and the encoders' steps are off too.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...controllers import InverseKinematics
from ...controllers.scaling import felt_inertia
from ...files.python import where_raised
from ...models import Arm
from ...models.geometry import SIZE
from ...scenarios import Trajectory
from ...sim import Backend, Experiment, SafetyLimits
from ...sim.loop import Loop, simulated_backend
from ...sim.loop.backend import COMMAND, DQ, Q
from ...sim.loop.simulated import COMMANDED, SimulatedBackend
from ...sim.plant.drives import LONGEST_STEP, send_pulse, trim
from .growth import growing_pole

LONGEST = 12.0
"""Seconds that an experiment may take to die away."""
STEP_SIZE, _KICK = 1e-4 * SIZE, 1e-3 * SIZE
"""Of a reference's step; and the speed that a pulse gives. Both are small, so that any smooth law acts linearly."""
_CHUNK = 0.2
_GROWN = 0.1
"""Times `SIZE` a second: a hundred times the speed that a pulse gives."""
_FADED = 0.1
"""The share of its peak under which an answer that is still going at the end counts as stable."""
_APPLIED = {"payload": 0, "mass_scale": 1, "friction_scale": 1}  # `Experiment.plant` has them already
UNWATCHED = SafetyLimits(enabled=False)
_TAIL, _NOTHING = 6.0, 1e-11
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


class Probe:
    """`rough` ends each experiment sooner, and a step as soon as its overshoot is known. Close it in the end."""

    def __init__(self, experiment: Experiment, pose: Array, backend: str = "fast", rough: bool = False) -> None:
        self.positions = experiment.controller_class.mode == "position"
        quiet = experiment.imperfections.replace(encoders=False, velocity_noise=0, noise_scale=0, **_APPLIED)
        # The closed form only hands the reference on, so its loop is the servo's alone, at the servo's own rate.
        rate = 1 / LONGEST_STEP if experiment.controller_class is InverseKinematics else experiment.control_rate
        self.dt, self._pose, self._rough = 1 / rate, np.array(pose, float), rough
        self._path, self._backend = _resting(tuple(self._pose), self.dt, get_ident()), simulated_backend(backend)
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
            self._alone = undo.enter_context(self._running(simulated_backend(backend)))
            self._is_still = np.ptp(self._advance(self._alone, 0.0)[:, Q] / STEP_SIZE, axis=0).max() < 1e-4
            self.close = undo.pop_all().close

    def pulse(self, joint: int) -> tuple[Answer, Array]:
        """The answer to a pulse of effort at the joint; and the effort at the plant's input, over that pulse."""
        size = _KICK[joint] * self.inertia[joint] / self.dt
        with self._running(self._backend) as loop:
            send_pulse(self._backend.drives, size * np.eye(7)[joint], with_command=not self.positions)
            answer = self._answer(loop, 0.0, 0.01) if self._rough else self._answer(loop, 0.0, 0.001, _TAIL)
        if self.positions:
            return answer, answer.commanded_effort[1:] / size
        total = self._experiment.imperfections.effort_scale * answer.command / size
        total[0, joint] += 1.0
        return answer, total

    def step(self, joint: int) -> Array:
        """The joint's position after its reference steps, as a share of the step."""
        with self._running(self._backend) as loop:
            answer = self._answer(loop, np.diag(STEP_SIZE)[joint], 0.2 if self._rough else 0.001)
        return np.asarray(answer.q[:, joint] / STEP_SIZE[joint])

    def check_poles(self, pulses: Sequence[Answer]) -> None:
        """Raises `Unstable` if one grows, however slowly. A law may have modes that only its reference stirs."""
        with self._running(self._backend) as loop:
            stepped = self._answer(loop, STEP_SIZE * np.linspace(0.5, 1, 7), 0.001, _TAIL)
        signals = [np.hstack([answer.q / STEP_SIZE, answer.dq / _KICK]) for answer in (*pulses, stepped)]
        if pole := growing_pole(signals, self.dt):
            raise Unstable(pole.joint, LONGEST, pole.rate)

    def _answer(self, loop: Loop, offset: Array | float, tolerance: float, tail: float = 0.0) -> Answer:
        """It has died away once its speeds stay under `tolerance` times their peak."""
        peaks = []
        while True:
            rows, last = self._advance(loop, offset), slice(max(1, loop.count - self._chunk), loop.count)
            alone = self._undisturbed(loop.count)
            speeds = abs(rows[last, DQ] - alone[last, DQ]) / SIZE
            peaks.append(speeds.max())
            settled = len(peaks) > 1 and peaks[-1] <= (tolerance if loop.t >= tail else _NOTHING) * max(peaks)
            if settled or (loop.finished and peaks[-1] < _FADED * max(peaks)):
                change = rows[1:] - alone[1:]
                return Answer(*(change[:, columns] for columns in (Q, DQ, COMMAND, COMMANDED)))
            if loop.finished or peaks[-1] > _GROWN:
                raise Unstable(int(speeds.max(axis=0).argmax()), loop.t)

    def _undisturbed(self, count: int) -> Array:
        """So many rows of the loop that is left alone. A law with a state of its own may be on its way somewhere."""
        alone = self._alone
        if self._is_still:
            return np.broadcast_to(alone.rows[alone.count - 1], (count, alone.rows.shape[1]))
        while alone.count < count:
            self._advance(alone, 0.0)
        return alone.rows[:count]

    def _advance(self, loop: Loop, offset: Array | float) -> Array:
        """One more chunk, with the reference this far from the pose. Returns all rows so far."""
        self._path.q[loop.count : loop.count + self._chunk] = self._pose + offset
        try:
            loop.advance()
        except SafetyStop as stop:
            if not loop.monitor.bound:  # not divergence, but a command that is no seven numbers
                raise InputError(str(stop)) from None
            raise Unstable(int(loop.monitor.joint), loop.t) from None
        return loop.rows[: loop.count]

    @contextmanager
    def _running(self, backend: SimulatedBackend) -> Iterator[Loop]:
        with trying(self._experiment, backend, self._chunk) as loop:
            loop.start(placed=lambda: trim(backend.drives))
            yield loop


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
def _resting(pose: tuple[float, ...], dt: float, _thread: int) -> Trajectory:
    """Shared within a thread: each experiment writes its own reference into `q`, just ahead of its ticks."""
    t: Array = np.arange(round(LONGEST / dt) + 1, dtype=np.float64) * dt
    return Trajectory(t, np.tile(pose, (len(t), 1)), *np.zeros((2, len(t), 7)))
