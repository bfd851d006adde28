import base64
import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from psmlab.analysis import measure, save_run
from psmlab.analysis.reports.plots import peak_indices
from psmlab.models import Arm, load_arm
from psmlab.recordings import read_recording
from psmlab.scenarios import JointSpline, Line, load_scenario
from psmlab.sim import Imperfections, SafetyLimits, run

HOSTILE = "<img src=x onerror=console.error(1)>$\\bad$"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def figures(page):
    return [base64.b64decode(svg).decode() for svg in re.findall(r"svg\+xml;base64,([^\"]+)", Path(page).read_text())]


def test_thinning_keeps_every_peak():
    values = np.sin(np.arange(1_000_003) / 1e4)
    values[[17, 500_001, 1_000_001]] = 9, -7, 8
    kept = peak_indices(values)
    assert len(kept) < 1500 and {0, 17, 500_001, 1_000_001, 1_000_002} <= set(kept)


def test_metrics_are_what_their_names_say():
    result = run(Line(duration=1), backend="fast")
    result.log["tip"] = result.log["tip_ref"].copy()
    result.log["tip"][:250, 0] += 0.002
    result.log["tip_rotation"][7] = [[0, -1, 0], [1, 0, 0], [0, 0, 1]] @ result.log["tip_rotation_ref"][7]
    metrics = measure(result)
    assert_allclose([metrics.tip_max_mm, metrics.tip_rms_mm, metrics.orientation_max_deg], [2, 1, 90], rtol=1e-3)


def test_a_report_has_its_verdict_first_and_every_part_with_units():
    heavy = Imperfections(payload=1.3)
    save_run(
        run(
            Line(duration=1),
            "ik",
            arm="identified",
            backend="fast",
            imperfections=heavy,
            safety=SafetyLimits(enabled=False),
        ),
        "r",
    )
    page = Path("r/report.html").read_text()
    assert page.index("a drive was saturated") < page.index("Tip error, RMS") < page.index("<h2>")
    path, joints, efforts, parts = figures("r/report.html")
    assert all(text in path for text in ("x (mm)", "Position error", "Orientation error", "Shaft to RCM", "time (s)"))
    assert ">deg<" in joints and "insertion: 100% of 9.88" in efforts and ">N m<" in efforts
    assert all(f">{name}<" in parts for name in ("inertia", "gravity", "friction", "feedback"))


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_in_a_browser_names_stay_text_and_nothing_is_fetched(blender, tmp_path):
    save_run(
        run(Line(duration=1, remark=HOSTILE), arm=Arm(blender.parameters.replace(name=HOSTILE)), backend="fast"), "r"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --enable-logging=stderr --dump-dom"
    if os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path}/profile", f"--log-net-log={tmp_path}/net.json"]

    def visit(page):
        shown = subprocess.run([*command, (tmp_path / page).as_uri()], capture_output=True, text=True, timeout=90)
        events = json.loads(Path("net.json").read_text())["events"]
        from_page = [
            e["params"]["url"]
            for e in events
            if "file://" in e.get("params", {}).get("network_isolation_key", "") and "url" in e["params"]
        ]
        return shown.stdout, re.findall(".*CONSOLE.*", shown.stderr), from_page

    Path("control.html").write_text('<img src="http://127.0.0.1:59999/x.png"><script>missing()</script>')
    _, errors, requests = visit("control.html")
    assert errors and requests  # so this test can see both
    dom, errors, requests = visit("r/report.html")
    assert not errors and not requests
    assert dom.count("<img") == 4 and dom.count("&lt;img src=x") >= 2 and "<script" not in dom


@pytest.mark.long
def test_compare_writes_a_table_a_csv_and_overlays_with_names_as_text(psmlab, blender):
    blender.parameters.write("=cmd$x$.toml")
    arguments = (
        "--controller",
        "pid",
        "--controller",
        "ik",
        "--arm",
        "=cmd$x$.toml",
        "--backend",
        "fast",
        "--workers",
        1,
    )
    shown = psmlab("compare", "line", *arguments, "--out", "c").out
    rows = list(csv.DictReader(Path("c/comparison.csv").read_text().splitlines()))
    assert [(row["controller"], row["arm"], row["status"]) for row in rows] == [
        (c, "'=cmd$x$.toml", "ok") for c in ("pid", "ik")
    ]
    assert float(rows[0]["tip_rms_mm"]) == measure(run("line", "pid", backend="fast")).tip_rms_mm
    assert "c/report.html" in shown and "line on =cmd$x$.toml" in figures("c/report.html")[0]
    assert Path("c", rows[1]["folder"], "report.html").exists()
    assert f'href="./{rows[1]["folder"]}/report.html"' in Path("c/report.html").read_text()
    psmlab("report", Path("c", rows[0]["folder"]))
    assert all("The comparison</a>" in Path("c", row["folder"], "report.html").read_text() for row in rows)


def test_a_run_exports_to_csv_mat_and_a_bag_that_serves_as_a_scenario(psmlab, blender):
    result = run(JointSpline(), backend="fast", control_rate=200)
    save_run(result, "r", report=False)
    for out in ("r.csv", "r.mat", "bag"):
        psmlab("export", "r", "--out", out)
        assert "--force" in psmlab("export", "r", "--out", out, expect=2).err
    assert_allclose(
        np.genfromtxt("r.csv", delimiter=",", names=True)["effort_pitch"], result.log["effort"][:, 1], atol=1e-9
    )
    assert_allclose(loadmat("r.mat")["tip"], result.log["tip"])
    assert_allclose(read_recording("bag").q, result.log["q"])
    assert_allclose(
        load_scenario("bag", topic="setpoint_js").plan(blender, 200).q[100:-100],
        result.log["q_ref"][100:-100],
        atol=1e-4,
    )
    assert "is not a bag" in psmlab("export", "r", "--out", "r", "--force", expect=2).err


def test_a_plan_exports_as_poses_at_200_hz_or_joints_and_an_arm_as_urdf(psmlab, blender):
    for source, out in (("line", "p.npy"), ("line", "p.csv"), ("identified", "a.urdf")):
        psmlab("export", source, "--out", out)
    assert np.load("p.npy").shape == (1001, 4, 4)
    assert_allclose(blender.forward_kinematics(read_recording("p.csv").q), np.load("p.npy"), atol=1e-10)
    assert (
        Path("a.urdf").read_text() == load_arm("identified").urdf_path.read_text()
        and "<mesh" not in Path("a.urdf").read_text()
    )
