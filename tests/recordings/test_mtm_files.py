"""An MTM's joints, read from each kind of file."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from psmlab.common.errors import InputError
from psmlab.models.mechanisms import MTML, MTMR, PSM
from psmlab.recordings import FileOptions, read_recording
from psmlab.recordings.stored import load_recording, save_recording
from psmlab.recordings.writing import write_bag

NAMES = ["outer_yaw", "shoulder_pitch", "elbow_pitch", "wrist_platform", "wrist_pitch", "wrist_yaw", "wrist_roll"]
PSM_NAMES = ["yaw", "pitch", "insertion", "roll", "wrist_pitch", "wrist_yaw"]
T = np.arange(30) / 100
Q, DQ, EFFORT = np.random.default_rng(0).uniform(-0.3, 0.3, (3, 30, 7))


def table(header, *columns):
    np.savetxt("log.csv", np.column_stack(columns), delimiter=",", header=",".join(header), comments="")
    return "log.csv"


def assert_whole(recording, mechanism):
    assert recording.mechanism is mechanism
    assert_allclose([recording.q, recording.dq, recording.effort], [Q, DQ, EFFORT], atol=1e-12)


def test_named_columns_show_the_arm_in_any_order_and_its_third_joint_is_an_angle():
    header = [f"{prefix}{name}" for prefix in ("", "dq_", "effort_") for name in NAMES[::-1]]
    path = table(["t", *header], T, np.degrees(Q)[:, ::-1], np.degrees(DQ)[:, ::-1], EFFORT[:, ::-1])
    assert_whole(read_recording(path, FileOptions(degrees=True)), MTMR)
    assert_whole(read_recording(path, FileOptions(degrees=True), mechanism="mtml"), MTML)
    with pytest.raises(InputError, match="recording of an MTM, but the arm model is of a PSM"):
        read_recording(path, mechanism="psm")


def test_columns_without_joint_names_are_read_for_the_arm_that_is_asked_for():
    numbered = [f"{prefix}{k}" for prefix in ("q", "dq", "effort") for k in range(1, 8)]
    assert_whole(read_recording(table(numbered, Q, DQ, EFFORT), mechanism="mtml"), MTML)
    savemat("log.mat", {"t": T, "q": Q, "dq": DQ, "effort": EFFORT})
    assert_whole(read_recording("log.mat", mechanism="mtmr"), MTMR)
    np.save("log.npy", np.c_[Q, DQ, EFFORT])
    assert_whole(read_recording("log.npy", FileOptions(columns="q=1-7,dq=8-14,effort=15-21"), mechanism="mtmr"), MTMR)
    with pytest.raises(InputError, match="gives 6 columns, and q takes 7"):
        read_recording("log.npy", FileOptions(columns="q=1-6"), mechanism="mtmr")
    with pytest.raises(InputError, match="no column for wrist_roll"):
        read_recording(table(NAMES[:6], Q[:, :6]))


def test_wpis_layout_has_the_motors_coordinates():
    motor, speed, effort = Q.copy(), DQ.copy(), EFFORT.copy()
    for at_motors, at_joints in ((motor, Q), (speed, DQ)):
        at_motors[:, 2] += at_joints[:, 1]
        at_motors[:, 3] += 0.6697 * at_joints[:, 2]
    effort[:, 2] -= 0.6697 * EFFORT[:, 3]
    effort[:, 1] -= effort[:, 2]
    assert_allclose((effort * speed).sum(axis=1), (EFFORT * DQ).sum(axis=1))
    assert_whole(read_recording(table([], motor, speed, effort), FileOptions(layout="wpi"), mechanism="mtmr"), MTMR)


def test_the_table_of_rostopic_is_matched_by_its_joint_names():
    fields = [f"field.{field}{k}" for field in ("name", "position", "velocity", "effort") for k in range(7)]
    rows = [
        [
            str(1_700_000_000 * 10**9 + k * 10**7),
            *NAMES[::-1],
            *map(str, np.r_[Q[k, ::-1], DQ[k, ::-1], EFFORT[k, ::-1]]),
        ]
        for k in range(len(T))
    ]
    Path("echo.csv").write_text("\n".join(",".join(row) for row in [["%time", *fields], *rows]))
    assert_whole(read_recording("echo.csv"), MTMR)


@pytest.mark.parametrize("path", ["console.bag", "console"])
def test_a_bag_of_a_whole_console_gives_the_arm_that_is_asked_for(path):
    def messages(new):
        for k in range(len(T)):
            header = new("std_msgs/Header", new("builtin_interfaces/Time", 1, k * 10**7), "")
            for arm, names, sign in (("MTML", NAMES, 1), ("MTMR", NAMES, -1), ("PSM1", PSM_NAMES, 2)):
                signals = (sign * signal[k, : len(names)] for signal in (Q, DQ, EFFORT))
                yield 10**9 + k, f"/{arm}/measured_js", new("sensor_msgs/JointState", header, names, *signals)

    write_bag(Path(path), messages)
    assert_whole(read_recording(path, mechanism="mtml"), MTML)
    assert_whole(read_recording(path, FileOptions(name="MTML")), MTML)
    assert_allclose(read_recording(path, mechanism="mtmr").q, -Q)
    assert_allclose(read_recording(path, mechanism=PSM).q, 2 * Q[:, :6])
    with pytest.raises(InputError, match="recording of the MTML, but the arm model is of the MTMR"):
        read_recording(path, FileOptions(name="MTML"), mechanism="mtmr")


def test_a_joint_trajectory_is_read_and_stored_with_its_arm():
    points = [f"- {{positions: {Q[k, ::-1].tolist()}, time_from_start: {{sec: {k}}}}}" for k in range(3)]
    names = ", ".join(f"MTML_{name}" for name in NAMES[::-1])
    Path("plan.yaml").write_text("\n".join([f"joint_names: [{names}]", "points:", *points]))
    plan = read_recording("plan.yaml", FileOptions(degrees=True))
    assert_allclose(plan.q, np.radians(Q[:3]))
    save_recording(plan, Path("stored.npz"))
    assert load_recording(Path("stored.npz")).mechanism is MTML
    with pytest.raises(InputError, match="the arm model is of a PSM"):
        read_recording("plan.yaml", mechanism="psm")


def test_a_psms_table_stays_a_psms_beside_a_column_of_the_master():
    recording = read_recording(table(["t", *PSM_NAMES, "MTMR_pinch"], T, Q))
    assert recording.mechanism is PSM and recording.q.shape[1] == 6


def test_headings_may_be_words_and_a_number_in_parentheses_is_not_taken_as_positive():
    header = [name.replace("_", " ").title() for name in NAMES]
    assert read_recording(table(header, Q)).mechanism is MTMR
    Path("log.csv").write_text(",".join(header) + "\n" + "0.1,(0.2),(0.3),0.1,0.1,0.1,0.1\n" * 5)
    with pytest.raises(InputError, match=r"'\(0.2\)' is not a finite number"):
        read_recording("log.csv")
