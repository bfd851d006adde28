"""The words, the table and the HTML report of a gc file's trial on a simulated MTM."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...analysis.reports.page import Page, Section
from ...analysis.reports.plots import BLUE, panels, styled
from ...models.dvrk.gc_file import N_MODELLED
from .coverage import angle_names
from .drift import RELEASE_TIME, STILL_ANGLE, Drift

CAVEAT = (
    "This is drift on a model, and not on your arm. The shipped model is one arm on one day, and its shoulder torque "
    "differs from that of four other arms by about 40%. So drift on it says little about another arm, and a file "
    "that holds it still may let a real arm fall."
)
"""The warning that goes with every trial."""


def distances_mm(drift: Drift) -> dict[str, float]:
    """Return the median and the largest distance that the hand drifted, in mm, under "median" and "max"."""
    distances = 1e3 * np.linalg.norm(drift.hand, axis=1)
    return {"median": float(np.median(distances)), "max": float(distances.max())}


def verdict(drift: Drift) -> str:
    """Return sentences that say at how many poses the arm stayed, and how far its hand drifted."""
    distances = distances_mm(drift)
    return (
        f"Let go for {RELEASE_TIME:g} s, the arm '{drift.arm.name}' kept every joint within "
        f"{np.degrees(STILL_ANGLE):g} degree at {drift.stayed} of {len(drift.start)} poses. The hand's median drift "
        f"was {distances['median']:.1f} mm, and its largest {distances['max']:.1f} mm."
    )


def findings(drift: Drift) -> list[str]:
    """Return the caveat, after a sentence on the file's torque limits if they acted at any pose."""
    clipped = (abs(drift.clipped[:, :N_MODELLED]) > 0).sum(axis=0)
    counts = [f"{name} at {count}" for name, count in zip(angle_names(drift.arm), clipped, strict=False) if count]
    if not counts:
        return [CAVEAT]
    return [f"The file's torque limits cut the torque at some of the poses: {', '.join(counts)}.", CAVEAT]


def drift_table(drift: Drift) -> list[list[object]]:
    """Return a table with a row for each pose, in the order of the hand's drift, with the largest first."""
    names = angle_names(drift.arm)
    hand, rotation, joints = 1e3 * drift.hand, np.degrees(drift.rotation), np.degrees(drift.joints)
    distance = np.linalg.norm(hand, axis=1)
    rows: list[list[object]] = [
        [
            "Let go at joints 1 to 6 (deg)",
            "Hand (mm)",
            "Upward (mm)",
            "Turn (deg)",
            "Joint that drifts most",
            "By (deg)",
        ]
    ]
    for pose in np.argsort(-distance):
        worst = abs(joints[pose]).argmax()
        start = ", ".join(str(round(angle)) for angle in np.degrees(drift.start[pose, :N_MODELLED]))
        of_hand = np.round([distance[pose], hand[pose, 2], rotation[pose]], 1) + 0.0
        rows.append([start, *of_hand.tolist(), names[worst], round(float(joints[pose, worst]), 1)])
    return rows


def write_report(drift: Drift, gc_path: Path, path: Path, command: str = "") -> None:
    """Write the HTML report of a trial of the file `gc_path` to `path`, showing the `command` line that made it."""
    with styled():
        sections = [
            Section(
                "Where each joint drifts",
                "Each dot is one pose. The arm starts at rest, and gets only the torques that the dVRK would compute "
                "from the file, with its friction compensation and its limits.",
                _drift_figure(drift),
            ),
            Section("Each pose", table=drift_table(drift), code=command),
        ]
    distances = distances_mm(drift)
    Page(
        f"Trial of {gc_path.name}",
        f"On the simulated arm {drift.arm.name}",
        verdict(drift),
        "good" if drift.stayed == len(drift.start) else "warning",
        [("Median drift of the hand", distances["median"], "mm"), ("Largest drift", distances["max"], "mm")],
        sections,
        findings(drift),
    ).write(path)


def _drift_figure(drift: Drift) -> Figure:
    """Return a figure of each joint's drift against the angle at which it was let go."""
    labels = [(name, "drift (degrees)") for name in angle_names(drift.arm)[:N_MODELLED]]
    figure, axes = panels(labels, 3, 2.4, "angle when let go (degrees)")
    still = np.degrees(STILL_ANGLE)
    for joint, plot in enumerate(axes):
        plot.plot(np.degrees(drift.start[:, joint]), np.degrees(drift.joints[:, joint]), "o", color=BLUE, markersize=4)
        plot.margins(x=0.05)
        low, high = plot.get_ylim()
        plot.set_ylim(min(low, -still), max(high, still))
    return figure
