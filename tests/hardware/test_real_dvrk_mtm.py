"""An MTM on the real dVRK software, which runs on psmlab's physics. `make test-dvrk` runs these."""

import signal
from contextlib import closing

import pytest
from conformance.benches import PROGRAM, REAL_VERSION, RealDvrk
from conformance.mtm_runs import SHORT_WAY, efforts_on_an_mtm, gc_torques_against_ours, labs_own_mtm
from conformance.runs import command, said, start_run

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.dvrk,
    pytest.mark.skipif(not PROGRAM or REAL_VERSION != "2.4", reason="needs the real dVRK 2.4: see `make test-dvrk`"),
]


@pytest.fixture
def own_file(tmp_path):
    labs_own_mtm().parameters.write(path := tmp_path / "own.toml")
    return path


@pytest.mark.parametrize("arm", ["MTMR_31519", "MTML_34863"])
def test_a_fitted_gc_file_gives_our_torques(data, psmlab, tmp_path, arm):
    psmlab("gravity", data / f"mtm_holding/{arm}_train.csv", "--arm", arm[:4].lower(), "--out", tmp_path / "gc.json")
    error, count, on_the_ramp = gc_torques_against_ours(tmp_path / "gc.json")
    print(f"{arm}: {error:.1e} N m at most, in {count} messages, of which {on_the_ramp} are on the friction's ramp")
    assert error < 1e-6 and count > 1000 and on_the_ramp > 100


def test_a_cold_mtm_draws_the_circle_under_position_control():
    with closing(RealDvrk(mtm="mtmr", period=0.01)) as dvrk:
        result = said(start_run(dvrk, "circle", "--arm", "mtmr", "--controller", "ik"))
        looked = said(command(dvrk, "check"))
    print(result, looked)
    assert result["status"] == "ok" and result["tip_rms_mm"] < 3, result
    assert looked["fk_error_mm"] < 0.01 and looked["compensates_gravity"] and "built-in" in looked["effort_problem"]


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL, signal.SIGSTOP], ids=str)
def test_gravity_is_compensated_once_under_efforts_and_again_afterwards(own_file, ending):
    with closing(RealDvrk(mtm=own_file)) as dvrk:
        result, during, afterwards, moved = efforts_on_an_mtm(dvrk, own_file, ending)
    print(result, moved)
    assert not during and afterwards and moved < 0.03
    assert ending or result["status"] == "ok", result


def test_the_effort_check_refuses_another_mtms_file(own_file, tmp_path):
    labs_own_mtm(shoulder_offset=0.2).parameters.write(tmp_path / "other.toml")
    with closing(RealDvrk(mtm=tmp_path / "other.toml")) as dvrk:
        efforts = []
        dvrk.transport.subscribe("servo_jf", efforts.append)
        words = ("--arm", own_file, "--controller", "computed-torque", "--control-rate", 500)
        result = said(start_run(dvrk, *SHORT_WAY, *words))
    assert "Effort control is refused. The arm's shoulder_pitch" in (result.get("reason") or result["error"]), result
    assert not efforts
