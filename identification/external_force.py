"""Estimating the external force on a real or a simulated arm throughout a recording, with the momentum observer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.measuring.forces import true_force
from ..analysis.measuring.metrics import effort_parts
from ..analysis.reports.force_plots import force_figure
from ..analysis.reports.page import Page, Section
from ..analysis.reports.plots import styled
from ..common.arrays import Array, mean_square, resample, rms
from ..common.errors import InputError
from ..common.text import format_short
from ..files.csv_out import write_numbers
from ..models import JOINT_NAMES, Arm, MomentumObserver
from ..models.estimation.observer import BANDWIDTH, Point
from ..models.geometry import ROLL
from ..recordings import FileOptions
from ..sim import Run
from .evidence.samples import SETTLING_TIME, Samples, check_effort_scale, load_samples

_PURPOSE = "The estimate of the force on the tool"
"""The subject of the error for an arm that is not a PSM."""
MIN_RCM_DISTANCE = 0.05
"""The distance from the remote centre of motion within which an estimated force on the tool is not trusted, in m.

At this distance the uncertainty is about three times the usual one, and closer in it grows without bound.
"""
_MODEL_ERROR = np.array([0.03, 0.045, 0.15])
"""The assumed RMS error of the efforts that an arm model predicts for yaw (N m), pitch (N m) and insertion (N).

This is the constant part of the error, and `_RELATIVE_MODEL_ERROR` is the part that grows with the effort. Together
they cover the error of the built-in arm "identified" on the training recording from Worcester Polytechnic Institute.
"""
_RELATIVE_MODEL_ERROR = 0.05
"""The assumed error of an arm model's predicted effort, as a fraction of the measured effort.

