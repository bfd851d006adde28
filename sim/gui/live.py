"""A run in a window."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...controllers import BaseGains
from ...models import JOINT_NAMES, Arm
from ...models.estimation.calibration import Cables
from ...scenarios import World
from ..backend import Backend
from ..experiment import Experiment
from ..loop import Closed, Loop, Watcher, execute
from ..result import Run
from ..signals import Interrupted, Interruption
from ..true_tip import path_of_tip, true_signals
from .window import Frame, Layout, Slider, Window

FRAME = 1 / 30
_ACTIONS = {" ": "pause", "n": "step", "r": "restart", "s": "save gains"}


def further_words(arm: Arm, log: dict[str, Array], k: int) -> str:
    words = f"     contact {np.linalg.norm(log['contact_force'][k]):.2f} N" if "contact_force" in log else ""
    if "true_tip" in log:
        words += f"     true tip (green) {1e3 * np.linalg.norm(log['true_tip'][k] - path_of_tip(arm, log, k)):.2f} mm"
    return words


def status_lines(arm: Arm, log: dict[str, Array], k: int, remark: str = "") -> tuple[str, ...]:
    share = abs(log["effort"][k]) / arm.effort_limit
    error = 1e3 * np.linalg.norm(log["tip"][k] - log["tip_ref"][k])
    return (
        f"t = {log['t'][k]:.3f} s   {remark}",
        f"tip error {error:.4f} mm{further_words(arm, log, k)}",
        "effort, % of limit: " + "  ".join(f"{name} {100 * x:.0f}" for name, x in zip(JOINT_NAMES, share, strict=True)),
    )


def run_in_window(
    experiment: Experiment,
    backend: Backend,
    watchers: Sequence[Watcher] = (),
    *,
    speed: float = 1.0,
    stay: bool = False,
    save_gains: Callable[[BaseGains], str] = lambda gains: "there is nowhere to save them",
) -> Run:
    """`execute`, paced to `speed` times real time. With `stay`, the window waits at the end to be closed or restarted.

    A real arm is only shown: it cannot pause, and it never gets gains that were not rehearsed.
    """
    knobs = {} if backend.real_time else _knobs(experiment)
    sliders = tuple(Slider(f"{name} times", 0.0, 4.0, start) for name, (_, start) in knobs.items())
    path = (experiment.trajectory.goal or experiment.trajectory).q
    reference = experiment.model.forward_kinematics(path[:: len(path) // 5000 + 1])[:, :3, 3]
    actions = {} if backend.real_time else _ACTIONS
    world, calibrated = experiment.trajectory.world, bool(experiment.calibration)
    with Window(Layout(experiment.plant, reference, sliders, actions, world, calibrated)) as window:
        paused = False
        while True:
            operator = _Operator(window, {name: unit for name, (unit, _) in knobs.items()}, speed, save_gains, paused)
            run = execute(experiment, backend, [*watchers, operator])
            if stay and run.status != "interrupted" and not backend.real_time:
                operator.linger(run)
            if not operator.restart:
                return replace(run, notes=(*run.notes, *operator.notes()))
            experiment, paused = experiment.varied(gains=dict(operator.gains)), operator.paused


def _knobs(experiment: Experiment) -> dict[str, tuple[Array, float]]:
    """For each gain, what its slider multiplies and where that starts. A gain of zero borrows the tuner's start."""
    gains, usual = (
        experiment.full_gains.numbers(),
        experiment.controller_class.tuning_start(experiment.model, experiment.dt).numbers(),
    )
    return {name: (value, 1.0) if value.any() else (usual[name], 0.0) for name, value in gains.items()}


class _Operator:
    """The watcher that draws, keeps pace, and does what the user asks."""

    def __init__(
        self, window: Window, units: dict[str, Array], speed: float, save: Callable[[BaseGains], str], paused: bool
    ) -> None:
        self._window, self._units, self._speed, self._save = window, units, speed, save
        self.paused, self.restart, self.gains = paused, False, BaseGains()
        self._sliders, self._changed_at = list(window.sliders), list[float]()
        self._trail, self._remark, self._due = list[Array](), "", 0.0
        self._true_trail, self._seen = list[Array](), 0
        self._cables: Cables | None = None

    def __call__(self, loop: Loop) -> None:
        self.gains, now = loop.controller.gains, loop.signals(slice(-1, None))
        self._trail.append(now["tip"][0])
        if calibration := loop.experiment.calibration:
            self._cables = self._cables or Cables(calibration)
            since, self._seen = loop.signals(slice(min(self._seen, loop.count - 1), None))["q"], loop.count
            now |= {name: rows[-1:] for name, rows in true_signals(self._window.arm, self._cables, since).items()}
            self._true_trail.append(now["true_tip"][0])
        if len(self._trail) > 4000:
            del self._trail[1::2], self._true_trail[1::2]
        while True:
            self._show(now, "paused" if self.paused else "")
            closed, stepping = self._window.closed, self._obey(loop.t)
            loop.controller.gains = self.gains
            if (closed and not loop.finished) or self.restart:
                raise Closed("The window was closed.")
            if stepping or not self.paused or loop.finished:
                break
            time.sleep(FRAME)
        if not loop.backend.real_time:
            loop.batch = 1 if self.paused else max(1, round(FRAME * self._speed * loop.experiment.control_rate))
            time.sleep(max(0.0, self._due - time.monotonic()))
            self._due = max(self._due, time.monotonic() - FRAME) + loop.batch * loop.experiment.dt / self._speed

    def linger(self, run: Run) -> None:
        with suppress(Interrupted), Interruption():
            closed = False
            while not (closed or self.restart):
                closed = self._window.closed  # before its last actions are read
                self._show(run.log, run.reason or "finished")
                self._obey(None)
                time.sleep(FRAME)

    def notes(self) -> list[str]:
        times = self._changed_at
        return [f"The gains were changed by slider from t = {times[0]:.2f} to {times[-1]:.2f} s."] if times else []

    def _show(self, log: dict[str, Array], state: str) -> None:
        lines = status_lines(self._window.arm, log, -1, f"{state}   {self._remark}")
        true_trail = np.array(self._true_trail) if self._true_trail else None
        self._window.show(Frame(log["q"][-1], np.array(self._trail), lines, true_trail))

    def _obey(self, t: float | None) -> bool:
        """Returns whether a single step was asked for."""
        if (sliders := list(self._window.sliders)) != self._sliders:
            self._sliders = sliders
            self._changed_at += [] if t is None else [t]
            try:
                numbers = {
                    name: factor * unit for (name, unit), factor in zip(self._units.items(), sliders, strict=True)
                }
                self.gains, self._remark = self.gains.with_numbers(numbers), ""
            except InputError as error:
                self._remark = str(error)
        actions = self._window.actions()
        self.paused = (self.paused ^ (actions.count("pause") % 2 == 1)) or "step" in actions
        self.restart |= "restart" in actions
        if "save gains" in actions:
            self._remark = self._save(self.gains)
        return "step" in actions


class Mirror:
    """A window that only shows the joints that it is given."""

    def __init__(self, arm: Arm, world: World | None = None) -> None:
        self._window = Window(Layout(arm, world=world or World()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._window.close()

    def show(self, q: Array) -> bool:
        """Returns whether the window is still open."""
        self._window.show(Frame(q.copy()))
        return not self._window.closed
