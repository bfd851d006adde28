"""Saving runs and gains for `psmlab run` with a view, in which the user can change the gains and restart the run."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from .output import print_message, this_command

if TYPE_CHECKING:
    from ..controllers import BaseGains
    from ..sim import Experiment
    from ..sim.loop import Loop
    from ..sim.scene.coupling import LoopPlan
    from ..sim.stored.scene_run import AnyRun

_RESTARTED = "restarted"
"""The name of the subfolder for a run that the user restarted in a live view, and that has not finished.

Such a run is kept apart, so that it does not replace the earlier run in the run folder.
"""


class RunSaver:
    """An object that saves each run that is shown in a live view, where the user may restart the run many times.

    While a run goes on, the control loop calls this object between batches of ticks, and it writes the new log rows to
    disk. When the run has ended, `keep` saves all of it.

    The first run is always saved in `folder`. A restarted run replaces it only if the restarted run reaches the end of
    its path. An unfinished restarted run is saved in a subfolder instead.

    Args:
        folder: The run folder.
        report: Whether to write an HTML report with each run.
        stay: Whether the view stays open after a run. If so, a message tells the user how to quit it.
    """

    def __init__(self, folder: Path, report: bool, stay: bool) -> None:
        from ..sim.loop.journal import Journal

        self._folder = folder
        self._report = report
        self._stay = stay
        self._journal = Journal(folder, this_command())
        self._restart_folder = folder / _RESTARTED
        self.run: AnyRun | None = None
        """The run that is saved in the folder, or None until the first has ended."""
        self.notes: list[str] = []
        """Notes for the user on any unfinished run that is in a subfolder."""

    def __call__(self, loop: "Loop") -> None:
        """Write to disk the logged signals of the control periods that have passed since the last call.

        `loop` is the running control loop, which calls this regularly during a run.
        """
        self._journal(loop)

    def keep(self, run: "AnyRun") -> None:
        """Save the finished or stopped `run` to disk, with an HTML report if reports are turned on.

        The first run goes into the output folder. A run that the user restarted replaces it only if that run reached
        the end of its path. Otherwise the restarted run goes into a subfolder.
        """
        from ..analysis import save_run
        from ..sim.loop.journal import Journal
        from ..sim.stored.folder import remove_run
        from ..sim.stored.scene_run import arm_folders, is_teleoperation

        if self.run is None:
            names = (f"{_RESTARTED}-{number}" if number > 1 else _RESTARTED for number in count(1))
            self._restart_folder = next(self._folder / name for name in names if not (self._folder / name).exists())
            self._journal = Journal(self._restart_folder, this_command())
        elif run.first.status != "ok":
            save_run(
                _with_repeat_command(run, self._restart_folder), self._restart_folder, report=self._report, force=True
            )
            self.notes = [
                f"The restarted run did not finish, so it was saved separately in {self._restart_folder}. The results "
                "shown are those of the earlier run."
            ]
            return
        self.run = _with_repeat_command(run, self._folder)
        self.notes = []
        save_run(self.run, self._folder, report=self._report, force=True)
        for folder in (
            *arm_folders(self._restart_folder, run.runs, is_teleoperation(run)).values(),
            self._restart_folder,
        ):
            remove_run(folder)
        if self._stay and run.first.status != "interrupted":
            print_message(
                f"The run is saved in {self._folder}. The view stays open until you quit it, or press Ctrl-C."
            )


def _with_repeat_command(run: "AnyRun", folder: Path) -> "AnyRun":
    """Return a copy of `run` that records the command line with which the run can be repeated.

    That is normally the command that the user typed. If the user changed the gains with the view's sliders, it is
    `psmlab run FOLDER --repeat` instead, for the `folder` in which the run is saved.
    """
    from ..sim.stored.folder import repeat_command
    from ..sim.stored.scene_run import is_teleoperation, with_changes
    from ..views.live import SLIDER_NOTE

    sliders_moved = not is_teleoperation(run) and any(note.startswith(SLIDER_NOTE) for note in run.first.notes)
    return with_changes(run, command=repeat_command(folder) if sliders_moved else this_command())


def save_gains(plan: "LoopPlan", arm: str | None, folder: Path, gains: "BaseGains | dict[str, BaseGains]") -> str:
    """Save the controller's `gains` in `folder`, as one new TOML file for each arm, and return a status message.

    The message, such as "saved gains.toml", is shown in the live 3D view. `plan` describes the run. `arm` is the name
    of the arm model to note in the files, or None. For several arms, `gains` is a dictionary by each arm's name.
    """
    from ..sim.scene.coupling import CoupledPlan

    by_arm = gains if isinstance(gains, dict) else {"": gains}
    if isinstance(plan, CoupledPlan):  # the masters come last, and have no gains
        by_arm = dict(list(by_arm.items())[: len(plan.tools.experiments)])
    stems = {name: f"gains-{name}" if len(by_arm) > 1 else "gains" for name in by_arm}
    paths = [
        _write_gains(plan.experiments[name], arm, folder / stems[name], arm_gains) for name, arm_gains in by_arm.items()
    ]
    return f"saved {' and '.join(path.name for path in paths)}"


def _write_gains(experiment: "Experiment", arm: str | None, stem: Path, gains: "BaseGains") -> Path:
    """Write `gains` to a new gains file named `stem` plus ".toml", and return the file's path.

    An existing file is never replaced: the name gets a number instead, as in "gains-2.toml". The file also records the
    name `arm`, and the controller, control rate and delay of `experiment`.
    """
    from ..controllers.gains import GainsFile, TunedFor
    from ..models.loading import absolute_arm_name

    candidates = (Path(f"{stem}-{n}.toml" if n > 1 else f"{stem}.toml") for n in count(1))
    path = next(candidate for candidate in candidates if not candidate.exists())
    tuned = TunedFor(
        arm=arm and absolute_arm_name(arm), control_rate=experiment.control_rate, delay=experiment.imperfections.delay
    )
    GainsFile(controller=experiment.controller, tuned_for=tuned, gains=gains.model_dump(mode="json")).write(path)
    print_message(f"Saved {path}")
    return path