It is combined with the constant `_MODEL_ERROR` as a root sum of squares, to give a force estimate's uncertainty.
"""


@dataclass(frozen=True)
class ExternalForce:
    """The estimated external force on the tool over time, with its uncertainty."""

    source: str
    """Where the recording or the run came from, such as its path."""
    arm: Arm
    """The dynamic model of the arm that was used to estimate the force from the measured motion and efforts."""
    at: Point
    """The point on the tool at which the force is taken to act: "tip" or "fingertips".

    "tip" is the origin of the tip frame. "fingertips" is the end of the closed fingers.
    """
    bandwidth: float
    """The bandwidth of the momentum observer that estimated the force, in rad/s.

    Raising it gives a faster but noisier estimate.
    """
    t: Array
    """The (n,) times, in seconds."""
    force: Array
    """The (n, 3) estimated force on the tool, in newtons along the axes of the base frame."""
    actual_force: Array | None = None
    """The (n, 3) true force in newtons along the axes of the base frame, which only a simulated run has."""
    notes: tuple[str, ...] = ()
    """Sentences that tell the user how the recording was read."""
    uncertainty: Array | None = None
    """The (n,) RMS uncertainty of the force estimate that errors in the arm model cause, in newtons."""
    near_rcm: NDArray[np.bool_] | None = None
    """For each of the n samples, whether the tool is within 5 cm of the remote centre of motion (RCM).

    A force there gives almost no torque about the yaw and pitch axes, so the force estimate is meaningless.
    """

    @classmethod
    def in_recording(
        cls,
        path: str | Path,
        arm: Arm,
        options: FileOptions | None = None,
        bandwidth: float = BANDWIDTH,
        at: Point = "fingertips",
    ) -> "ExternalForce":
        """Estimate the external force on the tool at each sample of a ROS bag or table of joint positions and efforts.

        If the file has velocities, its signals are used unfiltered. If it has none, the velocities are computed from
        the positions, and all the signals are low-pass filtered. `bandwidth` is the momentum observer's bandwidth, in
        rad/s. `at` is the point at which the force acts: "tip" or "fingertips".

        Raises:
            InputError: The file cannot be used, or its efforts are always zero or far beyond the limits of `arm`.
        """
        arm.parameters.required_instrument(_PURPOSE)
        samples = load_samples(path, options, mechanism=arm.mechanism)
        check_effort_scale(arm, [samples], "--arm")
        silent = [name for name, effort in zip(JOINT_NAMES[:ROLL], samples.effort.T, strict=False) if not effort.any()]
        if silent:
            raise InputError(
                f"{samples.source}: the effort of {', '.join(silent)} is always zero, so it was not recorded. The "
                "external force cannot be estimated without measured efforts. "
                "Use a recording that has them."
            )
        raw = samples.unfiltered
        if raw.dq is None:
            t, q, dq, effort = samples.t, samples.q, samples.dq, samples.effort
        else:
            t, q, dq, effort = raw.t, raw.q, raw.dq, raw.effort
        force = MomentumObserver(arm, bandwidth, at).update(t, q, dq, effort)
        mismatch = resample(t, samples.t, _model_mismatch(arm, samples))
        uncertainty, near_rcm = _uncertainty(arm, at, q, effort, mismatch)
        return cls(samples.source, arm, at, bandwidth, t, force, None, samples.notes, uncertainty, near_rcm)

    @classmethod
    def in_run(
        cls, source: str, run: Run, arm: Arm, bandwidth: float = BANDWIDTH, at: Point = "fingertips"
    ) -> "ExternalForce":
        """Estimate the external force on the tool at each sample in the log of a psmlab run.

        For a simulated run, the result also holds the true force. `source` names the run in messages. `bandwidth` is
        that of the momentum observer that estimates the force, in rad/s. `at` is the point at which the force acts:
        "tip" or "fingertips".

        Raises:
            InputError: The run has no measured joints.
        """
        for model in (run.arm, arm):
            model.parameters.required_instrument(_PURPOSE)
        finite = np.isfinite(np.c_[run.log["q"], run.log["dq"], run.log["effort"]]).all(axis=1)
        if not finite.any():
            raise InputError(
                f"The run in {source} has no measured joints: no sample in its log has finite positions, velocities "
                "and efforts, so no force can be estimated. "
                "Choose another run, or repeat this one."
            )
        log = {name: values[finite] for name, values in run.log.items()}
        force = MomentumObserver(arm, bandwidth, at).update(log["t"], log["q"], log["dq"], log["effort"])
        truth = true_force(log)
        if truth is None and "stamp" not in log:  # nothing touches a simulated arm that has no world
            truth = np.zeros_like(force)
        uncertainty, near_rcm = _uncertainty(arm, at, log["q"], log["effort"])
        return cls(source, arm, at, bandwidth, log["t"], force, truth, (), uncertainty, near_rcm)

    def summary(self) -> dict[str, Any]:
        """Return statistics of the estimated force, in newtons, and the number of samples near the RCM.

        The statistics leave out the samples at which the tool is near the RCM (remote centre of motion). They also
        leave out the first second, because the friction model's state is unknown at the start.

        Raises:
            InputError: The tool is near the RCM throughout.
        """
        near = np.zeros(len(self.t), bool) if self.near_rcm is None else self.near_rcm
        kept = (self.t >= min(SETTLING_TIME, self.t[-1] / 2)) & ~near
        if not kept.any():
            raise InputError(
                f"In {self.source} the tool stays within {1e3 * MIN_RCM_DISTANCE:g} mm of the RCM: no force can be "
                "estimated. The RCM (remote centre of motion) is the point about which the shaft pivots. "
                "Use a motion with the tool inserted further."
            )
        force = self.force[kept]
        magnitude = np.linalg.norm(force, axis=1)
        figures: dict[str, Any] = {
            "rms_n": rms(magnitude),
            "max_n": magnitude.max(),
            "rms_xyz_n": np.sqrt(mean_square(force)),
            "mean_xyz_n": force.mean(axis=0),
            "near_rcm": int(near.sum()),
            "uncertainty_n": None if self.uncertainty is None else rms(self.uncertainty[kept]),
        }
        if self.actual_force is not None:
            figures["error_rms_n"] = rms(np.linalg.norm(force - self.actual_force[kept], axis=1))
        return figures

    def describe(self) -> str:
        """Return sentences that give the size of the estimated force, and its error or its uncertainty."""
        figures = self.summary()
        text = (
            f"The estimated force at the {self.at} is {figures['rms_n']:.2f} N RMS, "
            f"and {figures['max_n']:.2f} N at most."
        )
        if figures["near_rcm"]:
            text += f" That leaves out {figures['near_rcm']:,} samples near the RCM, where the estimate means nothing."
        if self.actual_force is not None:
            return (
                f"{text} It is off by {figures['error_rms_n']:.2f} N RMS, compared with the true force in the "
                "simulation."
            )
        uncertainty = (
            f" That may explain {figures['uncertainty_n']:.2g} N of the estimated force."
            if figures["uncertainty_n"]
            else ""
        )
        return f"{text} Any error in the arm's dynamic model reads as force too.{uncertainty}"

    def write_table(self, path: Path) -> None:
        """Write the force estimate to a CSV file, with a row for each sample.

        The columns are the time in s, and the force along the base's x, y and z axes in N. Two more follow if they are
        known: the uncertainty in N, and whether the tool is within 5 cm of the remote centre of motion.
        """
        extra_columns = {
            key: values for key in ("uncertainty", "near_rcm") if (values := getattr(self, key)) is not None
        }
        write_numbers(
            path,
            ["t", "force_x", "force_y", "force_z", *extra_columns],
            np.column_stack([self.t, self.force, *extra_columns.values()]),
        )

    def write_report(self, path: Path, command: str = "") -> None:
        """Write an HTML report with a plot of the estimated force to the file `path`.

        `command` is the shell command that produced the result. The report prints it, so that a reader can run it
        again.
        """
        forces = {} if self.actual_force is None else {"true": self.actual_force}
        with styled():
            shown = self.force if self.near_rcm is None else np.where(self.near_rcm[:, None], np.nan, self.force)
            figure = force_figure(self.t, forces | {"estimated": shown})
        figures = self.summary()
        Page(
            f"Force in {Path(self.source).name}",
            f"Arm {self.arm.name}; a momentum observer at {format_short(self.bandwidth)} rad/s",
            self.describe(),
            "warning" if figures["near_rcm"] else "good",
            [("Force, RMS", figures["rms_n"], "N"), ("Force, max", figures["max_n"], "N")],
            [
                Section(
                    "In base axes",
                    "The figures above leave out the first second. The plot has gaps where the tool is near the RCM.",
                    figure,
                    code=command,
                )
            ],
            self.notes,
        ).write(path)


def _model_mismatch(arm: Arm, samples: Samples) -> Array:
    """Estimate from a recording how wrong the yaw, pitch and insertion efforts that `arm` predicts are.

    The result is (n, 3), in N m (N for the insertion). It combines two parts of the residual, which is the measured
    minus the predicted effort. The first part is correlated with the model's inertial, gravity or friction efforts, and
    so points to a wrong parameter. The second part is constant. That counts as a model error because a constant force
    cannot be told from an offset in a current sensor.
    """
    parts = np.stack(list(effort_parts(arm, samples.q, samples.dq, samples.ddq).values()), axis=-1)[:, :ROLL]
    residual = samples.effort[:, :ROLL] - parts.sum(axis=-1)
    parts = parts - parts.mean(axis=0)
    explained = np.column_stack([parts[:, j] @ np.linalg.lstsq(parts[:, j], residual[:, j])[0] for j in range(ROLL)])
    return np.asarray(np.hypot(explained, np.median(residual - explained, axis=0)))


def _uncertainty(
    arm: Arm, at: Point, q: Array, effort: Array, mismatch: Array | float = 0.0
) -> tuple[Array, NDArray[np.bool_]]:
    """Return the (n,) RMS uncertainty of a force estimate, in N, and an (n,) mask of the samples near the RCM.

    The uncertainty comes from the assumed errors in the model's yaw, pitch and insertion efforts. `mismatch` is a
    further error in those three efforts, in N m (N for the insertion). The yaw and pitch errors are converted to forces
    by dividing each by the distance from that joint's axis to the point `at`, where the force acts.
    """
    point = arm.fingertips(q) if at == "fingertips" else arm.forward_kinematics(q)[:, :3, 3]
    levers = np.linalg.norm(np.cross(arm.jacobian(q, "space")[:, :3, :2].mT, point[:, None]), axis=2).clip(1e-4)
    errors = np.sqrt(_MODEL_ERROR**2 + (_RELATIVE_MODEL_ERROR * effort[:, :ROLL]) ** 2 + np.square(mismatch))
    errors[:, :2] /= levers
    return np.linalg.norm(errors, axis=1), np.linalg.norm(point, axis=1) < MIN_RCM_DISTANCE
