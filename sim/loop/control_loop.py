"""The control loop, which serves any number of arms, simulated or real."""

from collections.abc import Callable, Mapping

from ...common.aliases.members import ReleasedLoop
from ...common.chunks import release_disk_arrays
from ...common.errors import InputError
from ..compiled.batches import run_compiled
from ..reference.live_source import LiveSource
from ..reference.steering import Steering
from ..scene.coupling import CoupledPlan, Coupling, LoopPlan
from ..scene.plan import ScenePlan
from .backend import Backend
from .controlled_arm import ControlledArm
from .controlled_endoscope import ControlledEndoscope
from .real_arm import RealArm

_MAX_REAL_TIME_BATCH = 0.05
"""The longest time, in seconds, that the control loop runs a real arm between two calls of the run's callbacks.

These callbacks are the `watchers` that `execute` takes.
"""


class Loop(ReleasedLoop):
    """The control loop, which on each tick measures every arm, asks its controller, checks the command and sends it.

    If the monitor stops one arm, no arm is sent its command. `execute` makes a loop, advances it by batches of ticks,
    and passes it to each watcher, which is a callback between two batches.

    Args:
        experiment: An `Experiment` for one arm, or a `ScenePlan`.
        backend: The backend of that one arm, or a backend for each arm of the scene by the arm's name.
        window: The number of rows of the log that each arm keeps in memory. By default it keeps all of them.
        source: A live source that steers some arms in place of their planned motion. The plan must then come from
            `steered_plan`.

    Raises:
        InputError: The scene's endoscope would move, but the arms are not simulated.
    """

    batch = 2000
    """The largest number of control ticks that one call of `advance` runs.

    `execute` calls the run's callbacks (its `watchers`) between two such calls.
    """
    use_kernels = True
    """Whether `advance` may run the control ticks in compiled code, which is faster than Python and gives the same log.

    Compiled code is used only if the loop has a single simulated arm that follows a planned trajectory.
    """

    def __init__(
        self,
        experiment: LoopPlan,
        backend: Backend | Mapping[str, Backend],
        window: int | None = None,
        *,
        source: LiveSource | None = None,
    ) -> None:
        self.plan = experiment
        """The `Experiment`, the `ScenePlan` or the `Teleoperation` that is being run."""
        experiments = experiment.experiments
        backends = backend if isinstance(backend, Mapping) else dict.fromkeys(experiments, backend)
        self.arms = [
            ControlledArm(name, arm_experiment, backends[name], window) for name, arm_experiment in experiments.items()
        ]
        """The `ControlledArm` of each arm, in the scene's order."""
        self.first = self.arms[0]
        """The first of the `arms`, which is the only one unless the loop runs a scene."""
        endoscope = self._moving_endoscope(source)
        self._members: list[ControlledArm | ControlledEndoscope] = [*self.arms, *([endoscope] if endoscope else [])]
        self.steering: Steering | None = None
        """The link between the live source and the arms that it steers, or None if there is no live source."""
        self.coupling: Coupling | None = None
        """The link through which the arms act on each other in teleoperation, or None."""
        if isinstance(experiment, CoupledPlan):
            self.coupling = experiment.coupling(self.arms, endoscope)
        elif source is not None:
            self.steering = Steering(source, experiment, self._members)
        self.active_arm_name = ""
        """The name of the arm that the loop is working on. After a failure, it names the arm at fault."""

    @property
    def real_time(self) -> bool:
        """Whether a real arm or a real master paces the loop, which then cannot pause."""
        has_real_master = isinstance(self.plan, CoupledPlan) and self.plan.real_time
        return has_real_master or any(arm.backend.real_time for arm in self.arms)

    @property
    def count(self) -> int:
        """The number of control ticks so far on which the arms have been measured."""
        return self.first.count

    @property
    def t(self) -> float:
        """The time of the last tick, in seconds from the start."""
        return self.first.t

    @property
    def progress(self) -> float:
        """The fraction of the run that is done, from 0 to 1."""
        return self.t / float(self.first.path.t[-1])

    @property
    def finished(self) -> bool:
        """Whether the run has reached its end."""
        return any(arm.finished for arm in self.arms)

    @property
    def full(self) -> bool:
        """Whether the memory for log rows is full before the run's end, so that `forget` must be called to go on."""
        return not self.first.free_rows and not self.finished

    def forget(self) -> None:
        """Free the memory of the log so far, by dropping each arm's entries for all control ticks but the latest."""
        for member in self._members:
            member.forget()
        release_disk_arrays()

    def start(self, placed: Callable[[], None] = lambda: None) -> None:
        """Bring every arm to the start of its trajectory, and run the first tick.

        Args:
            placed: A function to call once all the arms are at the start, before the first measurement.

        Raises:
            InputError: A backend refuses the experiment.
            SafetyStop: The monitor or a backend has stopped the run.
        """
        if self.real_time:
            self.batch = min(self.batch, max(1, round(_MAX_REAL_TIME_BATCH / self.first.experiment.dt)))
        for arm in self.arms:
            if arm.backend.real_time:  # a real arm needs everything compiled first
                self.active_arm_name = arm.name
                arm.warm_up()
        if len(self.arms) > 1:  # a single arm's `start` does all its preparing
            for arm in self.arms:
                self.active_arm_name = arm.name
                arm.backend.prepare(arm.experiment)
            for arm in self.arms:
                self.active_arm_name = arm.name
                if isinstance(arm.backend, RealArm):
                    arm.backend.home()
        for arm in self.arms:
            self.active_arm_name = arm.name
            arm.backend.start(arm.experiment)
        placed()
        if self.coupling:
            self.coupling.begin()
            self.arms += self.coupling.found_arms
            self._members += self.coupling.found_arms
        self._clocks = list(dict.fromkeys(arm.backend.clock() for arm in self.arms))
        for member in self._members:
            self.active_arm_name = member.name
            member.begin()
        self._control_and_send()
        self._run_compiled(0)  # an empty batch, so that the kernels compile before the run is timed

    def advance(self) -> None:
        """Run the next `batch` control ticks, or fewer if the run ends or the memory for log rows fills up.

        Raises:
            SafetyStop: The safety monitor or a backend has stopped the run.
        """
        ticks = 0 if self.finished else min(self.batch, self.first.free_rows)
        if self._run_compiled(ticks):
            return
        for _ in range(ticks):
            is_last = False
            for member in self._members:
                self.active_arm_name = member.name
                is_last |= member.measure()
            self._control_and_send()
            if is_last:
                return

    def _control_and_send(self) -> None:
        """Compute and send each arm's command, and then ask the `LiveSource`, if any, for setpoints that are due.

        Call this after every arm has been measured on the present control tick.
        """
        if self.coupling:
            self.active_arm_name = ""
            self.coupling.exchange()
        for member in self._members:
            self.active_arm_name = member.name
            member.control()
        if len(self.arms) == 1:
            self.first.backend.servo(self.first.command, self.first.positions)
        else:
            self._servo_together()
        self.active_arm_name = ""
        if self.steering:
            self.steering.poll()

    def _servo_together(self) -> None:
        """Send every arm its command, and only then wait for the control period to pass.

        Waiting after each arm's command would delay the commands of the arms after it.
        """
        for arm in self.arms:
            self.active_arm_name = arm.name
            arm.backend.send(arm.command, arm.positions)
        self.active_arm_name = ""
        for wait in self._clocks:
            wait()

    def _run_compiled(self, ticks: int) -> bool:
        """Run `ticks` control ticks in compiled code if that is possible, and return whether they were run.

        It is possible only if `use_kernels` is true, and the loop has a single simulated arm that follows a planned
        trajectory, or a coupling that has a compiled loop.
        """
        if self.coupling:
            return self.use_kernels and self.coupling.run_compiled(ticks)
        is_alone = len(self._members) == 1 and not self.steering
        return self.use_kernels and is_alone and run_compiled(self.first, ticks)

    def _moving_endoscope(self, source: LiveSource | None) -> ControlledEndoscope | None:
        """Return the scene's endoscope if it may move, and otherwise None.

        An endoscope that stands still is no part of the loop, and has no signals in the log.
        """
        plan = self.plan
        scene = plan.tools if isinstance(plan, CoupledPlan) else plan
        if not isinstance(scene, ScenePlan):
            return None
        settings = scene.endoscope
        is_steered = source is not None and settings.name in source.arms
        if not (plan.moves_endoscope if isinstance(plan, CoupledPlan) else settings.waypoints or is_steered):
            return None
        if not self.first.backend.endoscope:
            raise InputError(
                "psmlab can move only a simulated endoscope, and this run is on real arms. Give the endoscope "
                f"'{settings.name}' no waypoints, and do not steer it live."
            )
        endoscope = ControlledEndoscope(self.first.backend.endoscope, self.first.path.t)
        self.first.extra_signals = endoscope.signals_at
        return endoscope
