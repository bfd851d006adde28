"""Stored runs side by side, plots as files of their own, and a run as a data frame."""

import base64
import csv
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

from psmlab.analysis import save_run
from psmlab.analysis.reports.overlays import Curve, curve_legend, overlay, overlay_errors
from psmlab.analysis.reports.plots import COLOURS, panels
from psmlab.scenarios import Line
from psmlab.sim import Imperfections, load_run, run
from support import ROOT

SHORT = Line(duration=1.5)


def stored(folder, scenario=SHORT, controller="pid", **settings):
    result = run(scenario, controller, backend="fast", **{"control_rate": 250, "arm": "identified", **settings})
    save_run(result, folder, report=False)
    return result


def contents(*folders):
    return {path: path.read_bytes() for folder in folders for path in Path(folder).rglob("*") if path.is_file()}


def test_stored_runs_are_reported_from_their_logs_and_left_unchanged(psmlab):
    result = stored("pid")
    hostile = "<b>$x$"
    two_mm_off = result.log | {"tip": result.log["tip_ref"] + (0, 0.002, 0)}  # no simulation would give this log
    save_run(replace(result, log=two_mm_off), hostile, report=False)
    stored("late", control_rate=500, imperfections=Imperfections(delay=0.002))
    before = contents("pid", hostile, "late")

    said = psmlab("report", "pid", hostile, "late", "--out", "all.html", "--json").json
    assert [row["name"] for row in said["runs"]] == ["pid", hostile, "late"] and said["notes"] == []
    error = np.linalg.norm(result.log["tip"] - result.log["tip_ref"], axis=1)
    assert_allclose([row["tip_rms_mm"] for row in said["runs"][:2]], [1e3 * np.sqrt(np.mean(error**2)), 2])
    page = Path("all.html").read_text()
    assert "All 3 runs finished the same motion" in page and "<b>$x$" not in page
    assert "imperfections: delay" in page and "control rate (Hz)" in page and "imperfections: payload" not in page
    figures = [base64.b64decode(svg).decode() for svg in re.findall(r"svg\+xml;base64,([^\"]+)", page)]
    assert len(figures) == 3 and all("&lt;b&gt;$x$" in figure for figure in figures)
    assert contents("pid", hostile, "late") == before
    assert "exists already" in psmlab("report", "pid", "late", "--out", "all.html", expect=2).err
    assert "not a run folder" in psmlab("report", "pid", "missing", "--out", "other.html", expect=2).err


def test_runs_of_different_motions_and_unfinished_runs_are_not_ranked(psmlab):
    stored("line")
    stored("shifted", SHORT.replace(end=np.add(SHORT.end, (0.002, 0, 0))))
    stored("slower", SHORT.replace(duration=1.7))
    assert stored("stopped", imperfections=Imperfections(payload=5)).status == "stopped"
    said = psmlab("report", "line", "shifted", "slower", "stopped", "--out", "all.html", "--json").json
    unfinished, different = said["notes"]
    assert unfinished.startswith("stopped did not finish") and different.endswith("than line did: shifted, slower.")
    assert "cannot be ranked" in Path("all.html").read_text()


def test_runs_of_every_released_format_go_into_one_report(psmlab):
    shutil.copytree(ROOT / "tests/samples", "samples")
    folders = sorted(Path("samples").glob("*/run"))
    rows = psmlab("report", *folders, "--out", "all.html", "--json").json["runs"]
    assert len(folders) >= 4 and all(np.isfinite(row["tip_rms_mm"]) for row in rows)
    assert len(rows) > len(folders)  # a scene has a row for each arm


def test_compare_says_that_it_simulates_a_stored_run_again(psmlab):
    stored("earlier")
    options = ["--controller", "ik", "--backend", "fast", "--control-rate", 250, "--workers", 1, "--json"]
    said = psmlab("compare", "earlier", *options, "--out", "c", "--plots", "c.svg").json
    assert "simulated again" in said["notes"][0] and said["notes"][0].endswith("psmlab report earlier")
    assert said["plots"] == ["c-1-tip-error.svg"]

    Path("earlier").rename("line")  # the built-in scenario of that name is run, and not this folder's
    assert psmlab("compare", "line", *options, "--no-report", "--out", "d").json["notes"] == []


