"""Reports on a planned motion, with no simulation: its kinematics, and the efforts that it needs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models import Arm
from ...models.maths.spatial import times
from ...models.toolbox.singularities import condition_number, manipulability
from ...scenarios import Trajectory
from ..measuring.clearance import Clearance
from ..measuring.metrics import effort_parts, saturated
from ..placement.whole_arms import WholeArms
from .clearance_plots import clearance_sections
from .page import Page, Section
from .plots import panels, styled, trace
from .run_plots import effort_figure, effort_parts_figure

_RATES = (("position", ""), ("velocity", "/s"), ("acceleration", "/s\u00b2"))
"""The three quantities that are plotted for each coordinate of a motion, each as (name, suffix for its unit).

For example, the velocity's suffix is "/s", which turns "mm" into "mm/s".
"""


def kinematic_summary(arm: Arm, path: Trajectory) -> dict[str, float]:
    """Return a trajectory's duration, its peak joint speed, and how near it comes to the RCM and to a singularity.

    The speed is in percent of the arm's `speed_limit`. `nearest_rcm_mm` is the wrist's smallest depth past the RCM, and
    the manipulability is in m^2.
    """
    rcm = {"nearest_rcm_mm": float(1e3 * arm.wrist_depth(path.q).min())} if arm.mechanism.takes_instrument else {}
    return {
        "duration_s": float(path.t[-1]),
        "peak_speed_percent": float(100 * (abs(path.dq) / arm.speed_limit).max()),
        **rcm,
        "manipulability_min": float(manipulability(arm, path.q).min()),
        "condition_max": float(condition_number(arm, path.q).max()),
    }


def write_plan(
    arm: Arm,
    path: Trajectory,
    name: str,
    file: Path,
    command: str = "",
    clearance: Clearance | None = None,
    refusal: str = "",
    whole_arms: WholeArms | None = None,
) -> None:
    """Write the HTML report of a planned trajectory's kinematics.

    Args:
        arm: The arm that the trajectory was planned for.
        path: The planned trajectory.
        name: The scenario's name, for the title.
        file: The HTML file to write.
        command: The command line to show in the report.
        clearance: The trajectory's clearance from the obstacles, if there are any.
        refusal: The reason why the trajectory was refused, if it was. It replaces the verdict.
        whole_arms: The clearance of the links, and of any other arms, if there is anything for them to hit.
    """
    mechanism = arm.mechanism
    velocity = times(arm.jacobian(path.q, "geometric"), path.dq[:, : mechanism.tip_joints])[:, 3:]
    tip = 1e3 * np.array([arm.forward_kinematics(path.q)[:, :3, 3], velocity, np.gradient(velocity, path.t, axis=0)])
    with styled():
        singularity_figure, (volume, condition) = panels(
            [
                ("Manipulability", "m\u00b2" if mechanism.takes_instrument else "m\u00b3"),
                ("Condition number", "no unit"),
            ],
            2,
            2.2,
        )
        trace(volume, path.t, manipulability(arm, path.q))
        trace(condition, path.t, condition_number(arm, path.q))
        rates = np.array([path.q, path.dq, path.ddq]) * mechanism.to_display
        joints = _rates_figure(path.t, rates, mechanism.joint_names, mechanism.display_units)
        sections = [
            *(clearance_sections(clearance) if clearance else ()),
            *(whole_arms.sections() if whole_arms else ()),
            Section("The tip", figure=_rates_figure(path.t, tip, ("x", "y", "z"), ("mm",) * 3)),
            Section("The joints", figure=joints),
            Section(
                "Nearness to a singularity",
                "To make lengths and angles comparable, the condition number counts 0.1 m as 1 rad.",
                singularity_figure,
                code=command,
            ),
        ]
    summary = kinematic_summary(arm, path)
    headlines = [
        ("Duration", summary["duration_s"], "s"),
        ("Peak joint speed", summary["peak_speed_percent"], "% of move speed"),
        *([("Wrist to RCM, least", summary["nearest_rcm_mm"], "mm")] if mechanism.takes_instrument else []),
        ("Condition number, worst", summary["condition_max"], ""),
    ]
    verdict = "The whole motion is within the arm's limits."
    if clearance and not clearance.checker.meant.all():
        headlines.insert(1, ("Clearance, least", 1e3 * float(clearance.min_distances[clearance.nearest]), "mm"))
        verdict += " The tool hits nothing that it is not meant to touch."
    overlap = whole_arms.warning if whole_arms else ""
    if whole_arms and whole_arms.between_arms:
        headlines.insert(1, ("Between arms, least", 1e3 * whole_arms.between_arms.distance, "mm"))
    Page(
        f"Plan of {name}",
        f"Arm {arm.name}",
        refusal or overlap or verdict,
        "bad" if refusal else "warning" if overlap else "good",
        headlines,
        sections,
        path.notes,
    ).write(file)


def _rates_figure(t: Array, signals: Array, names: tuple[str, ...], units: tuple[str, ...]) -> Figure:
    """Return a figure of the position, velocity and acceleration of several coordinates over the times `t`.

    Each coordinate, such as a joint, gets a row of three plots. `names` and `units` give each coordinate's name and the
    unit of its position. `signals` has shape (3, times, coordinates): the positions, the velocities and the
    accelerations.
    """
    labels = [(f"{name} {what}", unit + per) for name, unit in zip(names, units, strict=True) for what, per in _RATES]
    figure, axes = panels(labels, 3, 1.35)
    for j, order in np.ndindex(len(names), 3):
        trace(axes[3 * j + order], t, signals[order, :, j].round(6), color=f"C{j}")
    return figure


@dataclass(frozen=True)
class EffortDemand:
    """The joint efforts that a planned motion needs, compared with the limits of a real PSM's drives."""

    t: Array
    """The times of the motion's samples, in seconds."""
    parts: dict[str, Array]
    """The joint efforts that the motion needs, split by cause, such as "inertia", "gravity" or "friction".

    Each value has shape (samples, 7), in N m (N for the insertion).
    """
    drives: Arm
    """The arm model whose effort limits the needed efforts are compared with.

    If the motion's arm model is not marked `fit_for_hardware`, this is a copy of it with a real PSM's limits.
    """

    @classmethod
    def of(cls, arm: Arm, path: Trajectory, wrench: ArrayLike | None = None) -> "EffortDemand":
        """Compute the efforts that `arm` needs to follow `path`, by inverse dynamics.

        `wrench` is a constant load that the tip exerts: the moment in N m and then the force in N, in base axes.
        """
        parts = effort_parts(arm, path.q, path.dq, path.ddq)
        if wrench is not None:
            parts["tip wrench"] = arm.inverse_dynamics(path.q, np.zeros(7), np.zeros(7), wrench) - parts["gravity"]
        drives = arm if arm.parameters.fit_for_hardware else Arm(arm.parameters.replace(limits={}))
        return cls(path.t, parts, drives)

    @property
    def effort(self) -> Array:
        """The (samples, 7) joint efforts, in N m (N for the insertion): the sum of all the `parts`."""
        return np.asarray(sum(self.parts.values()))

    @property
    def saturating_joints(self) -> list[str]:
        """The names of the joints that need more effort than a real PSM's drives can supply.

        A joint is listed if it reaches its effort limit, or if a tool disc that drives it reaches the disc's limit.
        """
        names = self.drives.mechanism.joint_names
        return [names[j] for j in np.flatnonzero(saturated(self.drives, self.effort).any(axis=0))]

    @property
    def verdict(self) -> str:
        """A sentence that says whether a real PSM's drives can supply the efforts."""
        kind = self.drives.mechanism.kind
        if self.saturating_joints:
            joints = ", ".join(self.saturating_joints)
            return f"A real {kind}'s drives cannot give this motion's efforts: {joints} would saturate."
        return f"A real {kind}'s drives can give this motion's efforts."

    def table(self) -> list[list[object]]:
        """Return a table of each joint's peak effort against its limit, with a header row."""
        names = self.drives.mechanism.joint_names
        peaks = zip(names, abs(self.effort).max(axis=0).tolist(), self.drives.effort_limit.tolist(), strict=True)
        header: list[object] = ["Joint", "Peak (N m, or N)", "Limit", "Share (%)"]
        return [header, *([name, peak, limit, 100 * peak / limit] for name, peak, limit in peaks)]

    def write(self, name: str, file: Path, notes: tuple[str, ...] = (), command: str = "") -> None:
        """Write the HTML report of the efforts to `file`, titled with the scenario's `name`."""
        with styled():
            sections = [
                Section(
                    "Against the drives' limits",
                    table=self.table(),
                    figure=effort_figure(self.drives, self.t, self.effort),
                ),
                Section(
                    "What the effort is spent on",
                    figure=effort_parts_figure(self.t, self.parts, self.drives.mechanism),
                    code=command,
                ),
            ]
        peak = [("Peak effort", float(100 * (abs(self.effort) / self.drives.effort_limit).max()), "% of limit")]
        Page(
            f"Efforts for {name}",
            f"Arm {self.drives.name}, by RNEA",
            self.verdict,
            "bad" if self.saturating_joints else "good",
            peak,
            sections,
            notes,
        ).write(file)
