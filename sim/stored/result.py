"""The result of one arm's run."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array
from ...common.errors import PsmlabError
from ...common.extras import require
from ...models import Arm, ArmParameters, Calibration
from ...recordings import Recording
from ...scenarios import World
from ...scenarios.stored_runs import TELEOPERATION
from .columns import log_columns

Status = Literal["ok", "closed", "stopped", "interrupted", "failed", "killed"]
"""The ways in which a run can end. `Run.status` explains each."""
SENDING_TIME = 0.001
"""The time that a command takes from a program to the dVRK's servo on the same machine, in seconds."""
OVERLAP_NOTE = "Bodies overlap"
"""The opening words of the note which warns that an arm's links would hit another arm or the world."""
OSCILLATION_NOTE = "The run ends in a lasting oscillation"
"""The start of the note that a run gets if it ends in a lasting oscillation. Code finds the note by this text."""
_NOTEBOOK_VIEW = "psmlab.views.html_replay:notebook_html"
"""The name of the function that draws a run in Jupyter.

It is not imported, since only Jupyter needs it, and `views` is a layer above `sim`.
"""


class RunError(PsmlabError):
    """The error for a run that ended before its motion was complete, as after a safety stop.

    Args:
        run: The run that did not finish.
    """

    def __init__(self, run: "Run") -> None:
        super().__init__(run)
        self.run = run
        """The run that did not finish, with its log so far."""

    def __str__(self) -> str:
        return self.run.failure_message()


@dataclass(frozen=True)
class Run:
    """The result of one arm's run: its log, its settings, and how it ended.

    With the `web` extra, Jupyter shows a run as a replay.
    """

    log: dict[str, Array]
    """The logged signals by name, each with a row for each tick, in SI units. docs/formats.md lists them."""
    settings: dict[str, Any]
    """The settings of the run as plain values, as run.json stores them."""
    status: Status
    """The way in which the run ended.

    It is "ok" if the run reached its end, "closed" if the user ended it early, "stopped" if it was stopped for safety,
    "interrupted" after a signal such as Ctrl-C, "failed" after an error, or "killed" if its process ended first.
    """
    reason: str = ""
    """The explanation of why the run ended early, or "" if it did not."""
    wall_time: float = 0.0
    """The wall-clock time that the control loop took, in seconds."""
    notes: tuple[str, ...] = ()
    """Notes for the user: how the planner changed the path, which settings had no effect, and any oscillation."""
    command: str = ""
    """The command line that repeats the run, or "" if the run did not come from a command."""
    error: BaseException | None = field(default=None, repr=False, compare=False)
    """The exception that ended the run, with its traceback, or None. It is neither saved nor pickled."""
    motion: Recording | None = field(default=None, repr=False, compare=False)
    """The recording that the scenario read from a data file, or None if it read none.

    A copy is saved in the run's folder, since the data file may change later.
    """

    initial_memory: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    """The arrays that the controller was given from an earlier run, by name. See `Controller.initial_memory`."""
    final_memory: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    """The arrays that the controller has left for a later run, by name. See `Controller.final_memory`.

    A run that did not reach the end of its path has learnt nothing, and leaves its `initial_memory`.
    """

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"error": None}

    def _repr_html_(self) -> str:
        """Return the run's replay as HTML, for Jupyter."""
        return str(resolve_name(_NOTEBOOK_VIEW)(self))

    @property
    def runs(self) -> dict[str, "Run"]:
        """A dictionary whose only entry is this run, under the empty name "".

        A `SceneRun` has a dictionary of each arm's run under the same attribute, so the same code can handle both
        classes.
        """
        return {"": self}

    @property
    def first(self) -> "Run":
        """This run itself, so that code can ask for the first arm's run of either a `Run` or a `SceneRun`."""
        return self

    def to_pandas(self) -> Any:
        """Return the whole log as a `pandas.DataFrame`, with a row for each tick, in SI units.

        The columns are named as in an exported CSV file: `t`, `yaw`, `dq_yaw`, `effort_yaw`, `ref_yaw`, `tip_x` and so
        on. docs/formats.md has the rules. The values are a copy of the log's.

        Raises:
            InputError: pandas is not installed. It comes with the `pandas` extra.
        """
        names, columns = zip(*log_columns(self.log, self.log, self.arm.mechanism), strict=True)
        return require("pandas", "pandas").DataFrame(np.column_stack(columns), columns=list(names))

    def failure_message(self) -> str:
        """Return a message which says that the run did not finish its motion, with the run's `status` and `reason`."""
        return f"The run did not finish ({self.status}), so its metrics cover only part of the motion. {self.reason}"

    def raise_for_status(self) -> None:
        """Raise an error unless the run is `ok`.

        Raises:
            RunError: The run did not finish. Its cause is the exception that ended the run, such as a controller's own.
        """
        if not self.ok:
            raise RunError(self) from self.error

    @property
    def ok(self) -> bool:
        """Whether the run reached its end, or was closed by the user."""
        return self.status in ("ok", "closed")

    @property
    def oscillation(self) -> str:
        """The note for the user which warns that the run ends in a lasting oscillation, or "" if there is none."""
        return next((note for note in self.notes if note.startswith(OSCILLATION_NOTE)), "")

    @property
    def overlap(self) -> str:
        """The note which warns that an arm's links overlap another arm or the world, or "" if there is none."""
        return next((note for note in self.notes if note.startswith(OVERLAP_NOTE)), "")

    @cached_property
    def arm(self) -> Arm:
        """The arm that was simulated, before imperfections such as a payload were applied to it."""
        return Arm(ArmParameters.parse(self.settings["arm"], "The run's arm"))

    @cached_property
    def model(self) -> Arm:
        """The controller's model of the arm."""
        return Arm(ArmParameters.parse(self.settings["model"], "The run's model"))

    @cached_property
    def world(self) -> World:
        """The surfaces, objects and scripted forces on the tool (pushes) of the run, in the arm's base frame."""
        return World.parse(self.settings.get("world", {}), "The run's world")

    @cached_property
    def calibration(self) -> Calibration | None:
        """The model of the cable-drive error from which the tip's true position is computed, or None.

        The cable-drive error is the error in the joints' positions that the arm's cables cause and its encoders cannot
        see.
        """
        stored = self.settings.get("calibration")
        return Calibration.parse(stored, "The run's calibration") if stored else None

    @property
    def delay(self) -> float:
        """The time from a measurement to the effect of the command that responds to it, in seconds.

        On hardware this is the median age of the measured state, plus 1 ms for sending the command.
        """
        if "state_age" in self.log:
            return float(np.median(self.log["state_age"])) + SENDING_TIME
        return float(self.settings["imperfections"]["delay"])

    @property
    def scenario_name(self) -> str:
        """A short name of the scenario, for a title: the name of its data file, or else its kind, such as "step"."""
        if is_master(self):
            return "teleoperation"
        scenario = self.settings["scenario"]
        return str(Path(scenario["file"]).name if "file" in scenario else scenario["kind"].rpartition(":")[2])

    @property
    def controller_name(self) -> str:
        """A short name of the controller, for a title: its built-in name, or its class without the file."""
        return str(self.settings["controller"]).rpartition(":")[2]


def never_followed(run: Run) -> bool:
    """Return whether `run` is that of a teleoperated PSM which never began to follow its master."""
    return "master_position" in run.log and not run.log["following"].any()


def is_master(run: Run) -> bool:
    """Return whether `run` is that of the MTM of a teleoperation, which a hand moves."""
    return TELEOPERATION in run.settings and not run.arm.mechanism.takes_instrument
