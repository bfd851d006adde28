"""Live views, which show a run or a served arm as it moves."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ..common.arrays import Array
from ..common.errors import InputError
from ..controllers import BaseGains
from ..files.log_files import Log
from ..models import Arm
from ..models.estimation.calibration import CableErrorModel
from ..scenarios import World
from ..sim import LiveSource
from ..sim.loop import Closed, Loop, Watcher, execute
from ..sim.loop.backends import BackendLike
from ..sim.loop.interrupts import Interrupted, Interruption
from ..sim.loop.running import is_real_time
from ..sim.reference.steering import steered_plan
from ..sim.scene.coupling import CoupledPlan, LoopPlan
from ..sim.scene.plan import Plan, Result_co
from ..sim.stored.scene_run import AnyRun
from ..sim.stored.true_tip import true_signals
from .frames import LiveFrames, Playback, drawn_joints, extra_caption
from .frames import status_lines as status_lines
from .gain_sliders import arm_gains_from_sliders, describe_slider_changes, gain_sliders
from .layout import PAUSE, PLAYBACK_KEYS, RESTART, RESUME, SAVE, STEP, Frame, Layout, subsample
from .scene_context import SceneContext
from .window import Web, Window

FRAME_PERIOD = 1 / 30
"""The time between two updates of a 3D view, in seconds."""
SLIDER_NOTE = "The gains were changed by slider"
"""The opening words of the note that a run gets if the user changed its gains with the view's sliders.