def test_a_reports_plots_are_saved_as_pdf_or_svg_and_replace_nothing_unasked(psmlab):
    stored("r")
    saved = psmlab("report", "r", "--plots", "figures/line.pdf", "--json").json["plots"]
    assert saved[0] == "figures/line-1-path-and-errors.pdf"
    assert len(saved) == Path("r/report.html").read_text().count("<img")
    assert sorted(map(str, Path("figures").iterdir())) == saved
    for content in contents("figures").values():
        assert content.startswith(b"%PDF") and b"/Type3" not in content

    options = ["run", "line", "--backend", "fast", "--out", "new"]
    assert "exists already" in psmlab(*options, "--plots", "figures/line.pdf", expect=2).err
    assert "must end in .pdf or .svg" in psmlab(*options, "--plots", "line.png", expect=2).err
    assert "--no-report" in psmlab(*options, "--plots", "line.pdf", "--no-report", expect=2).err
    assert not Path("new").exists()

    svg = psmlab("torques", "line", "--out", "t.html", "--plots", "t.svg", "--json").json["plots"][0]
    assert "insertion" in "".join(ElementTree.parse(svg).getroot().itertext())


def pixels_by_colour(figure, count):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[..., :3] / 255
    return [int((abs(image - to_rgb(colour)).max(axis=2) < 0.03).sum()) for colour in COLOURS[:count]]


def test_equal_curves_and_a_smooth_curve_under_a_noisy_one_all_show():
    t = np.linspace(0, 10, 5000)
    smooth = np.sin(t)
    noisy = smooth + np.random.default_rng(0).uniform(-1, 1, len(t))
    figure, (axes,) = panels([("", "")], 1, 2.6)
    overlay(axes, [Curve(t, smooth, 0), Curve(t, smooth, 1), Curve(t, smooth, 2), Curve(t, noisy, 3)])
    assert min(pixels_by_colour(figure, 4)) > 40


@pytest.mark.parametrize("rest", [0, 2500], ids=["passing through zero", "long at rest"])
def test_a_log_axis_does_not_follow_an_error_down_to_rounding_noise(rest):
    t = np.linspace(0, 10, 5001)
    error = abs(np.sin(np.pi * t))
    error[:rest] = 1e-13
    _, (axes,) = panels([("", "")], 1)
    overlay_errors(axes, [Curve(t, error, 0)])
    low, high = axes.get_ylim()
    assert axes.get_yscale() == "log" and (0.99e-4 if rest else 0.01) < low < 0.1 and high > 1


def test_a_legend_of_many_long_names_covers_no_panel():
    figure, (axes,) = panels([("Position error", "mm")], 1, 2.6)
    curve_legend(figure, [f"runs/comparison/{k:02d}-circle-computed-torque-identified" for k in range(12)])
    FigureCanvasAgg(figure).draw()
    legend = figure.legends[0].get_window_extent()
    assert legend.x0 >= 0 and legend.y0 >= axes.get_window_extent().y1


def test_a_data_frame_has_the_whole_log_under_the_names_of_the_csv_export(psmlab):
    stored("r")
    result = load_run("r")
    frame = result.to_pandas()
    assert frame.columns.is_unique and frame.size == sum(values.size for values in result.log.values())
    assert_array_equal(frame["ref_dq_insertion"], result.log["dq_ref"][:, 2])
    assert_array_equal(frame["tip_rotation_13"], result.log["tip_rotation"][:, 0, 2])

    psmlab("export", "r", "--out", "r.csv")
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    for name in rows[0]:
        if not name.startswith("commanded_effort"):  # which the export shifts by half a period
            assert_allclose(frame[name], [float(row[name]) for row in rows], rtol=1e-8, atol=1e-12)

    frame.iloc[:, :] = 0
    assert result.log["q"].any()
