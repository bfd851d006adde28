"""Files with ordinary faults: each gives the right motion, or a message that names its cause."""

from pathlib import Path

import numpy as np
import pytest

from psmlab.common.errors import InputError
from psmlab.models import JOINT_NAMES
from psmlab.models.geometry import HOME
from psmlab.recordings import FileOptions, read_recording
from psmlab.scenarios import load_scenario
from support import SAMPLES

INPUTS = SAMPLES / "inputs"
QUICKLY = ("--backend", "fast", "--no-report", "--json")


def written(text, file="a.csv", **options):
    Path(file).write_text(text)
    return read_recording(file, FileOptions(**options))


def test_a_stalled_senders_file_runs_in_its_own_time(psmlab):
    said = psmlab("run", INPUTS / "stalled_sender.csv", *QUICKLY).json
    assert said["duration_s"] == pytest.approx(14, abs=0.1) and "9 rows only repeat" in " ".join(said["notes"])


@pytest.mark.parametrize("rows", [3, 10, 30])
def test_a_stall_of_any_length_is_bridged_and_a_pause_is_kept(blender, rows):
    t = np.arange(401) / 100
    true = HOME + np.outer(0.3 * (1 - np.cos(np.pi * t / 2)), np.eye(7)[0])
    stalled = true.copy()
    stalled[90 : 90 + rows] = stalled[89]
    np.save("stalled.npy", np.c_[t, stalled])
    assert abs(load_scenario("stalled.npy", joints=True).plan(blender, 100).q - true)[60:-60].max() < 0.002
    paused = np.vstack([true[:90], stalled[90 : 90 + rows], true[90:-rows]])
    np.save("paused.npy", np.c_[t, paused])
    assert len(load_scenario("paused.npy", joints=True).replay.rows) == len(t)


@pytest.mark.parametrize("pitch", ["psm_pitch_back_joint", "psm_pitch_end_joint"])
def test_a_plan_for_wpis_or_orbits_model_has_its_pitch_and_its_jaw(psmlab, pitch):
    plan = written(
        (INPUTS / "plan_with_finger_joint.yaml").read_text().replace("psm_pitch_back_joint", pitch), "a.yaml"
    )
    assert plan.q[-1] == pytest.approx([0.3, 0.05, 0.14, 0.3, 0.2, -0.25, 0.8])
    assert psmlab("run", "a.yaml", *QUICKLY).json["duration_s"] == 2


def test_the_advice_on_a_plans_units_works(psmlab):
    assert "add --degrees" in psmlab("run", INPUTS / "plan_in_degrees.yaml", expect=2).err
    assert psmlab("run", INPUTS / "plan_in_degrees.yaml", "--degrees", *QUICKLY).json["status"] == "ok"
    last = read_recording(INPUTS / "plan_in_degrees.yaml", FileOptions(degrees=True, units="dm")).q[-1]
    assert last[:3] == pytest.approx([np.radians(12), np.radians(-6), 0.014])


def test_another_arms_plan_is_refused_and_its_recording_is_noted(psmlab):
    points = "".join(
        f"- {{positions: [{x}, 0, 0.12, 0, 0, 0], time_from_start: {{sec: {x * 10:.0f}}}}}\n" for x in (0, 0.1)
    )
    Path("a.yaml").write_text(f"joint_names: {[f'PSM1_{name}' for name in JOINT_NAMES[:6]]}\npoints:\n{points}")
    assert "a plan for PSM1, and --name is PSM2" in psmlab("run", "a.yaml", "--name", "PSM2", expect=2).err
    for words in (("--name", "PSM2", "--set", "name=PSM1"), ("--name", "sim/PSM1"), ("--name", "PSM_SIM")):
        assert psmlab("run", "a.yaml", *words, *QUICKLY).json["status"] == "ok"
    Path("b.yaml").write_text(f"header: {{frame_id: PSM1_base}}\njoint_names: {[*JOINT_NAMES[:6]]}\npoints:\n{points}")
    assert "a plan for PSM1, and --name is PSM2" in psmlab("run", "b.yaml", "--name", "PSM2", expect=2).err
    table = written("t,psm1_x,psm1_y,psm1_z\n0,0,0,-0.1\n1,0,0,-0.11\n", name="PSM2")
    assert table.notes == ("a.csv is a recording of PSM1, and --name is PSM2.",)


def test_lists_in_cells_are_joints_by_their_names():
    found = read_recording(INPUTS / "lists_in_cells.csv")
    assert (
        found.q.shape == (41, 6)
        and found.t[-1] == pytest.approx(2)
        and found.q[[0, -1], 0] == pytest.approx([0.1, 0.3])
    )


