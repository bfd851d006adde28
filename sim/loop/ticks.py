"""The one control loop."""

from collections.abc import Callable, Mapping

from ...common.aliases.members import ReleasedLoop
from ...common.errors import InputError
from ...common.pieces import release
from ..compiled.batches import run_compiled
from ..reference.live_source import LiveSource
from ..reference.steering import Steering
from ..scene.plan import AnyPlan, ScenePlan
from .backend import Backend
from .controlled_arm import ControlledArm
from .controlled_endoscope import ControlledEndoscope

_LONGEST_REAL_TIME_BATCH = 0.05
"""Seconds between two calls of the watchers, on a real arm."""


class Loop(ReleasedLoop):
    """Measure, control, check and send, for any number of arms. If one is stopped, none is sent its command.

    Args:
        experiment: An `Experiment` for one arm, or a `ScenePlan`.
        backend: That arm's backend, or one for each arm of the scene by its name.
        window: How many rows of the log each arm has room for. By default it has room for all.
        source: What steers some arms in place of their planned motion. The plan must come from `planned_for`.
    """

    batch = 2000
    """How many ticks run between two calls of the watchers."""
    use_kernels = True
    """Whether compiled kernels may run the batches of a single simulated arm. They give the same log."""

    def __init__(
        self,
        experiment: AnyPlan,
        backend: Backend | Mapping[str, Backend],
        window: int | None = None,
        *,
        source: LiveSource | None = None,
    ) -> None:
        self.plan, experiments = experiment, experiment.experiments
        backends = backend if isinstance(backend, Mapping) else dict.fromkeys(experiments, backend)
        self.arms = [ControlledArm(name, each, backends[name], window) for name, each in experiments.items()]
        """The PSMs, in the scene's order."""
        self.first = self.arms[0]
        self._members: list[ControlledArm | ControlledEndoscope] = [*self.arms, *self._moving_endoscope(source)]
        self.steering = Steering(source, experiment, self._members) if source is not None else None
        self.busy_with = ""
        """The name of the arm that the loop is working on. After a failure, that is the one at fault."""

    @property
    def count(self) -> int:
        """How many ticks have been measured."""
        return self.first.count

    @property
    def t(self) -> float:
        """The time of the last tick, in seconds from the start."""
        return self.first.t

    @property
    def progress(self) -> float:
        """The share of the run that is done."""
        return self.t / float(self.first.path.t[-1])

    @property
    def finished(self) -> bool:
        """Whether the run has reached its end."""
        return any(arm.finished for arm in self.arms)

    @property
    def full(self) -> bool:
        """Whether it must `forget` its rows before it can go on."""
        return not self.first.free_rows and not self.finished

    def forget(self) -> None:
        """Make room, by dropping all rows of the log but the last."""
        for member in self._members:
            member.forget()
        release()

    def start(self, placed: Callable[[], None] = lambda: None) -> None:
        """Bring every arm to its start, call `placed`, and run the first tick."""
        for arm in self.arms:
            if arm.backend.real_time:  # it cannot wait for the compiler, nor for long for the watchers
                self.busy_with = arm.name
                self.batch = min(self.batch, max(1, round(_LONGEST_REAL_TIME_BATCH / arm.experiment.dt)))
                arm.warm_up()
        if len(self.arms) > 1:  # a single arm's `start` does all its preparing
            for arm in self.arms:
                self.busy_with = arm.name
                arm.backend.prepare(arm.experiment)
        for arm in self.arms:
            self.busy_with = arm.name
            arm.backend.start(arm.experiment)
        placed()
        self._clocks = list(dict.fromkeys(arm.backend.clock() for arm in self.arms))
        for member in self._members:
            self.busy_with = member.name
            member.begin()
        self._answer()
        self._run_compiled(0)  # to compile before the run is timed

    def advance(self) -> None:
        """Run up to `batch` ticks."""
        ticks = 0 if self.finished else min(self.batch, self.first.free_rows)
        if self._run_compiled(ticks):
            return
        for _ in range(ticks):
            is_last = False
            for member in self._members:
                self.busy_with = member.name
                is_last |= member.measure()
            self._answer()
            if is_last:
                return

    def _answer(self) -> None:
        """The rest of a tick, once every arm has been measured."""
        for member in self._members:
            self.busy_with = member.name
            member.control()
        if len(self.arms) == 1:
            self.first.backend.servo(self.first.command, self.first.positions)
        else:
            self._servo_together()
        self.busy_with = ""
        if self.steering:
            self.steering.poll()

    def _servo_together(self) -> None:
        """`servo` in its two halves, so that no arm waits for its command while another's period passes."""
        for arm in self.arms:
            self.busy_with = arm.name
            arm.backend.send(arm.command, arm.positions)
        self.busy_with = ""
        for wait in self._clocks:
            wait()

    def _run_compiled(self, ticks: int) -> bool:
        is_alone = len(self._members) == 1 and not self.steering
        return self.use_kernels and is_alone and run_compiled(self.first, ticks)

    def _moving_endoscope(self, source: LiveSource | None) -> list[ControlledEndoscope]:
        """One that stands still is no part of the loop, and has no signals in the log."""
        if not isinstance(self.plan, ScenePlan):
            return []
        settings = self.plan.endoscope
        if not settings.waypoints and not (source is not None and settings.name in source.arms):
            return []
        if not self.first.backend.endoscope:
            raise InputError(
                f"psmlab moves only a simulated endoscope. For real arms, let {settings.name} stand still."
            )
        endoscope = ControlledEndoscope(self.first.backend.endoscope, self.first.path.t)
        self.first.more_signals = endoscope.signals_at
        return [endoscope]
