import json
import shlex
import signal
import subprocess
import sys
from importlib.metadata import packages_distributions, version
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.cli import COMMANDS
from psmlab.scenarios import BlockO, load_scenario
from psmlab.sim import load_run
from support import PSMLAB, start, subcommands, wait_until

QUICK = ("line", "--duration", 1, "--backend", "fast", "--no-report")
CHATTY = """
import os, pathlib
from psmlab.controllers import ComputedTorque

class Chatty(ComputedTorque):
    def step(self, state, reference):
        if state.t == 0.5:
            print("hello"), os.write(1, b"from C"), pathlib.Path("running").touch()
        return super().step(state, reference)
"""


def test_json_is_one_object_whatever_else_is_printed_and_the_folder_is_whole():
    Path("chatty.py").write_text(CHATTY)
    command = [*PSMLAB, "run", "line", "--duration", "1", "--controller", "chatty.py:Chatty", "--out", "r", "--json"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    shown, stored = json.loads(result.stdout), json.loads(Path("r/run.json").read_text())
    keys = {"duration_s", "tip_rms_mm", "tip_max_mm", "orientation_max_deg", "rcm_max_mm", "realtime_factor"}
    assert shown["status"] == "ok" and all(shown[key] == stored["metrics"][key] for key in keys)
    assert "hello" in result.stderr and "100%" in result.stderr and "pybullet build" not in result.stderr
    assert stored["format"] == 4 and stored["settings"]["imperfections"]["seed"] == 0
    (build,) = packages_distributions()["pybullet"]
    assert stored["versions"][build] == version(build)
    assert {"t", "q", "dq", "effort", "q_ref", "tip", "tip_ref"} <= set(np.load("r/log.npz"))
    assert sorted(path.name for path in Path("r").iterdir()) == ["log.npz", "report.html", "run.json"]


def test_ctrl_c_leaves_the_partial_log():
    Path("chatty.py").write_text(CHATTY)
    process = start("run", "block-o", "--controller", "chatty.py:Chatty", "--out", "r", "--no-report", "--json")
    wait_until(Path("running").exists)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 1 and "Ctrl-C" in json.loads(out)["reason"] and "Traceback" not in err
    assert 0.5 <= load_run("r").log["t"][-1] < 100


def test_the_stored_command_repeats_the_run_to_the_byte(psmlab):
    psmlab(
        "run", *QUICK, "--set", "end=0,0,-0.1", "--gain", "kp=900", "--velocity-noise", 0.1, "--seed", 3, "--out", "a"
    )
    psmlab(*shlex.split(load_run("a").command)[1:], "--out", "b")
    assert Path("a/log.npz").read_bytes() == Path("b/log.npz").read_bytes()


def test_an_earlier_run_is_replaced_only_by_force_and_other_files_never(psmlab):
    psmlab("run", *QUICK, "--out", "r")
    psmlab("report", "r")
    Path("r/notes.txt").write_text("mine")
    before = Path("r/log.npz").read_bytes()
    assert "--force" in psmlab("run", *QUICK, "--controller", "ik", "--out", "r", expect=2).err
    psmlab("run", *QUICK, "--set", "end=0,0,-9", "--out", "r", "--force", expect=2)
    assert Path("r/log.npz").read_bytes() == before and Path("r/report.html").exists()
    psmlab("run", *QUICK, "--controller", "ik", "--out", "r", "--force")
    assert sorted(path.name for path in Path("r").iterdir()) == ["log.npz", "notes.txt", "run.json"]


def test_a_run_that_is_stopped_exits_with_1_and_its_report_says_why(psmlab):
    result = psmlab("run", "line", "--gain", "kd=9000", "--out", "r", "--json", expect=1).json
    assert (
        result["status"] == "stopped" and f"Stopped for safety. {result['reason']}" in Path("r/report.html").read_text()
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run missing.csv", "There is no file missing.csv"),
        ("run line --set radius", "KEY=VALUE"),
        ("run line --set start=a", "start"),
        ("run line --set start=1 --set start.x=2", "start"),
        ("run line --delay -1", "delay"),
        ("run line --tool-offset nan", "finite"),
        ("run line --backend dvrk", "--name"),
        ("run line --backend pybulet", "Did you mean 'pybullet'"),
        ("run line --gains missing.toml", "There is no file"),
        ("run line --video a.avi", ".mp4 or .gif"),
        ("run line --out /dev/null/run", "Cannot write"),
        ("run line --controller ik --gain solver=magic", "solver"),
        ("report .", "not a run folder"),
        ("export line --out a.xlsx", ".npy"),
        ("export blender --out a.urdf --set radius=1", "shape a scenario"),
        ("plan circle --set radius=30 --fit", "check its units"),
        ("plan circle --duration 1e-300", "less than one tick"),
        ("plan line --set jaw=0,1 --set jaw_times=0,50", "within the motion"),
        ("run line --stay", "--gui"),
        ("fk 1 2 3", "6 or 7 entries"),
        ("ik 0 0 -1", "insertion would be"),
        ("ik 0 0 -1 --method dls", "did not converge"),
        ("ik 0 0 -0.1 --tilt 1,2", "--tilt takes 3 numbers"),
        ("workspace --out map.txt", "ends in .html"),
        ("check --name 'no good'", "not a ROS name"),
        ("tune line --min-delay 0.01", "above max_delay"),
        ("excite --reach 2", "reach up to 0.95"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(psmlab, command, message):
    result = psmlab(*shlex.split(command), "--json", expect=2)
    assert message in result.json["error"] and message in result.err and not Path("runs").exists()


def test_a_damaged_run_folder_is_explained(psmlab):
    psmlab("run", *QUICK, "--out", "r")
    Path("r/log.npz").write_bytes(Path("r/log.npz").read_bytes()[:1000])
    assert "is damaged" in psmlab("report", "r", expect=2).err


def test_a_missing_extra_is_named(psmlab, monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    assert "pip install '.[video]'" in psmlab("run", *QUICK, "--video", "a.mp4", expect=2).err


def test_every_command_has_help_with_an_example_that_parses(psmlab):
    for name in COMMANDS:
        assert f"Example: psmlab {name}" in psmlab(name, "--help").out
        command = subcommands()[name]
        command.make_context(name, shlex.split(command.help.partition(f"Example: psmlab {name}")[2]))


def test_help_imports_nothing_heavy():
    code = "import sys, psmlab.cli; print(*{'numpy', 'numba', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def test_fk_and_ik_undo_each_other_in_degrees(psmlab):
    q = [20, -22, 0.15, 15, 30, 25.71]
    pose = psmlab("fk", *q, "--degrees", "--json").json
    target = (*pose["position"], "--quaternion", ",".join(map(str, pose["quaternion_xyzw"])), "--degrees", "--json")
    assert_allclose(psmlab("ik", *target).json["q"], q)
    assert_allclose(psmlab("ik", *target, "--method", "hybrid").json["q"], q, atol=1e-5)
    first, *others = psmlab("ik", *target, "--all").json["branches"]
    assert not first["ruled_out_by"] and len(others) >= 7 and all(branch["ruled_out_by"] for branch in others)


def test_sensitivity_is_the_lever_arm(psmlab):
    result = psmlab("sensitivity", 0, 0, 0.12, 0, 0, 0, "--json").json
    assert result["tip_mm_per_deg_or_mm"]["yaw"] == pytest.approx(np.radians(113.5))
    assert result["rcm_mm"]["top_link"] == pytest.approx(0.1 * 0.14454 / 0.03808 / np.cos(0.925025), rel=0.02)


@pytest.mark.long
def test_workspace_has_the_volume_of_its_shell_and_marks_the_bad_stretches(psmlab):
    result = psmlab("workspace", "crown", "--set", "depth=0.1", "--out", "w.html", "--json").json

    def litres(inner, outer):
        return 1e3 * (outer**3 - inner**3) / 3 * 2 * 1.588 * 2 * np.sin(0.925025)

    assert litres(0.0541, 0.2335) < result["reachable_litres"] < 1.15 * litres(0.0465, 0.2335)
    assert result["oriented_litres"] < result["reachable_litres"] and len(result["bad_stretches_s"]) == 2
    assert result["bad_stretches_s"][1][0] < 16.1 < result["bad_stretches_s"][1][1]


def test_place_writes_a_scenario_through_the_touched_corners(psmlab):
    touched = 0.7 * BlockO().corners()[[0, 3, 5]] + (0.01, 0, -0.03)
    np.savetxt("touched.csv", 1e3 * touched, delimiter=",")
    result = psmlab(
        "place", "block-o", "touched.csv", "--corners", "1,4,6", "--units", "mm", "--out", "p.toml", "--json"
    ).json
    assert result["feasible"] and result["residual_rms_mm"] < 1e-9
    assert_allclose(load_scenario("p.toml").sample_poses(2)[0, :3, 3], touched[0])


def test_torques_of_a_sweep_and_of_a_wrench(psmlab, blender):
    sweep = psmlab("torques", "sweep", "--set", "joint=insertion", "--arm", "blender", "--out", "a.html", "--json").json
    assert sweep["peak_effort"][2] == pytest.approx((7.01 - 0.2) * 9.81) and sweep["too_weak"] == ["insertion"]
    pressing = psmlab("torques", "line", "--wrench", "0,0,0,0,0,-15", "--out", "b.html", "--json").json
    assert pressing["too_weak"] == ["insertion"] and "tip wrench" not in Path("a.html").read_text()


def test_plan_reports_nearness_to_the_rcm(psmlab):
    result = psmlab("plan", "circle", "--out", "p.html", "--json").json
    assert (
        result["nearest_rcm_mm"] == pytest.approx(np.hypot(50, 50) - 9.1, abs=0.01)
        and Path("p.html").read_text().count("<img") == 3
    )


def test_inertia_prints_an_entry_for_an_arm_file(psmlab):
    import tomllib

    import trimesh

    trimesh.creation.box([0.1, 0.1, 0.1]).export("cube.stl")
    entry = tomllib.loads(psmlab("inertia", "cube.stl", "--mass", 6, "--link", "end_link").out)["links"]["end_link"]
    assert_allclose(entry["inertia"], [0.01, 0.01, 0.01, 0, 0, 0], atol=1e-8)
