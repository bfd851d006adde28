"""The true external force on the tool, and the location of a lump from the estimated forces of a palpation."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, resample, rms
from ...files.log_files import Log
from ...scenarios import Palpate
from ...scenarios.loading import scenario_from
from ...scenarios.stored_runs import TELEOPERATION
from ...sim import Run
from ...sim.stored.estimated_force import add_estimated_force as add_estimated_force
from ...sim.stored.estimated_force import loaded_point as loaded_point
from ...sim.stored.true_tip import goal_joints

MIN_LUMP_CONTRAST = 1.12
"""A palpation has found a lump if its highest press force is at least this many times the median press force.

For comparison, an error of 20% in the arm's model produces ratios of up to 1.07 where there is no lump.
"""


def true_force(log: Log) -> Array | None:
    """Return the (n, 3) sum of the contact force and the pushes on the tool, in N and in base axes.

    Only a simulation with a world logs these forces. For any other log the result is None.

    A push is an external force that the scenario applies to the tool. A world is the scenario's surfaces, objects and
    pushes.
    """
    return log["contact_force"] + log["push"] if "contact_force" in log else None


@dataclass(frozen=True)
class Palpation:
    """The forces of a palpation run at each point that was pressed, and the lump that they reveal."""

    scenario: Palpate
    """The palpation scenario, with its grid of points and the lump's true position."""
    force: Array
    """The estimated upward force on the tool at each point where it pressed on the mock tissue, in N.

    Each force is averaged over the second half of the press. A press that the run did not finish is left out.
    """
    true_force: Array | None
    """The true upward force on the tool at each point where it finished pressing on the mock tissue, in N.

    It is None if the run was not simulated.
    """

    @classmethod
    def of(cls, run: Run) -> "Palpation | None":
        """Return the force at each point where the tool pressed on the mock tissue during `run`.

        The result is None if the run's scenario is not a palpation, if its log has no force estimate, or if it pressed
        fewer than two points. It is also None for a teleoperation, whose presses do not keep the scenario's times.
        """
        if run.settings["scenario"].get("kind") != Palpate.kind or "estimated_force" not in run.log:
            return None
        if TELEOPERATION in run.settings:
            return None
        scenario = scenario_from(run.settings["scenario"], "The run's scenario")
        log = run.log
        assert isinstance(scenario, Palpate)
        presses = scenario.presses_along(run.model, log["t"], goal_joints(log))
        if len(presses) < 2:
            return None
        times = np.linspace(presses.mean(axis=1), presses[:, 1], 50, axis=1)

        def mean_per_press(force: Array) -> Array:
            return np.asarray(resample(times.ravel(), log["t"], force[:, 2:]).reshape(times.shape).mean(axis=1))

        simulated = true_force(log)
        return cls(
            scenario, mean_per_press(log["estimated_force"]), None if simulated is None else mean_per_press(simulated)
        )

    @property
    def points(self) -> Array:
        """The (n, 2) x and y of each finished press, in metres from the centre of the phantom (the mock tissue)."""
        return self.scenario.points[: len(self.force)]

    @property
    def lump(self) -> Array | None:
        """The lump's estimated x and y, in metres from the centre of the phantom (the mock tissue), or None.

        It is None if no press was clearly harder than the median press. Otherwise a threshold is set halfway between
        the median force and the highest force. The estimate is the mean position of the presses above that threshold,
        each weighted by how far its force is above the threshold.
        """
        median = np.median(self.force)
        if median <= 0 or self.force.max() < MIN_LUMP_CONTRAST * median:
            return None
        excess = self.force - median
        return np.asarray(np.average(self.points, axis=0, weights=(excess - excess.max() / 2).clip(0)))

    def summary(self) -> dict[str, object]:
        """Return how well a palpation located the stiff lump in the mock tissue, as a dict.

        `lump_mm` is the lump's estimated x and y, and `lump_error_mm` is the distance of that estimate from the true
        position. `press_error_rms_n` is the RMS error of the estimated forces at the pressed points, in N. A value is
        None if no lump was found, or if it needs the true values, which only a simulation has.
        """
        lump = self.lump
        is_simulated = self.true_force is not None
        error = None if self.true_force is None else rms(self.force - self.true_force)
        lump_error = (
            float(1e3 * np.linalg.norm(lump - self.scenario.lump)) if is_simulated and lump is not None else None
        )
        return {
            "lump_mm": None if lump is None else 1e3 * lump,
            "lump_error_mm": lump_error,
            "press_error_rms_n": error,
        }

    def describe(self) -> str:
        """Return sentences that say where the estimated forces place the stiff lump in the mock tissue.

        For a simulated run, they also give the errors of that position and of the forces.
        """
        summary = self.summary()
        lump = self.lump
        text = "The estimated forces show no lump"
        if lump is not None:
            x, y = 1e3 * lump
            text = f"The estimated forces put the lump at x = {x:.1f}, y = {y:.1f} mm from the centre"
        if summary["lump_error_mm"] is not None and self.scenario.lump_stiffness:
            text += f", {summary['lump_error_mm']:.1f} mm from its true position"
        error = summary["press_error_rms_n"]
        return text + ("." if error is None else f". The force estimates at the presses are off by {error:.2f} N RMS.")
