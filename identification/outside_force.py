"""The force on a real or a simulated arm throughout a recording, by the momentum observer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.force_plots import force_figure
from ..analysis.forces import true_force
from ..analysis.page import Page, Section
from ..analysis.plots import styled
from ..common.arrays import Array, mean_square, rms
from ..common.errors import InputError
from ..common.text import short
from ..files.csv_out import write_numbers
from ..models import Arm, MomentumObserver
from ..models.estimation.observer import BANDWIDTH, Point
from ..recordings import FileOptions
from ..sim import Run
from .samples import SETTLING, load_samples


@dataclass(frozen=True)
class OutsideForce:
    source: str
    arm: Arm
    at: Point
    bandwidth: float
    t: Array
    force: Array
    """(n, 3): newtons, in base axes."""
    truth: Array | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def in_recording(
        cls,
        path: str | Path,
        arm: Arm,
        options: FileOptions | None = None,
        bandwidth: float = BANDWIDTH,
        at: Point = "fingertips",
    ) -> "OutsideForce":
        """A bag or a table. Without velocities, those of its filtered positions are used."""
        samples = load_samples(path, options)
        raw = samples.unfiltered
        signals = (
            (samples.t, samples.q, samples.dq, samples.effort) if raw.dq is None else (raw.t, raw.q, raw.dq, raw.effort)
        )
        force = MomentumObserver(arm, bandwidth, at).update(*signals)
        return cls(samples.source, arm, at, bandwidth, signals[0], force, notes=samples.notes)

    @classmethod
    def in_run(
        cls, source: str, run: Run, arm: Arm, bandwidth: float = BANDWIDTH, at: Point = "fingertips"
    ) -> "OutsideForce":
        finite = np.isfinite(np.c_[run.log["q"], run.log["dq"], run.log["effort"]]).all(axis=1)
        if not finite.any():
            raise InputError(f"The run in {source} has no measured joints.")
        log = {name: values[finite] for name, values in run.log.items()}
        force = MomentumObserver(arm, bandwidth, at).update(log["t"], log["q"], log["dq"], log["effort"])
        found = cls(source, arm, at, bandwidth, log["t"], force, true_force(log))
        return replace(found, truth=np.zeros_like(force)) if found.truth is None and "stamp" not in log else found

    def summary(self) -> dict[str, Any]:
        """The first second is left out, as friction's memory is unknown at the start."""
        kept = self.t >= min(SETTLING, self.t[-1] / 2)
        force, size = self.force[kept], np.linalg.norm(self.force[kept], axis=1)
        found: dict[str, Any] = {"rms_n": rms(size), "max_n": size.max()}
        found |= {"rms_xyz_n": np.sqrt(mean_square(force)), "mean_xyz_n": force.mean(axis=0)}
        if self.truth is not None:
            found["error_rms_n"] = rms(np.linalg.norm(force - self.truth[kept], axis=1))
        return found

    def in_words(self) -> str:
        found = self.summary()
        text = (
            f"The estimated force at the {self.at} is {found['rms_n']:.2f} N RMS, and {found['max_n']:.2f} N at most."
        )
        if self.truth is not None:
            return f"{text} It is off by {found['error_rms_n']:.2f} N RMS."
        return f"{text} Whatever the model gets wrong reads as force too: a recording with no contact shows how much."

    def write_table(self, path: Path) -> None:
        write_numbers(path, ["t", "force_x", "force_y", "force_z"], np.c_[self.t, self.force])

    def write_report(self, path: Path, command: str = "") -> None:
        forces = {} if self.truth is None else {"true": self.truth}
        with styled():
            figure = force_figure(self.t, forces | {"estimated": self.force})
        found = self.summary()
        Page(
            f"Force in {Path(self.source).name}",
            f"Arm {self.arm.name}; a momentum observer at {short(self.bandwidth)} rad/s",
            self.in_words(),
            "good",
            [("Force, RMS", found["rms_n"], "N"), ("Force, max", found["max_n"], "N")],
            [Section("In base axes", "The figures above leave out the first second.", figure, code=command)],
            self.notes,
        ).write(path)
