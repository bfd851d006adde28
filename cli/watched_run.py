"""`psmlab run` with a view, in which the user can change the gains and start the run again."""

from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from .output import say, this_command

if TYPE_CHECKING:
    from ..controllers import BaseGains
    from ..sim import Experiment
    from ..sim.loop import Loop
    from ..sim.scene.plan import AnyPlan
    from ..sim.stored.scene_run import AnyRun

_RESTARTED = "restarted"


class RunKeeper:
    """Saves each run of a view: as it grows, when this is a watcher, and whole when it is given to `keep`.

    Once a run has ended by itself, only one that reaches its end replaces it. Any other goes into a subfolder.
    """

    def __init__(self, folder: Path, report: bool, stay: bool) -> None:
        from ..sim.loop.journal import Journal

        self._folder, self._report, self._stay = folder, report, stay
        self._journal, self._aside = Journal(folder, this_command()), folder / _RESTARTED
        self.run: AnyRun | None = None
        """The one that is in the folder."""
        self.notes: list[str] = []
        """On any that is beside it."""

    def __call__(self, loop: "Loop") -> None:
        self._journal(loop)

    def keep(self, run: "AnyRun") -> None:
        """Save a run that has ended."""
        from ..analysis import save_run
        from ..sim.loop.journal import Journal
        from ..sim.stored.folder import remove_run
        from ..sim.stored.scene_run import arm_folders

        if self.run is None:
            names = (f"{_RESTARTED}-{number}" if number > 1 else _RESTARTED for number in count(1))
            self._aside = next(place for name in names if not (place := self._folder / name).exists())
            self._journal = Journal(self._aside, this_command())
        elif run.first.status != "ok":
            save_run(_with_its_command(run, self._aside), self._aside, report=self._report, force=True)
            self.notes = [f"The restarted run did not finish, so it is in {self._aside}, and this is the earlier one."]
            return
        self.run, self.notes = _with_its_command(run, self._folder), []
        save_run(self.run, self._folder, report=self._report, force=True)
        for place in (*arm_folders(self._aside, run.runs).values(), self._aside):
            remove_run(place)
        if self._stay and run.first.status != "interrupted":
            say(f"The run is saved in {self._folder}. The view stays open until you quit it, or press Ctrl-C.")


def _with_its_command(run: "AnyRun", folder: Path) -> "AnyRun":
    """The typed command does not know what the sliders did."""
    from ..sim.stored.folder import repeat_command
    from ..sim.stored.scene_run import with_changes
    from ..views.live import SLIDER_NOTE

    slid = any(note.startswith(SLIDER_NOTE) for note in run.first.notes)
    return with_changes(run, command=repeat_command(folder) if slid else this_command())


def save_gains(plan: "AnyPlan", arm: str | None, folder: Path, gains: "BaseGains | dict[str, BaseGains]") -> str:
    """Write a gains file for each arm into the run's folder. Returns a remark for the view."""
    each = gains if isinstance(gains, dict) else {"": gains}
    stems = {name: f"gains-{name}" if len(each) > 1 else "gains" for name in each}
    paths = [_write_gains(plan.experiments[name], arm, folder / stems[name], own) for name, own in each.items()]
    return f"saved {' and '.join(path.name for path in paths)}"


def _write_gains(experiment: "Experiment", arm: str | None, stem: Path, gains: "BaseGains") -> Path:
    """Never over an earlier file."""
    from ..controllers.gains import GainsFile, TunedFor
    from ..models.loading import lasting_name

    path = next(path for n in count(1) if not (path := Path(f"{stem}-{n}.toml" if n > 1 else f"{stem}.toml")).exists())
    tuned = TunedFor(
        arm=arm and lasting_name(arm), control_rate=experiment.control_rate, delay=experiment.imperfections.delay
    )
    GainsFile(controller=experiment.controller, tuned_for=tuned, gains=gains.model_dump(mode="json")).write(path)
    say(f"Saved {path}")
    return path
