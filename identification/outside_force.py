"""The force on a real or a simulated arm throughout a recording, by the momentum observer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.measuring.forces import true_force
from ..analysis.measuring.metrics import effort_parts
from ..analysis.pages.force_plots import force_figure
from ..analysis.pages.page import Page, Section
from ..analysis.pages.plots import styled
from ..common.arrays import Array, mean_square, resample, rms
from ..common.errors import InputError
from ..common.text import short
from ..files.csv_out import write_numbers
from ..models import JOINT_NAMES, Arm, MomentumObserver
from ..models.estimation.observer import BANDWIDTH, Point
from ..models.geometry import ROLL
from ..recordings import FileOptions
from ..sim import Run
from .evidence.samples import SETTLING, Samples, check_effort_scale, load_samples

NEAR_RCM = 0.05
"""Metres. Here the uncertainty is about three times the usual one, and it grows without bound."""
_MODEL_ERROR, _ERROR_SHARE = np.array([0.03, 0.045, 0.15]), 0.05
"""Of the first three joints' efforts, in N m and N; and the share of an effort that comes on top. Together they
cover what `identified` gets wrong of WPI's training recording."""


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
    uncertainty: Array | None = None
    """(n,): newtons RMS that the errors of the model may account for."""
    near_rcm: NDArray[np.bool_] | None = None
    """(n,): there yaw and pitch have no lever, and the estimate means nothing."""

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
        check_effort_scale(arm, [samples], "--arm")
        if silent := [
            name for name, effort in zip(JOINT_NAMES[:ROLL], samples.effort.T, strict=False) if not effort.any()
        ]:
            raise InputError(
                f"{samples.source}: the effort of {', '.join(silent)} is always zero, so it was not recorded."
            )
        raw = samples.unfiltered
        signals = (
            (samples.t, samples.q, samples.dq, samples.effort) if raw.dq is None else (raw.t, raw.q, raw.dq, raw.effort)
        )
        force = MomentumObserver(arm, bandwidth, at).update(*signals)
        doubts = _doubts(arm, at, *signals[1::2], resample(signals[0], samples.t, _mismatch(arm, samples)))
        return cls(samples.source, arm, at, bandwidth, signals[0], force, None, samples.notes, *doubts)

    @classmethod
    def in_run(
        cls, source: str, run: Run, arm: Arm, bandwidth: float = BANDWIDTH, at: Point = "fingertips"
    ) -> "OutsideForce":
        finite = np.isfinite(np.c_[run.log["q"], run.log["dq"], run.log["effort"]]).all(axis=1)
        if not finite.any():
            raise InputError(f"The run in {source} has no measured joints.")
        log = {name: values[finite] for name, values in run.log.items()}
        force = MomentumObserver(arm, bandwidth, at).update(log["t"], log["q"], log["dq"], log["effort"])
        found = cls(
            source, arm, at, bandwidth, log["t"], force, true_force(log), (), *_doubts(arm, at, log["q"], log["effort"])
        )
        return replace(found, truth=np.zeros_like(force)) if found.truth is None and "stamp" not in log else found

    def summary(self) -> dict[str, Any]:
        """The first second is left out, as friction's memory is unknown at the start. So is all near the RCM."""
        near = np.zeros(len(self.t), bool) if self.near_rcm is None else self.near_rcm
        if not (kept := (self.t >= min(SETTLING, self.t[-1] / 2)) & ~near).any():
            raise InputError(
                f"In {self.source} the tool stays within {1e3 * NEAR_RCM:g} mm of the RCM: no force can be told."
            )
        force, size = self.force[kept], np.linalg.norm(self.force[kept], axis=1)
        found: dict[str, Any] = {"rms_n": rms(size), "max_n": size.max()}
        found |= {"rms_xyz_n": np.sqrt(mean_square(force)), "mean_xyz_n": force.mean(axis=0)}
        found |= {
            "near_rcm": int(near.sum()),
            "uncertainty_n": None if self.uncertainty is None else rms(self.uncertainty[kept]),
        }
        if self.truth is not None:
            found["error_rms_n"] = rms(np.linalg.norm(force - self.truth[kept], axis=1))
        return found

    def in_words(self) -> str:
        found = self.summary()
        text = (
            f"The estimated force at the {self.at} is {found['rms_n']:.2f} N RMS, and {found['max_n']:.2f} N at most."
        )
        if found["near_rcm"]:
            text += f" That leaves out {found['near_rcm']:,} samples near the RCM, where the estimate means nothing."
        if self.truth is not None:
            return f"{text} It is off by {found['error_rms_n']:.2f} N RMS."
        doubt = f" That may explain {found['uncertainty_n']:.2g} N." if found["uncertainty_n"] else ""
        return f"{text} Whatever the model gets wrong reads as force too.{doubt}"

    def write_table(self, path: Path) -> None:
        more = {key: values for key in ("uncertainty", "near_rcm") if (values := getattr(self, key)) is not None}
        write_numbers(
            path, ["t", "force_x", "force_y", "force_z", *more], np.column_stack([self.t, self.force, *more.values()])
        )

    def write_report(self, path: Path, command: str = "") -> None:
        forces = {} if self.truth is None else {"true": self.truth}
        with styled():
            shown = self.force if self.near_rcm is None else np.where(self.near_rcm[:, None], np.nan, self.force)
            figure = force_figure(self.t, forces | {"estimated": shown})
        found = self.summary()
        Page(
            f"Force in {Path(self.source).name}",
            f"Arm {self.arm.name}; a momentum observer at {short(self.bandwidth)} rad/s",
            self.in_words(),
            "warning" if found["near_rcm"] else "good",
            [("Force, RMS", found["rms_n"], "N"), ("Force, max", found["max_n"], "N")],
            [
                Section(
                    "In base axes",
                    "The figures above leave out the first second. A gap is near the RCM.",
                    figure,
                    code=command,
                )
            ],
            self.notes,
        ).write(path)


def _mismatch(arm: Arm, samples: Samples) -> Array:
    """What the first three joints show of a wrong inertia, weight or friction: it goes with the model's own.

    A force that lasts throughout cannot be told from an offset in a current's sensor, so it counts too.
    """
    parts = np.stack(list(effort_parts(arm, samples.q, samples.dq, samples.ddq).values()), axis=-1)[:, :ROLL]
    left, parts = samples.effort[:, :ROLL] - parts.sum(axis=-1), parts - parts.mean(axis=0)
    explained = np.column_stack([parts[:, j] @ np.linalg.lstsq(parts[:, j], left[:, j])[0] for j in range(ROLL)])
    return np.asarray(np.hypot(explained, np.median(left - explained, axis=0)))


def _doubts(
    arm: Arm, at: Point, q: Array, effort: Array, mismatch: Array | float = 0.0
) -> tuple[Array, NDArray[np.bool_]]:
    """Each joint's error over its lever: those of yaw and pitch are the point's distances from their axes."""
    point = arm.fingertips(q) if at == "fingertips" else arm.forward_kinematics(q)[:, :3, 3]
    levers = np.linalg.norm(np.cross(arm.jacobian(q, "space")[:, :3, :2].mT, point[:, None]), axis=2).clip(1e-4)
    errors = np.sqrt(_MODEL_ERROR**2 + (_ERROR_SHARE * effort[:, :ROLL]) ** 2 + np.square(mismatch))
    errors[:, :2] /= levers
    return np.linalg.norm(errors, axis=1), np.linalg.norm(point, axis=1) < NEAR_RCM
