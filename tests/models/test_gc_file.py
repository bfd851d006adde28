"""The dVRK's gravity compensation files: their torques against the real software's, and reading and writing them."""

import json
from pathlib import Path

import numpy as np
import pytest

from psmlab.common.errors import InputError
from psmlab.models.dvrk.gc_file import read_gc_file

RAMPS = {
    1: {"beta_vel_amplitude": [2, 2, 2, 2, 10, 6, 2]},
    2: {"db_vel_vec": [0.02] * 7, "sat_vec_vec": [0.4, 0.2, 0.2, 0.4, 0.4, 0.2, 0.4], "fric_comp_ratio_vec": [0.7] * 7},
}
Q = np.array([[0.2, 0.3, -0.1, 0.5, 0.4, -0.3, 1.0], [-0.6, -0.2, 0.5, -1.2, 1.9, 0.7, -2.0]]).repeat(2, axis=0)
# At rest, in the dead band, on the ramp and beyond it; for version 1, also past the sine's peak on both sides.
DQ = np.array(
    [[0] * 7, [0.01, 0.1, -0.1, 0.5, -0.5, 0.2, 1], [3, -3, 1, -1, 12, -7, 0], [-0.3, 0.15, 5, 0.02, 0.3, -0.02, 0]]
)
# What robGravityCompensationMTM::compute of the compiled dVRK 2.4.0 gave at Q and DQ, for the files of `content`.
REAL_TORQUES = {
    1: [
        [-0.006, -0.0765607649, -0.1432381093, -0.0217590471, 0.0782534837, -0.0814778346, 0.0],
        [-0.006, -0.0621321931, -0.1479927356, -0.0055603163, 0.0801575209, -0.0813867075, 0.0],
        [-0.006, 0.1000954085, -0.024075516, -0.0539143266, -0.1004015528, -0.1850041708, 0.0],
        [-0.006, 0.0818596015, 0.1595058575, -0.0760981679, -0.2542123132, -0.1314902894, 0.0],
    ],
    2: [
        [-0.006, -0.0765607649, -0.1432381093, -0.0217590471, 0.0782534837, -0.0814778346, 0.0],
        [-0.006, -0.0193476533, -0.1620914628, 0.0078714793, 0.0952410107, -0.0802589985, 0.0],
        [-0.006, 0.0952000537, -0.0231529731, -0.0541324403, -0.1431198347, -0.1688655049, 0.0],
        [-0.006, 0.0755279796, -0.0231529731, -0.0756160956, -0.1744640009, -0.1312086179, 0.0],
    ],
}


def content(version, **changes):
    """A gc file in which every parameter differs, and whose limits act on the first joint."""
    section = {
        "gc_dynamic_params_pos": (0.02 * np.sin(np.arange(1, 41))).tolist(),
        "gc_dynamic_params_neg": (0.02 * np.cos(np.arange(1, 41))).tolist(),
        "safe_lower_torque_limit": [-0.006, -1, -1, -1, -1, -1, 0],
        "safe_upper_torque_limit": [0.001, 1, 1, 1, 1, 1, 0],
    }
    return {
        "ARM_NAME": "MTMR",
        "SN": "1",
        "version": f"{version}.0",
        "GC_controller": section | RAMPS[version] | changes,
    }


def saved(document):
    Path("gc.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return Path("gc.json")


@pytest.mark.parametrize("version", [1, 2])
def test_the_torques_are_those_of_the_real_software(version):
    gc = read_gc_file(saved(content(version)))
    np.testing.assert_allclose(gc.torques(Q, DQ), REAL_TORQUES[version], rtol=0, atol=1e-9)
    np.testing.assert_allclose(gc.torques(Q[1], DQ[1]), REAL_TORQUES[version][1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("version", [1, 2])
def test_a_written_file_has_every_number_under_the_dvrks_own_keys(version):
    read_gc_file(saved("// the dVRK allows comments\n" + json.dumps(content(version)))).write(Path("out.json"), {})
    assert json.loads(Path("out.json").read_text()) == content(version)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (content(2) | {"version": "3.0"}, "versions 1 and 2, but this one has 3.0"),
        (content(2) | {"version": 1}, "has no 'beta_vel_amplitude'"),
        ({"GC_controller": content(2)["GC_controller"]}, "has no 'version'"),
        (content(2, gc_dynamic_params_neg=[0] * 39), "list of 40 numbers, but the file has 39"),
        (content(2, db_vel_vec=[0, 0, float("nan"), 0, 0, 0, 0]), "entry 3 of 'db_vel_vec'"),
        (content(2, db_vel_vec=[-1] * 7), "none may be negative"),
        (content(1, beta_vel_amplitude=[0] * 7), "above zero"),
        (content(2, safe_lower_torque_limit=[-1, 2, 0, 0, 0, 0, 0]), "above 'safe_upper_torque_limit' for joint 2"),
        ({"pid": []}, "no section 'GC_controller'"),
        ("[1, 2]", "no section 'GC_controller'"),
        ("q1,q2\n1,2", "not a dVRK gc file"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(document, message):
    with pytest.raises(InputError, match=message):
        read_gc_file(saved(document))
