"""The report of a gain search."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis.page import Page, Section
from ..analysis.plots import BLUE, GREY, legend, panels, plain_log_ticks, styled
from ..analysis.response_report import TONES, impedance_table, margin_headlines, margins_table
from ..controllers.loading import controller_name
from ..models import Arm
from ..models.dvrk.real_drives import amplifier_range
from .tuner import Tuning


def check_table(result: Tuning, names: Sequence[str]) -> list[list[object]]:
    header: list[object] = ["Scenario", "Median tip RMS (mm)", "Worst (mm)", "Arm's servo, median (mm)", "Unstable"]
    rows: list[list[object]] = [
        [name, check.median_mm, check.worst_mm, check.servo_median_mm, f"{len(check.unstable)} of {len(check.tuned)}"]
        for name, check in zip(names, result.checks, strict=True)
    ]
    return [header, *rows]


def write_report(result: Tuning, names: Sequence[str], path: Path, command: str = "") -> None:
    task = result.task
    with styled():
        plants, axes = panels([(name, "tip RMS (mm)") for name in names], min(2, len(names)), 2.4, x="unseen plant")
        for view, check in zip(axes, result.checks, strict=True):
            dots = [
                view.plot(range(1, len(runs) + 1), [outcome.tip_rms_mm for outcome in runs], "o", color=colour)[0]
                for runs, colour in ((check.tuned, BLUE), (check.servo, GREY))
            ]
            view.set_xlim(0.5, len(check.tuned) + 0.5)
            view.xaxis.get_major_locator().set_params(integer=True)
            if np.isfinite([check.median_mm, check.servo_median_mm]).any():
                plain_log_ticks(view)
        legend(plants, dots, ["tuned gains", "the arm's position servo"])
        history, (view,) = panels([("Best cost so far", "cost (no unit)")], 1, 2.2, x="generation")
        view.plot(range(1, len(result.costs) + 1), result.costs, ".-")
        view.xaxis.get_major_locator().set_params(integer=True)
    gains = [("Gain", "Start", "Tuned"), *((name, result.start[name], value) for name, value in result.gains.items())]
    arm, required = Arm(task.arm), ", ".join(task.requirements.shortfalls(result.loops.margins))
    loop_sections = [
        Section(
            "Margins",
            f"The worst over the unseen plants and three poses. Required: {required}.",
            table=margins_table(result.loops.joints),
        ),
        Section("Stiffness and damping", table=impedance_table(arm, result.loops.impedance)),
    ]
    ends = zip(("quickest", "slowest"), amplifier_range(arm), strict=True)
    family = [*task.family, *((f"{key}, {end}", getattr(own, key)) for end, own in ends for key in ("lag", "back_emf"))]
    sections = [
        Section("On plants that the search never saw", table=check_table(result, names), figure=plants),
        *([] if result.loops.unstable else loop_sections),
        Section("Gains", table=gains),
        Section("The search", figure=history),
        Section("The family of plants", table=[("Setting", "Value (SI)"), *family], code=command),
    ]
    headlines = [
        ("Worst tip RMS", max(check.worst_mm for check in result.checks), "mm"),
        *margin_headlines(result.loops.margins),
    ]
    title = (
        "Tuning the arm's servo" if result.servo else f"Tuning {controller_name(task.controller).rpartition(':')[2]}"
    )
    subtitle = f"Arm {task.arm.name}, {task.control_rate:g} Hz, on {', '.join(names)}"
    Page(title, subtitle, result.verdict, TONES[result.grade], headlines, sections).write(path)
