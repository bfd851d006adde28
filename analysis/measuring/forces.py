"""The true force at the tip; and where the estimated one puts a lump."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, resample, rms
from ...files.log_files import Log
from ...scenarios import Palpate
from ...scenarios.loading import scenario_from
from ...sim import Run
from ...sim.stored.estimated_force import adding_estimated_force as adding_estimated_force
from ...sim.stored.estimated_force import loaded_point as loaded_point
from ...sim.stored.true_tip import goal_joints

LEAST_CONTRAST = 1.12
"""The highest force over the median, under which there is no lump: a model that is 20% wrong makes up to 1.07."""


def true_force(log: Log) -> Array | None:
    """Only a simulation knows it."""
    return log["contact_force"] + log["push"] if "contact_force" in log else None


@dataclass(frozen=True)
class Palpation:
    scenario: Palpate
    force: Array
    """The estimated upward force, in the second half of each press that was finished."""
    true_force: Array | None

    @classmethod
    def of(cls, run: Run) -> "Palpation | None":
        """None for any other run, and for one that ended before its second press did."""
        if run.settings["scenario"].get("kind") != Palpate.kind or "estimated_force" not in run.log:
            return None
        scenario, log = scenario_from(run.settings["scenario"], "The run's scenario"), run.log
        assert isinstance(scenario, Palpate)
        presses = scenario.presses_along(run.model, log["t"], goal_joints(log))
        if len(presses) < 2:
            return None
        times = np.linspace(presses.mean(axis=1), presses[:, 1], 50, axis=1)

        def pressing(force: Array) -> Array:
            return np.asarray(resample(times.ravel(), log["t"], force[:, 2:]).reshape(times.shape).mean(axis=1))

        truth = true_force(log)
        return cls(scenario, pressing(log["estimated_force"]), None if truth is None else pressing(truth))

    @property
    def points(self) -> Array:
        return self.scenario.points[: len(self.force)]

    @property
    def lump(self) -> Array | None:
        """Its x and y from the phantom's centre: the centroid of the presses that stand out by half of the most."""
        usual = np.median(self.force)
        if usual <= 0 or self.force.max() < LEAST_CONTRAST * usual:
            return None
        excess = self.force - usual
        return np.asarray(np.average(self.points, axis=0, weights=(excess - excess.max() / 2).clip(0)))

    def summary(self) -> dict[str, object]:
        lump, known = self.lump, self.true_force is not None
        error = None if self.true_force is None else rms(self.force - self.true_force)
        miss = float(1e3 * np.linalg.norm(lump - self.scenario.lump)) if known and lump is not None else None
        return {"lump_mm": None if lump is None else 1e3 * lump, "lump_error_mm": miss, "press_error_rms_n": error}

    def in_words(self) -> str:
        found, lump = self.summary(), self.lump
        text = "The estimated forces show no lump"
        if lump is not None:
            x, y = 1e3 * lump
            text = f"The estimated forces put the lump at x = {x:.1f}, y = {y:.1f} mm from the centre"
        if found["lump_error_mm"] is not None and self.scenario.lump_stiffness:
            text += f", {found['lump_error_mm']:.1f} mm from where it is"
        error = found["press_error_rms_n"]
        return text + ("." if error is None else f". At the presses they are off by {error:.2f} N RMS.")
