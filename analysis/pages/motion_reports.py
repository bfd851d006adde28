"""Reports on a planned motion, with no simulation: its kinematics, and the efforts that it needs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models import JOINT_NAMES, Arm
from ...models.geometry import DISPLAY_UNITS, TO_DISPLAY
from ...models.maths.spatial import times
from ...models.parameters import Limits
from ...models.toolbox.singularities import condition_number, manipulability
from ...scenarios import Trajectory
from ..measuring.clearance import Clearance
from ..measuring.metrics import effort_parts, saturated
from .clearance_plots import clearance_sections
from .page import Page, Section
from .plots import panels, styled, trace
from .run_plots import effort_figure, parts_figure

_RATES = (("position", ""), ("velocity", "/s"), ("acceleration", "/s\u00b2"))


def kinematic_summary(arm: Arm, path: Trajectory) -> dict[str, float]:
    return {
        "duration_s": float(path.t[-1]),
        "peak_speed_percent": float(100 * (abs(path.dq) / arm.speed_limit).max()),
        "nearest_rcm_mm": float(1e3 * arm.wrist_depth(path.q).min()),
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
) -> None:
    velocity = times(arm.jacobian(path.q, "geometric"), path.dq[:, :6])[:, 3:]
    tip = 1e3 * np.array([arm.forward_kinematics(path.q)[:, :3, 3], velocity, np.gradient(velocity, path.t, axis=0)])
    with styled():
        near, (volume, condition) = panels([("Manipulability", "m\u00b2"), ("Condition number", "no unit")], 2, 2.2)
        trace(volume, path.t, manipulability(arm, path.q))
        trace(condition, path.t, condition_number(arm, path.q))
        joints = _rates_figure(path.t, np.array([path.q, path.dq, path.ddq]) * TO_DISPLAY, JOINT_NAMES, DISPLAY_UNITS)
        sections = [
            *(clearance_sections(clearance) if clearance else ()),
            Section("The tip", figure=_rates_figure(path.t, tip, ("x", "y", "z"), ("mm",) * 3)),
            Section("The joints", figure=joints),
            Section("Nearness to a singularity", "The condition number counts 0.1 m as a radian.", near, code=command),
        ]
    found = kinematic_summary(arm, path)
    headlines = [
        ("Duration", found["duration_s"], "s"),
        ("Peak joint speed", found["peak_speed_percent"], "% of move speed"),
        ("Wrist to RCM, least", found["nearest_rcm_mm"], "mm"),
        ("Condition number, worst", found["condition_max"], ""),
    ]
    verdict = "The whole motion is within the arm's limits."
    if clearance and not clearance.around.meant.all():
        headlines.insert(1, ("Clearance, least", 1e3 * float(clearance.least[clearance.nearest]), "mm"))
        verdict += " The tool hits nothing that it is not meant to touch."
    Page(
        f"Plan of {name}",
        f"Arm {arm.name}",
        refusal or verdict,
        "bad" if refusal else "good",
        headlines,
        sections,
        path.notes,
    ).write(file)


def _rates_figure(t: Array, signals: Array, names: tuple[str, ...], units: tuple[str, ...]) -> Figure:
    """A row of panels for each signal: its position, velocity and acceleration."""
    labels = [(f"{name} {what}", unit + per) for name, unit in zip(names, units, strict=True) for what, per in _RATES]
    figure, axes = panels(labels, 3, 1.35)
    for j, order in np.ndindex(len(names), 3):
        trace(axes[3 * j + order], t, signals[order, :, j].round(6), color=f"C{j}")
    return figure


@dataclass(frozen=True)
class Demand:
    """The efforts that a motion needs, and an arm with a real PSM's drives to compare them with."""

    t: Array
    parts: dict[str, Array]
    drives: Arm

    @classmethod
    def of(cls, arm: Arm, path: Trajectory, wrench: ArrayLike | None = None) -> "Demand":
        """`wrench` is the (moment, force) that the tip exerts, in base axes."""
        parts = effort_parts(arm, path.q, path.dq, path.ddq)
        if wrench is not None:
            parts["tip wrench"] = arm.inverse_dynamics(path.q, np.zeros(7), np.zeros(7), wrench) - parts["gravity"]
        return cls(
            path.t, parts, arm if arm.parameters.fit_for_hardware else Arm(arm.parameters.replace(limits=Limits()))
        )

    @property
    def effort(self) -> Array:
        return np.asarray(sum(self.parts.values()))

    @property
    def too_weak(self) -> list[str]:
        """The joints whose drive, or one of whose discs, cannot give what is needed."""
        return [JOINT_NAMES[j] for j in np.flatnonzero(saturated(self.drives, self.effort).any(axis=0))]

    @property
    def verdict(self) -> str:
        if self.too_weak:
            return f"A real PSM's drives cannot give this motion's efforts: {', '.join(self.too_weak)} would saturate."
        return "A real PSM's drives can give this motion's efforts."

    def table(self) -> list[list[object]]:
        peaks = zip(JOINT_NAMES, abs(self.effort).max(axis=0).tolist(), self.drives.effort_limit.tolist(), strict=True)
        header: list[object] = ["Joint", "Peak (N m, or N)", "Limit", "Share (%)"]
        return [header, *([name, peak, limit, 100 * peak / limit] for name, peak, limit in peaks)]

    def write(self, name: str, file: Path, notes: tuple[str, ...] = (), command: str = "") -> None:
        with styled():
            sections = [
                Section(
                    "Against the drives' limits",
                    table=self.table(),
                    figure=effort_figure(self.drives, self.t, self.effort),
                ),
                Section("What the effort is spent on", figure=parts_figure(self.t, self.parts), code=command),
            ]
        peak = [("Peak effort", float(100 * (abs(self.effort) / self.drives.effort_limit).max()), "% of limit")]
        Page(
            f"Efforts for {name}",
            f"Arm {self.drives.name}, by RNEA",
            self.verdict,
            "bad" if self.too_weak else "good",
            peak,
            sections,
            notes,
        ).write(file)
