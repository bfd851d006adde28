"""Tables and arrays as dVRK users have published them. The samples are the first rows of one known motion."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.models import JOINT_NAMES
from psmlab.recordings import FileOptions, read_recording
from psmlab.scenarios import load_scenario
from support import SAMPLES

INPUTS = SAMPLES / "inputs"
FIRST, LAST = np.array([[0.1, 0.1, 0.12, 0.2, -0.1, 0.1, 0.1], [0.4, 0.2, 0.16, 0.8, 0.3, -0.2, 0.6]])
T = np.arange(300) / 100
Q = FIRST + (LAST - FIRST) * (1 - np.cos(np.pi * T / T[-1]))[:, None] / 2


def read(name, **options):
    return read_recording(name if Path(name).exists() else INPUTS / name, FileOptions(**options))


@pytest.mark.parametrize(
    ("name", "options", "joints", "timed"),
    [
        ("rostopic_measured_js.csv", {}, 6, True),
        ("rostopic_rviz_joint_states.csv", {}, 7, True),
        ("semicolon_ended_joints.txt", {"joints": True}, 7, True),
        ("measured_prefix.csv", {}, 6, False),
        ("joint_n_position.csv", {}, 6, False),
        ("plotjuggler.csv", {}, 6, True),
        ("ros2_echo_csv.csv", {}, 6, True),
        ("ee_csv.csv", {}, 7, True),
        ("dvrk1_topics.bag", {}, 7, True),
        ("grouped_header.csv", {"columns": "q=7-13"}, 7, False),
        ("grouped_header.csv", {"columns": "q=robot joint positions"}, 7, False),
        ("measured_prefix.csv", {"columns": {"q": "measured_q*"}}, 6, False),
        ("three_joints_q_dq_tau.csv", {"columns": "q=1-3,dq=4-6,effort=7-9"}, 3, False),
        ("three_joints_by_row.csv", {"columns": ["q=1,2,3", "effort=7:9"], "by_row": True}, 3, False),
    ],
)
def test_joints(name, options, joints, timed):
    found = read(name, **options)
    assert len(found.q) > 10
    assert_allclose(found.q, Q[: len(found.q), :joints], atol=1e-6)
    if timed:
        assert_allclose(found.t, T[: len(found.q)], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("semicolon_ended_tip.txt", None),
        ("rostopic_measured_cp.csv", None),
        ("rostopic_measured_cp_transform.csv", None),
        ("rostopic_pose_no_header.csv", "t=3 position=4-6 quaternion=7-10"),
    ],
)
def test_poses(blender, name, columns):
    found = read(name, columns=columns)
    poses = blender.forward_kinematics(Q[: len(found.t)])
    assert_allclose(found.t, T[: len(found.t)], atol=1e-6)
    assert_allclose(found.position, poses[:, :3, 3], atol=1e-8)
    if "rostopic" in name:
        assert_allclose(Rotation.from_quat(found.quaternion).as_matrix(), poses[:, :3, :3], atol=1e-7)


def test_one_arm_among_several_in_a_table_with_no_header():
    numbers = np.loadtxt(INPUTS / "wide_76.txt")
    found = read("wide_76.txt", columns="position=39-41 rotation=42-50 jaw=57")
    assert_allclose(np.c_[found.position, found.jaw], numbers[:, [38, 39, 40, 56]])
    assert_allclose(Rotation.from_quat(found.quaternion).as_matrix().reshape(-1, 9), numbers[:, 41:50], atol=1e-5)
    played = read("two_arm_playfile.jsp", columns="q=8-14,t=15")
    assert_allclose(played.q, Q[::30], atol=1e-8)
    assert_allclose(played.t, T[::30])


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("rostopic_no_tool_discs.csv", None, "no tool"),
        ("rostopic_measured_cp_ecm_frame.csv", None, "camera's.*local/measured_cp"),
        ("planner_sections_joint.csv", None, "several sections"),
        ("planner_sections_pose.csv", None, "several sections"),
        ("grouped_header.csv", None, "7-13 robot joint positions.*--columns"),
        ("wide_76.txt", None, "76 columns and no header.*--columns"),
        ("wide_76.txt", "q=70-77", "columns 1 to 76"),
        ("wide_76.txt", "q=1-5", "gives 5 columns, and q takes 3 or 6 or 7"),
        ("wide_76.txt", "t=1 q=1-3", "twice"),
        ("wide_76.txt", "jionts=1-3", "signal"),
        ("measured_prefix.csv", "q=desired*x", "no column .* is called"),
    ],
)
def test_refusals(name, columns, message):
    with pytest.raises(InputError, match=message):
        read(name, columns=columns)


def test_a_rostopic_dump_in_another_order_is_read_by_its_names():
    order = [2, 0, 5, 1, 4, 3]
    header = ["%time", *(f"field.{field}{k}" for field in ("name", "position") for k in range(6))]
    rows = [[1.6e18 + 1e9 * t, *(JOINT_NAMES[j] for j in order), *q[order]] for t, q in zip(T, Q, strict=True)]
    Path("dump.csv").write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    assert_allclose(read("dump.csv").q, Q[:, :6])


def as_xlsx(name):
    book = openpyxl.Workbook()
    for row in [["A title"], ["t", *JOINT_NAMES], *np.c_[T, Q].tolist()]:
        book.active.append(row)
    book.save(name)


def as_mat_7_3(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["log/t"], file["log/q"] = T[None], Q.T
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "plain.npz": lambda name: np.savez(name, t=T, q=Q, remark="text"),
    "plain.mat": lambda name: savemat(name, {"time": T, "q": Q.T, "gain": 3}),
    "struct.mat": lambda name: savemat(name, {"log": {"t": T, "q": Q}}),
    "large.mat": as_mat_7_3,
    "book.xlsx": as_xlsx,
}


@pytest.mark.parametrize("name", WRITERS)
def test_arrays_and_workbooks(name):
    WRITERS[name](name)
    found = read(name)
    assert_allclose(np.c_[found.t, found.q], np.c_[T, Q], atol=1e-12)
    Path(name).write_bytes(Path(name).read_bytes()[:700])
    with pytest.raises(InputError, match="cannot be read"):
        read(name)


def test_arrays_are_chosen_by_name_and_take_units():
    savemat("two.mat", {"left": Q + 1, "right": np.degrees(Q[:, [0, 1]]), "depth": 1e3 * Q[:, 2], "ms": 1e3 * T})
    found = read("two.mat", columns="t(ms)=ms q=right,depth", degrees=True, units="mm")
    assert_allclose(np.c_[found.t, found.q], np.c_[T, Q[:, :3]])


@pytest.mark.parametrize("name", ["motion.mat", "r/log.npz"])
def test_our_own_logs_open(psmlab, name):
    psmlab("run", "line", "--backend", "fast", "--duration", 1, "--out", "r", "--no-report")
    psmlab("export", "r", "--out", "motion.mat")
    assert_allclose(read(name).q, np.load("r/log.npz")["q"])


def test_three_joints_run_with_the_wrist_held_from_a_scenario_file(psmlab):
    np.savetxt("three.txt", np.c_[Q[:, :3], Q[:, :3], T])
    Path("three.toml").write_text('format = 2\nfile = "three.txt"\n[columns]\nt = 7\nq = [1, 2, 3]\n')
    assert re.search("wrist is held", psmlab("run", "three.toml", "--backend", "fast", "--out", "r", "--no-report").out)
    assert_allclose(np.load("r/log.npz")["q"][-1], np.r_[LAST[:3], 0, 0, 0, 0], atol=1e-4)


def test_a_whole_bag_of_dvrk_1_ends_at_the_right_tip(blender):
    shutil.copy(INPUTS / "dvrk1_topics.bag", "old.bag")
    end = blender.forward_kinematics(load_scenario("old.bag").plan(blender, 100).q[-1])
    assert_allclose(end[:3, 3], (0.056507, -0.032251, -0.138606), atol=1e-5)


def test_plotjugglers_empty_cells_are_bridged_and_its_bad_ones_are_not():
    header = ["__time", *(f"/PSM1/measured_js/{name}/position" for name in JOINT_NAMES[:6]), "/PSM1/jaw/position"]
    rows = ["0,0,0,0.1,0,0,0,", "0.5,,,,,,,0.2", "1,0,0,0.2,0,0,0,", "1.5,,,,,,,0.4", "2,0,0,0.1,0,0,0,"]
    Path("juggled.csv").write_text("\n".join([",".join(header), *rows]).replace("/jaw/", "/jaw/measured_js/jaw/"))
    assert_allclose(read("juggled.csv").q[:, 6], (0.2, 0.3, 0.4))
    Path("juggled.csv").write_text(Path("juggled.csv").read_text().replace("0.4", "n/a"))
    with pytest.raises(InputError, match="row 5, column 8"):
        read("juggled.csv")