The command line searches a run's notes for this text.
"""


def run_in_window(
    experiment: Plan[Result_co],
    backend: BackendLike,
    watchers: Sequence[Watcher] = (),
    *,
    speed: float = 1.0,
    stay: bool = False,
    save_gains: Callable[[Any], str] = lambda gains: "The gains were not saved: there is nowhere to save them.",
    web: Web | None = None,
    on_end: Callable[[Result_co], None] = lambda run: None,
    source: LiveSource | None = None,
    meshes: str | Path | None = None,
) -> Result_co:
    """Run an experiment or a scene as `psmlab.sim.execute` does, and show it in PyBullet's window or in a browser.

    In simulation, the user can pause, step and restart the run, and change the gains with sliders. With a real arm the
    view has none of these controls, since the arm cannot pause and must only get gains that were first tested in
    simulation. Closing the window or pressing the quit button ends the run, which keeps its log.

    Args:
        experiment: An `Experiment`, or a `ScenePlan` for several arms.
        backend: The backend, as for `execute`. With None, the default simulation is used.
        watchers: Callbacks that get the control loop between two batches of ticks.
        speed: The pace of a simulation, as a multiple of real time.
        stay: Whether the view stays open at the end of the run, until the user closes it or restarts the run.
        save_gains: The function that the "save gains" button calls. It gets the present gains, or for a scene a
            dictionary of them by the arms' names, and returns a remark for the view to show.
        web: The address at which to serve the view to a browser. With None, PyBullet's window opens.
        on_end: A function that gets each run as it ends, before the view waits. It does not get a run that a restart
            cut short.
        source: A live source that steers the run, in place of the planned motion.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Returns:
        The last run: a `Run` for an `Experiment`, or a `SceneRun` for a `ScenePlan`. Its notes say which gains the
            sliders changed.

    Raises:
        InputError: The view cannot open, as with no display or no `web` extra; or `execute` refuses the run.
    """
    plan = steered_plan(experiment, source)
    layout = layout_of(plan).with_meshes(meshes)
    if not (is_real_time(backend) or (isinstance(plan, CoupledPlan) and plan.real_time)):
        layout = replace(layout, sliders=gain_sliders(plan), actions=PLAYBACK_KEYS | {"s": SAVE})

    def save(gains: dict[str, BaseGains]) -> str:
        return save_gains(gains.get("", gains))

    with Window(layout, web) as window:
        paused = False
        sliders: list[float] | None = None
        while True:
            operator = ViewWatcher(window, plan, speed, save, paused, sliders)
            runs = execute(plan, backend, [*watchers, operator], source=source).runs
            noted = {name: replace(run, notes=(*run.notes, *operator.notes())) for name, run in runs.items()}
            result = experiment.result_of(noted)
            if not operator.restart:
                on_end(result)
                if stay and result.first.status != "interrupted":
                    operator.wait_at_end(result)
            if not operator.restart:
                return result
            plan = plan.with_experiments(
                {
                    name: arm_experiment.varied(gains=dict(operator.gains[name]), gain_changes=())
                    for name, arm_experiment in plan.experiments.items()
                }
            )
            paused = operator.paused
            sliders = operator.accepted_sliders


def layout_of(plan: LoopPlan) -> Layout:
    """Return the `Layout` that describes a view of `plan`: its arms, its world and the first arm's reference path.

    `plan` is an `Experiment` for one arm, or a `ScenePlan` for a scene. The layout has no sliders and no buttons.
    """
    if isinstance(plan, CoupledPlan):
        plan = plan.tools
    first = plan.first
    path = (first.trajectory.goal or first.trajectory).q
    world = first.trajectory.world
    reference = first.model.forward_kinematics(subsample(path, 5000))[:, :3, 3]
    calibrated = bool(first.calibration)
    motion = subsample(path, 60)
    return Layout(
        first.plant, reference, world=world, calibrated=calibrated, motion=motion, scene_context=SceneContext.of(plan)
    )


class ViewWatcher:
    """The callback between batches of ticks (a watcher) that draws a run, paces it, and applies the user's controls.

    Args:
        window: The open view.
        plan: The plan of the run.
        speed: The pace of a simulation, as a multiple of real time.
        save: The function for the "save gains" button. It gets each arm's gains by name, and returns a remark.
        paused: Whether the run starts paused.
        sliders: The values that the gain sliders had when the user restarted the run, which match the gains in `plan`.
            It is None for the first run.
    """

    def __init__(
        self,
        window: Window,
        plan: LoopPlan,
        speed: float = 1.0,
        save: Callable[[dict[str, BaseGains]], str] = lambda gains: "",
        paused: bool = False,
        sliders: list[float] | None = None,
    ) -> None:
        first = plan.first
        self._window = window
        self._speed = speed
        self._save = save
        self.paused = paused
        """Whether the user has paused the run."""
        self.restart = False
        """Whether the user has asked for a restart."""
        self.gains = {name: experiment.full_gains for name, experiment in plan.experiments.items()}
        """The present gains of each arm, by its name."""
        self._initial_values = [slider.start for slider in window.layout.sliders]
        self._start_values = sliders or self._initial_values
        self.accepted_sliders = self._start_values
        """The last values of the sliders that the controllers accepted."""
        self._sliders = self._start_values
        self._change_times: list[float] = []
        self.remark = ""
        """A message that is shown beside the time, such as why a slider's value was refused."""
        self._next_frame_at = 0.0
        self._rows_shown = 0
        self._frames = LiveFrames(first.plant, first.model)
        self.extra_lines: list[str] = []
        """Further status lines to show in the view, which the code that created this watcher may set."""
        self._cables = CableErrorModel(first.calibration) if first.calibration else None

    def __call__(self, loop: Loop) -> None:
        """Draw the ticks that were logged since the last call, and apply the user's sliders and buttons.

        The call then waits while the run is paused, or while a simulation is ahead of its playback speed.

        Raises:
            Closed: The user has closed the view before the end, or has asked for a restart.
        """
        self.gains = {arm.name: arm.controller.gains for arm in loop.arms}
        log = loop.first.signals(slice(self._rows_shown, None))
        self._rows_shown = loop.count
        if self._cables and "true_q" not in log:
            log |= true_signals(self._window.arm, self._cables, log["q"])
        self._frames.add(log)
        neighbours = [arm for arm in loop.arms[1:] if arm.experiment.arm.mechanism.takes_instrument]  # no masters
        rows = [(arm.name, arm.experiment.arm, arm.last_signals()) for arm in neighbours]
        others = tuple(drawn_joints(arm, row, 0) for _, arm, row in rows)
        lines = [f"{name}:{extra_caption(arm, row, 0)}" for name, arm, row in rows]
        while True:
            state = "The run has finished." if loop.finished else "paused" if self.paused else ""
            frame = self._frames.frame(f"{state}   {self.remark}")
            every_line = (*frame.lines, *lines, *self.extra_lines)
            self._window.show(frame._replace(lines=every_line, neighbours=others, paused=self.paused))
            closed = self._window.closed
            stepping = self._apply_controls(loop.t)
            for arm in loop.arms:
                arm.controller.gains = self.gains[arm.name]
            if (closed and not loop.finished) or self.restart:
                raise Closed("The view was closed.")
            if stepping or not self.paused or loop.finished:
                break
            time.sleep(FRAME_PERIOD)
        if not loop.real_time:
            dt = loop.first.experiment.dt
            loop.batch = 1 if self.paused else max(1, round(FRAME_PERIOD * self._speed / dt))
            time.sleep(max(0.0, self._next_frame_at - time.monotonic()))
            self._next_frame_at = (
                max(self._next_frame_at, time.monotonic() - FRAME_PERIOD) + loop.batch * dt / self._speed
            )

    def wait_at_end(self, result: AnyRun) -> None:
        """Keep showing the end of a run, until the user closes the view, asks for a restart or presses Ctrl-C."""
        with suppress(Interrupted), Interruption():
            playback = Playback(result)
            reason = result.first.reason
            closed = False
            while not (closed or self.restart):
                closed = self._window.closed  # read this first, so that the view's last actions are still applied
                ending = f"The run has ended. {reason}" if reason else "The run has finished."
                frame = playback.frame(playback.times[-1], f"{ending}   {self.remark}")
                self._window.show(frame._replace(t=None))
                self._apply_controls(None)
                time.sleep(FRAME_PERIOD)

    def notes(self) -> list[str]:
        """Return notes for the run that say which gains the sliders changed, before a restart and during the run."""
        sliders = self._window.layout.sliders
        notes = []
        if before := describe_slider_changes(sliders, self._initial_values, self._start_values):
            notes.append(f"{SLIDER_NOTE} before the restart: {before}.")
        if times := self._change_times:
            what = (
                describe_slider_changes(sliders, self._start_values, self.accepted_sliders)
                or "the gains ended as they began"
            )
            notes.append(f"{SLIDER_NOTE} from t = {times[0]:.2f} to {times[-1]:.2f} s: {what}.")
        return notes

    def _apply_controls(self, t: float | None) -> bool:
        """Apply the user's sliders and buttons, and return whether the user asked for a single step.

        `t` is the run's time in seconds, which is noted if the gains change. It is None once the run has ended.
        """
        actions = self._window.actions()  # read these first, so that the sliders are no older than a click on "save"
        sliders = list(self._window.sliders)
        if self._start_values and sliders != self._sliders:
            self._sliders = sliders
            try:
                self.gains = arm_gains_from_sliders(self.gains, self.accepted_sliders, sliders)
                self.accepted_sliders = sliders
                self.remark = ""
                if t is not None:
                    self._change_times.append(t)
            except InputError as error:
                self.remark = str(error)
        toggled = actions.count(PAUSE) % 2 == 1
        self.paused = ((self.paused ^ toggled) or STEP in actions) and RESUME not in actions
        self.restart |= RESTART in actions
        if SAVE in actions:
            self.remark = self._save(self.gains)
        return STEP in actions


