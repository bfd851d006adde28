"""What a run leaves behind."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array
from ...common.errors import PsmlabError
from ...models import Arm, ArmParameters, Calibration
from ...recordings import Recording
from ...scenarios import World

Status = Literal["ok", "closed", "stopped", "interrupted", "failed", "killed"]
SENDING_TIME = 0.001
"""Seconds from a program's command to the dVRK's servo, on one machine."""
ENDING = "The run ends in a lasting oscillation"
_NOTEBOOK_VIEW = "psmlab.views.one_page:for_notebook"  # by name, as only Jupyter asks for it, and views lie above runs


class RunError(PsmlabError):
    """A run ended before its path did. `run` has its log."""

    def __init__(self, run: "Run") -> None:
        super().__init__(run)
        self.run = run

    def __str__(self) -> str:
        return self.run.complaint()


@dataclass(frozen=True)
class Run:
    """A run's log, its settings, and how it ended. Jupyter shows one as a replay, with the `web` extra."""

    log: dict[str, Array]
    """A row for each tick; docs/formats.md lists the signals."""
    settings: dict[str, Any]
    status: Status
    reason: str = ""
    wall_time: float = 0.0
    notes: tuple[str, ...] = ()
    command: str = ""
    """The command line that repeats it, if it came from one."""
    error: BaseException | None = field(default=None, repr=False, compare=False)
    """What ended it, with its traceback. It is neither saved nor pickled."""
    motion: Recording | None = field(default=None, repr=False, compare=False)
    """What the scenario's data file held, if it has one. It is saved with the run, since the file may change."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"error": None}

    def _repr_html_(self) -> str:
        """Jupyter shows a run as its replay."""
        return str(resolve_name(_NOTEBOOK_VIEW)(self))

    @property
    def runs(self) -> dict[str, "Run"]:
        """Itself under an empty name, so that code for the arms of a `SceneRun` also serves one arm."""
        return {"": self}

    @property
    def first(self) -> "Run":
        """Itself, as the first of its `runs`."""
        return self

    def complaint(self) -> str:
        """A sentence on why it ended before its path did."""
        return f"The run did not finish ({self.status}), so its figures are of a part. {self.reason}"

    def raise_for_status(self) -> None:
        """Raise `RunError` unless it is `ok`, from the controller's own exception if there was one."""
        if not self.ok:
            raise RunError(self) from self.error

    @property
    def ok(self) -> bool:
        """Whether it reached its end, or was closed by the user."""
        return self.status in ("ok", "closed")

    @property
    def oscillation(self) -> str:
        """The note that says so, if it ends in a lasting oscillation."""
        return next((note for note in self.notes if note.startswith(ENDING)), "")

    @cached_property
    def arm(self) -> Arm:
        """The simulated truth, before any imperfections."""
        return Arm(ArmParameters.parse(self.settings["arm"], "The run's arm"))

    @cached_property
    def model(self) -> Arm:
        """The arm that the controller believed in."""
        return Arm(ArmParameters.parse(self.settings["model"], "The run's model"))

    @cached_property
    def world(self) -> World:
        """Its surfaces, objects and pushes."""
        return World.parse(self.settings.get("world", {}), "The run's world")

    @cached_property
    def calibration(self) -> Calibration | None:
        """That by which its true tip is shown, if any."""
        stored = self.settings.get("calibration")
        return Calibration.parse(stored, "The run's calibration") if stored else None

    @property
    def delay(self) -> float:
        """Seconds from a state to the effect of the command that answers it; on hardware, the usual value."""
        if "state_age" in self.log:
            return float(np.median(self.log["state_age"])) + SENDING_TIME
        return float(self.settings["imperfections"]["delay"])

    @property
    def scenario_name(self) -> str:
        """A short name, for a title."""
        scenario = self.settings["scenario"]
        return str(Path(scenario["file"]).name if "file" in scenario else scenario["kind"].rpartition(":")[2])

    @property
    def controller_name(self) -> str:
        """A short name, for a title."""
        return str(self.settings["controller"]).rpartition(":")[2]
