"""Telling an arm from its model by the efforts that it measures: on real recordings, and in PyBullet."""

import numpy as np
import pytest

from psmlab.hardware import Quirks
from psmlab.hardware.client.effort_check import describe_effort_mismatch, describe_tool_mismatch
from psmlab.models import Arm, load_arm
from psmlab.recordings import FileOptions, read_recording
from psmlab.scenarios import PointToPoint
from psmlab.sim import Imperfections, run


def verdict(model, recording):
    def seven(values):
        return np.pad(values, ((0, 0), (0, 7 - values.shape[1])))

    t = np.arange(len(recording.q)) / 200 if recording.t is None else recording.t
    return describe_effort_mismatch(model, t, *map(seven, (recording.q, recording.dq, recording.effort)))


@pytest.mark.parametrize("name", ["test", "no_payload"])
def test_a_real_arm_passes_with_its_own_file_on_other_motions_and_other_days(data, identified, name):
    assert not verdict(identified, read_recording(data / f"recordings/{name}.csv", FileOptions(layout="wpi")))


def test_a_real_mtm_passes_with_its_own_file_but_not_with_another_arms_shoulder(data):
    model = load_arm("mtmr")
    recording = read_recording(data / "mtm/test.csv", FileOptions(layout="wpi"), mechanism="mtmr")
    assert not verdict(model, recording)
    drives = model.parameters.drives
    other = Arm(model.parameters.replace(drives=drives.replace(bias=drives.bias + 0.16 * np.eye(7)[1])))
    assert "shoulder_pitch" in verdict(other, recording)


def test_a_real_load_on_the_rail_is_found_and_weighed(data, identified):
    recording = read_recording(data / "recordings/payload_205g.csv", FileOptions(layout="wpi"))
    assert "a load of about 0.2 kg on the insertion's rail" in verdict(identified, recording)


def test_another_labs_arm_is_refused_until_it_is_identified(data, identified, psmlab):
    recording = read_recording(data / "jhu/psm2.bag")
    assert "The likely cause is a file that is another arm's" in verdict(identified, recording)
    psmlab("identify", data / "jhu/psm2.bag", "--out", "jhu.toml", "--no-report")
    assert not verdict(load_arm("jhu.toml"), recording)


@pytest.mark.parametrize(
    ("plant", "flaws", "cause"),
    [
        (lambda arm: arm, {"friction_scale": 1.4, "mass_scale": 1.1}, None),
        (lambda arm: arm, {"payload": 0.3}, "a load of about 0.3 kg"),
        (lambda arm: load_arm(arm.parameters, base_tilt=(0, 90)), {}, "a tilt"),
        (lambda arm: load_arm(arm.parameters, base_tilt=(-40, 0)), {}, "a tilt"),
        (Quirks(si=True).applied_to, {}, "that this is a PSM Si"),
    ],
)
def test_the_cause_is_named(identified, plant, flaws, cause):
    way = PointToPoint(start=(0, 0, 0.12, 0, 0, 0), end=(0.5, 0.3, 0.2, 1, 0.3, 0), duration=2)
    log = run(way, "ik", arm=plant(identified), imperfections=Imperfections(**flaws)).log
    found = describe_effort_mismatch(identified, *(log[name] for name in ("t", "q", "dq", "effort")))
    assert f"The likely cause is {cause}" in found if cause else not found


@pytest.mark.parametrize("seed", range(5))
def test_uneven_stamps_neither_refuse_the_right_arm_nor_hide_a_load(identified, seed):
    """As on a busy machine: some samples are lost, and some come a microsecond after the one before."""
    way = PointToPoint(start=(0, 0, 0.12, 0, 0, 0), end=(0.5, 0.3, 0.2, 1, 0.3, 0), duration=2)
    random = np.random.default_rng(seed)
    for payload in (0.0, 0.3):
        log = run(way, "ik", arm=identified, backend="fast", imperfections=Imperfections(payload=payload)).log
        kept = np.flatnonzero(random.random(len(log["t"])) < 0.5)
        t = log["t"][kept]
        close = 1 + np.flatnonzero(random.random(len(t) // 2 - 1) < 0.1) * 2
        t[close] = t[close - 1] + 1e-6
        found = describe_effort_mismatch(identified, t, *(log[name][kept] for name in ("q", "dq", "effort")))
        assert "a load of about 0.3 kg" in found if payload else not found


def test_the_real_softwares_own_stamps_do_not_refuse_the_arm_that_was_under_it(data, identified):
    """Any stretch of the bag will do for a check. It was made on a busy machine."""
    recording = read_recording(data / "dvrk_software/circle_ik.bag")
    signals = recording.t, recording.q, recording.dq, recording.effort
    for start in range(0, len(recording.t) - 200, 50):
        assert not describe_effort_mismatch(identified, *(values[start : start + 200] for values in signals))


def test_a_joint_on_its_stop_and_a_gripping_jaw_may_bear_anything(identified):
    t, q = np.arange(100) / 100, np.tile([0, 0, 0.24, 0, 0, 0, 0], (100, 1))
    effort = identified.effort_along(t, q, 0 * q, 0 * q)
    assert not describe_effort_mismatch(identified, t, q, 0 * q, effort + np.array([0, 0, 5, 0, 0, 0, -0.15]))
    assert "yaw needs" in describe_effort_mismatch(identified, t, q, 0 * q, effort + np.eye(7)[0])


@pytest.mark.parametrize(
    ("theirs", "ours", "same"),
    [
        ("LARGE_NEEDLE_DRIVER:400006[..]", "LARGE_NEEDLE_DRIVER_400006", True),
        ("LARGE_NEEDLE_DRIVER:420006[12..]", "LARGE_NEEDLE_DRIVER_420006_12", True),
        ("", "LARGE_NEEDLE_DRIVER_400006", True),
        ("MY_PROBE", "my_probe", True),
        ("PROGRASP_FORCEPS:400093[..]", "LARGE_NEEDLE_DRIVER_400006", False),
        ("ERROR", "LARGE_NEEDLE_DRIVER_400006", False),
    ],
)
def test_tools_are_told_apart_by_their_model_numbers(identified, theirs, ours, same):
    model = Arm(identified.parameters.replace(instrument=identified.parameters.instrument.replace(name=ours)))
    assert bool(describe_tool_mismatch(theirs, model)) != same
