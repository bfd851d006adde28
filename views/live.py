"""A run, or a served arm, shown as it moves."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from ..common.arrays import Array
from ..common.errors import InputError
from ..controllers import BaseGains
from ..files.log_files import Log
from ..models import Arm
from ..models.estimation.calibration import Cables
from ..scenarios import World
from ..sim import LiveSource, ScenePlan
from ..sim.loop import Closed, Loop, Watcher, execute
from ..sim.loop.backends import BackendLike
from ..sim.loop.running import is_real_time
from ..sim.loop.signals import Interrupted, Interruption
from ..sim.reference.steering import planned_for
from ..sim.scene.plan import AnyPlan, Plan, Result_co
from ..sim.stored.scene_run import AnyRun
from ..sim.stored.true_tip import true_signals
from .company import Company
from .frames import Growing, Playback, drawn_joints, further_words
from .frames import status_lines as status_lines
from .knobs import changes, each_slid_to, gain_sliders
from .layout import PAUSE, PLAYING, RESTART, RESUME, SAVE, STEP, Frame, Layout, spread
from .window import Web, Window

FRAME = 1 / 30
SLIDER_NOTE = "The gains were changed by slider"


def run_in_window(
    experiment: Plan[Result_co],
    backend: BackendLike,
    watchers: Sequence[Watcher] = (),
    *,
    speed: float = 1.0,
    stay: bool = False,
    save_gains: Callable[[Any], str] = lambda gains: "there is nowhere to save them",
    web: Web | None = None,
    on_end: Callable[[Result_co], None] = lambda run: None,
    source: LiveSource | None = None,
) -> Result_co:
    """`execute`, paced to `speed` times real time, in PyBullet's window or on the `web`. Returns the last run.

    With `stay`, the view waits at the end to be closed or restarted. `on_end` gets each run before that wait.
    `save_gains` gets the present gains, or for a scene a dictionary of them by the arms' names, and returns a remark.
    A real arm is only shown: it cannot pause, and it never gets gains that were not rehearsed.
    """
    plan = planned_for(experiment, source)
    layout = layout_of(plan)
    if not is_real_time(backend):
        layout = replace(layout, sliders=gain_sliders(plan), actions=PLAYING | {"s": SAVE})

    def save(gains: dict[str, BaseGains]) -> str:
        return save_gains(gains if isinstance(plan, ScenePlan) else gains[""])

    with Window(layout, web) as window:
        paused, sliders = False, None
        while True:
            operator = Operator(window, plan, speed, save, paused, sliders)
            runs = execute(plan, backend, [*watchers, operator], source=source).runs
            noted = {name: replace(run, notes=(*run.notes, *operator.notes())) for name, run in runs.items()}
            result = experiment.result_of(noted)
            if not operator.restart:
                on_end(result)
                if stay and result.first.status != "interrupted":
                    operator.linger(result)
            if not operator.restart:
                return result
            plan = plan.with_experiments(
                {
                    name: each.varied(gains=dict(operator.gains[name]), gain_changes=())
                    for name, each in plan.experiments.items()
                }
            )
            paused, sliders = operator.paused, operator.taken


def layout_of(plan: AnyPlan) -> Layout:
    """With no controls. The path and the plots are those of the first arm."""
    first = plan.first
    path, world = (first.trajectory.goal or first.trajectory).q, first.trajectory.world
    reference = first.model.forward_kinematics(spread(path, 5000))[:, :3, 3]
    calibrated, motion = bool(first.calibration), spread(path, 60)
    return Layout(first.plant, reference, world=world, calibrated=calibrated, motion=motion, company=Company.of(plan))


class Operator:
    """The watcher that draws, keeps pace, and does what the user asks.

    After a restart, `sliders` are the values that the plan's gains came from.
    """

    def __init__(
        self,
        window: Window,
        plan: AnyPlan,
        speed: float = 1.0,
        save: Callable[[dict[str, BaseGains]], str] = lambda gains: "",
        paused: bool = False,
        sliders: list[float] | None = None,
    ) -> None:
        self._window, self._speed, self._save, first = window, speed, save, plan.first
        self.paused, self.restart = paused, False
        self.gains = {name: each.full_gains for name, each in plan.experiments.items()}
        self._original = [slider.start for slider in window.layout.sliders]
        self._first = self.taken = self._sliders = sliders or self._original
        self._changed_at, self.remark, self._due, self._seen = list[float](), "", 0.0, 0
        self._frames, self.more_lines = Growing(first.plant, first.model), list[str]()
        self._cables = first.calibration and Cables(first.calibration)

    def __call__(self, loop: Loop) -> None:
        self.gains = {arm.name: arm.controller.gains for arm in loop.arms}
        log, self._seen = loop.first.signals(slice(self._seen, None)), loop.count
        if self._cables and "true_q" not in log:
            log |= true_signals(self._window.arm, self._cables, log["q"])
        self._frames.add(log)
        rows = [(arm.name, arm.experiment.arm, arm.last_signals()) for arm in loop.arms[1:]]
        others = tuple(drawn_joints(arm, row, 0) for _, arm, row in rows)
        lines = [f"{name}:{further_words(arm, row, 0)}" for name, arm, row in rows]
        while True:
            state = "The run has finished." if loop.finished else "paused" if self.paused else ""
            frame = self._frames.frame(f"{state}   {self.remark}")
            every_line = (*frame.lines, *lines, *self.more_lines)
            self._window.show(frame._replace(lines=every_line, neighbours=others, paused=self.paused))
            closed, stepping = self._window.closed, self._obey(loop.t)
            for arm in loop.arms:
                arm.controller.gains = self.gains[arm.name]
            if (closed and not loop.finished) or self.restart:
                raise Closed("The view was closed.")
            if stepping or not self.paused or loop.finished:
                break
            time.sleep(FRAME)
        if not loop.first.backend.real_time:
            dt = loop.first.experiment.dt
            loop.batch = 1 if self.paused else max(1, round(FRAME * self._speed / dt))
            time.sleep(max(0.0, self._due - time.monotonic()))
            self._due = max(self._due, time.monotonic() - FRAME) + loop.batch * dt / self._speed

    def linger(self, result: AnyRun) -> None:
        with suppress(Interrupted), Interruption():
            whole, reason, closed = Playback(result), result.first.reason, False
            while not (closed or self.restart):
                closed = self._window.closed  # before its last actions are read
                ending = f"The run has ended. {reason}" if reason else "The run has finished."
                frame = whole.frame(whole.times[-1], f"{ending}   {self.remark}")
                self._window.show(frame._replace(t=None))
                self._obey(None)
                time.sleep(FRAME)

    def notes(self) -> list[str]:
        """On the gains that the sliders changed, before the run and during it."""
        sliders, notes = self._window.layout.sliders, []
        if before := changes(sliders, self._original, self._first):
            notes.append(f"{SLIDER_NOTE} before the restart: {before}.")
        if times := self._changed_at:
            what = changes(sliders, self._first, self.taken) or "they ended as they began"
            notes.append(f"{SLIDER_NOTE} from t = {times[0]:.2f} to {times[-1]:.2f} s: {what}.")
        return notes

    def _obey(self, t: float | None) -> bool:
        """Returns whether a single step was asked for."""
        actions = self._window.actions()  # first, so that the sliders are no older than a click on "save"
        if self._first and (sliders := list(self._window.sliders)) != self._sliders:
            self._sliders = sliders
            try:
                self.gains, self.taken, self.remark = each_slid_to(self.gains, self.taken, sliders), sliders, ""
                self._changed_at += [] if t is None else [t]
            except InputError as error:
                self.remark = str(error)
        self.paused = ((self.paused ^ (actions.count(PAUSE) % 2 == 1)) or STEP in actions) and RESUME not in actions
        self.restart |= RESTART in actions
        if SAVE in actions:
            self.remark = self._save(self.gains)
        return STEP in actions


class Mirror:
    """A view that only shows what it is given. `buttons` maps a key of the keyboard to the label of its button."""

    def __init__(
        self,
        arm: Arm,
        world: World | None = None,
        web: Web | None = None,
        company: Company | None = None,
        buttons: dict[str, str] | None = None,
    ) -> None:
        layout = Layout(arm, actions=buttons or {}, world=world or World(), company=company or Company())
        self._window, self._frames = Window(layout, web), Growing(arm, arm)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._window.close()

    def show(self, q: Array) -> bool:
        """The joints alone. Returns whether the view is still open."""
        self._window.show(Frame(q.copy()))
        return not self._window.closed

    def clicked(self) -> list[str]:
        """The labels of the buttons that the user has clicked since the last call."""
        return self._window.actions()

    def follow(self, log: Log, neighbours: Sequence[Array] = (), scope: Array | None = None, remark: str = "") -> bool:
        """`show`, with a trail and plots, for the next rows of a log; and with the joints of the rest of a scene."""
        self._frames.add(log)
        self._window.show(self._frames.frame(remark)._replace(neighbours=tuple(neighbours), scope=scope))
        return not self._window.closed