@pytest.mark.parametrize(
    "cell",
    [
        '"[{}, 0.2, -0.1]"',
        '"({}, 0.2, -0.1)"',
        "[{} 0.2 -0.1]",
        '"[ {}  0.2\n -0.1]"',
        "\"array('d', [{}, 0.2, -0.1])\"",
        '"[np.float64({}), np.float64(0.2), np.float64(-0.1)]"',
    ],
)
def test_a_list_may_be_printed_in_any_of_pythons_ways(cell):
    found = written("t,position (mm),velocity\n" + "".join(f"{k},{cell.format(k)},[]\n" for k in range(3)))
    assert found.position == pytest.approx(1e-3 * np.array([(k, 0.2, -0.1) for k in range(3)]))


def test_a_list_of_another_length_is_named():
    with pytest.raises(InputError, match="row 3, column 2: its list has 2 entries"):
        written('t,position\n0,"[1, 2, 3]"\n1,"[1, 2]"\n')


@pytest.mark.parametrize("columns", ["position=tip*", "position=TIP*"])
def test_the_array_that_is_named_decides_the_number_of_samples(columns):
    tip = read_recording(INPUTS / "two_lengths.mat", FileOptions(columns=columns, rate=25)).position
    assert len(tip) == 50 and tip[[0, -1], 0] == pytest.approx([0, 0.02])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ((INPUTS / "setup_joints.json").read_text(), "is a dVRK configuration, and not a motion"),
        ((SAMPLES / "odd_tool.json").read_text(), "is a dVRK configuration"),
        ('{"samples": [\n1,\n2\n]}', "is JSON, and not a table"),
        ('<?xml version="1.0"?>\n<robot name="psm"/>', "describes a robot"),
    ],
    ids=range(4),
)
def test_a_file_that_is_no_motion_is_called_what_it_is(text, complaint):
    with pytest.raises(InputError, match=complaint):
        written(text, "a.json")


@pytest.mark.parametrize("first", ["first,n/a,-0.0412,-0.1551", "first,n/a,n/a,n/a", "first,oops,-0.0412,-0.1551"])
def test_a_bad_cell_in_the_first_row_is_named(psmlab, first):
    text = (INPUTS / "touched_with_na.csv").read_text().replace("first,n/a,-0.0412,-0.1551", first)
    Path("a.csv").write_text(text)
    assert (
        "a.csv, row 2, column 2 (x)" in psmlab("place", "peg-transfer", "a.csv", "--corners", "1,3,8,9", expect=2).err
    )


@pytest.mark.parametrize(("corners", "advice"), [("1,2,8,9", "peg 3 in place of 2"), ("3,1,8,9", "--corners 1,3,8,9")])
def test_a_wrong_peg_gets_a_warning_and_a_suggestion(psmlab, corners, advice):
    said = psmlab("place", "peg-transfer", INPUTS / "touched.csv", "--corners", corners, expect=None)
    assert advice in said.out + said.err
    assert "Warning" not in psmlab("place", "peg-transfer", INPUTS / "touched.csv", "--corners", "1,3,8,9").out


def test_lists_in_cells_survive_empty_rows_and_name_a_spreadsheets_error():
    text = (INPUTS / "lists_in_cells.csv").read_text()
    Path("a.csv").write_text(text + ",,,,,,,\n")
    assert read_recording("a.csv").q[[0, -1], 0] == pytest.approx([0.1, 0.3])
    Path("a.csv").write_text(text.replace("1700000000000000000,", "#DIV/0!,"))
    with pytest.raises(InputError, match=r"row 3, column 1 \(timestamp\)"):
        read_recording("a.csv")
    Path("a.csv").write_text(text.replace("""'wrist_yaw']\"""", """'wrist_yaw']\tmore\"""", 1))
    with pytest.raises(InputError, match="its list has 6 entries"):
        read_recording("a.csv")


@pytest.mark.parametrize("headings", ["name,position", "joint_names,positions", "msg.name,msg.position"])
def test_a_list_of_names_orders_the_joints_however_it_is_headed(headings):
    names = ["pitch", "yaw", "insertion", "roll", "wrist_yaw", "wrist_pitch"]
    rows = "".join(f'{t},"{names}","[0.1, 0.2, 0.12, 0.3, 0.4, 0.5]",trial\n' for t in range(3))
    assert written(f"time,{headings},label\n{rows}").q[0] == pytest.approx([0.2, 0.1, 0.12, 0.3, 0.5, 0.4])


def test_an_array_that_is_named_is_not_taken_for_one_whose_name_begins_alike():
    tip = np.linspace((0, 0, -0.1), (0.01, 0, -0.1), 50)
    np.savez("a.npz", tip=tip, tip_force=np.zeros((51, 3)))
    assert read_recording("a.npz", FileOptions(columns="position=tip.*", rate=25)).position == pytest.approx(tip)


def test_three_touches_are_not_explained_by_a_board_that_is_upside_down(psmlab):
    Path("three.csv").write_text("x,y,z\n-0.0241,-0.0412,-0.1551\n0.0242,-0.0409,-0.1549\n0.0111,0.0431,-0.1552\n")
    said = psmlab("place", "peg-transfer", "three.csv", "--corners", "1,3,9", expect=None)
    assert "--corners 1,3,8 fits far better" in said.out + said.err