class Mirror:
    """A view that only shows the joint positions or the log rows that it is given, with no physics of its own.

    The view opens at once. Use the object in a `with` statement, which closes it.

    Args:
        arm: The arm to draw.
        world: Surfaces and objects to draw, in the arm's base frame.
        web: The address at which to serve the view to a browser. With None, PyBullet's window opens.
        scene_context: The other arms and the endoscope, if the arm is the first of a scene.
        buttons: The label of each button to add, by its key on the keyboard. `clicked` reports them.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Raises:
        InputError: The view cannot open, as with no display or no `web` extra.
    """

    def __init__(
        self,
        arm: Arm,
        world: World | None = None,
        web: Web | None = None,
        scene_context: SceneContext | None = None,
        buttons: dict[str, str] | None = None,
        meshes: str | Path | None = None,
    ) -> None:
        layout = Layout(
            arm, actions=buttons or {}, world=world or World(), scene_context=scene_context or SceneContext()
        )
        self._window = Window(layout.with_meshes(meshes), web)
        self._frames = LiveFrames(arm, arm)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._window.close()

    def show(self, q: Array) -> bool:
        """Show the arm at these joint positions, with no trail or plots. This never waits for the drawing.

        Args:
            q: The seven joint positions, as a NumPy array in rad, and in m for the insertion.

        Returns:
            Whether the view is still open.
        """
        self._window.show(Frame(q.copy()))
        return not self._window.closed

    def clicked(self) -> list[str]:
        """Return the labels of the buttons that the user has clicked since the last call, in order."""
        return self._window.actions()

    def follow(self, log: Log, neighbours: Sequence[Array] = (), scope: Array | None = None, remark: str = "") -> bool:
        """Show the next rows of a log: the arm at the last of them, with the tip's trail, status lines and plots.

        Args:
            log: The rows since the last call, with at least the signals `t`, `q`, `effort` and `tip` of a run's log.
            neighbours: The seven joint positions of each other arm of a scene, in rad and m.
            scope: The four joint positions of the scene's endoscope, in rad and m. With None, it stays at its start.
            remark: Text to show beside the time.

        Returns:
            Whether the view is still open.
        """
        self._frames.add(log)
        self._window.show(self._frames.frame(remark)._replace(neighbours=tuple(neighbours), endoscope_q=scope))
        return not self._window.closed
