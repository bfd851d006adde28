"""psmlab on the real dVRK software, which runs on psmlab's physics. `make test-dvrk` runs these."""

import json
import shutil
from contextlib import closing
from itertools import product

import pytest
import stalls
from conformance import runs
from conformance.benches import PROGRAM, REAL_VERSION, RealDvrk
from conformance.probe import Probe
from conformance.runs import command, interruption_in_a_stream, said, start_run

from psmlab.sim import load_run
from support import SAMPLES, wait_until

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.dvrk,
    pytest.mark.skipif(not PROGRAM, reason="needs the real dVRK software: see `make test-dvrk`"),
]
CONTROLLERS = ("ik", "computed-torque")


@pytest.mark.parametrize("kind", runs.COLD_STARTS)
def test_a_cold_start(kind):
    result = runs.cold_start(kind)
    assert result["status"] == "ok", result


@pytest.mark.parametrize(("interruption", "controller"), list(product(runs.INTERRUPTIONS, CONTROLLERS)))
def test_the_promises_hold_on_the_physics(interruption, controller):
    found = runs.interruption_on_new_software(interruption, controller)
    assert not found.broken_promises(interruption, controller), found


@pytest.mark.skipif(REAL_VERSION != "2.4", reason="only 2.4 has that topic")
def test_the_clutch_with_a_physical_arms_topic():
    presses = []
    with closing(RealDvrk(hand=True, more_components=runs.with_io_clutch)) as dvrk:
        dvrk.transport.subscribe("IO/arm_clutch", presses.append)
        found = interruption_in_a_stream(dvrk, Probe(dvrk), "clutch", "ik")
    assert presses[-2:] == [True, False] and not found.broken_promises("clutch", "ik"), found


def test_our_model_of_the_pid_gives_its_efforts_and_its_grip(tmp_path):
    found = runs.pid_against_model(tmp_path)
    assert found.percent.max() < 2 and found.grips[-20] == pytest.approx((0.343642 / 1.2177,) * 2, rel=0.001)


@pytest.mark.parametrize(
    ("physics", "cause"),
    [
        (("--payload", 0.3), "a load of about 0.3 kg"),
        (("--base-tilt=-50,0",), "a tilt"),
        (("--si",), "PSM Si"),
        (("--friction-scale", 4), "another arm's"),
    ],
    ids=["load", "tilt", "Si", "another arm"],
)
def test_the_effort_check_refuses_an_arm_that_is_not_the_models(physics, cause):
    aside = ("point-to-point", "--set", "start=0.5,0.3,0.2,0,0,0", "--set", "end=0.5,0.3,0.19,0,0,0")
    with closing(RealDvrk(*physics)) as dvrk:
        efforts = []
        dvrk.transport.subscribe("servo_jf", efforts.append)
        result = said(start_run(dvrk, *aside, "--arm", "identified", "--controller", "computed-torque"))
    assert "Effort control is refused" in (why := result.get("reason") or result["error"]), result
    assert cause in why and not efforts


@pytest.mark.parametrize(("name", "versions"), [("420006", "[..11]"), ("420006_GEARED", "[12..]")])
def test_the_dvrk_finds_the_right_file_of_a_tool_that_has_two(tmp_path, name, versions):
    tool = shutil.copy(SAMPLES / "odd_tool.json", tmp_path / f"LARGE_NEEDLE_DRIVER_{name}.json")
    with closing(RealDvrk("--instrument", tool)) as dvrk:
        tools = []
        dvrk.transport.subscribe("tool_type", tools.append)
        Probe(dvrk).power_and_home()
    assert tools[-1] == f"LARGE_NEEDLE_DRIVER:420006{versions}"


def test_the_arm_faults_when_the_physics_is_lost():
    with closing(RealDvrk()) as dvrk:
        probe = Probe(dvrk)
        probe.power_and_home()
        dvrk.physics.kill()
        probe.wait_until(lambda: probe.state.state == "FAULT")


def test_the_component_refuses_an_arm_that_is_not_dynamic():
    with closing(RealDvrk()) as dvrk:
        dvrk.stop_software()
        for path in dvrk.folder.glob("*-PSM1.json"):
            path.write_text(path.read_text().replace("DYNAMIC", "KINEMATIC"))
        with pytest.raises(AssertionError, match='"simulation": "DYNAMIC"'):
            dvrk.start_software(0.01)


def test_a_needle_is_picked_up_in_a_world():
    with closing(RealDvrk("--world", "needle-pick")) as dvrk:
        result = said(start_run(dvrk, "needle-pick", "--controller", "ik"))
        log = load_run(dvrk.folder / "r").log
    assert result["status"] == "ok", result
    assert log["q"][-1, 6] > log["q_ref"][-1, 6] + 0.05 and log["effort"][-20:, 6].mean() < -0.1  # in the air by now


@pytest.mark.timeout(1500)
def test_every_step_of_the_first_run_checklist():
    """docs/first-run.md, on an arm that is heavier and stickier than the shipped one."""
    with closing(RealDvrk("--mass-scale", 1.1, "--friction-scale", 1.3, period=0.01, hand=True)) as dvrk:

        def offline(*words):
            return said(command(dvrk, *words, on_the_arm=False))

        @stalls.repeat_after_a_stall
        def run_well(*words, out="r"):
            result = said(start_run(dvrk, *words, out=out))
            assert result["status"] == "ok", str(result)
            return result

        @stalls.repeat_after_a_stall
        def survive(interruption, controller, *words):
            found = interruption_in_a_stream(dvrk, probe, interruption, controller, *words)
            assert not found.broken_promises(interruption, controller), found

        @stalls.repeat_after_a_stall
        def chirp(*words):
            result = said(command(dvrk, "response", *words, "--backend", "dvrk", "--yes", "--out", "c.html", "--force"))
            print("chirp", words, json.dumps(result.get("chirp", result)))
            gaps = result["chirp"]["gaps_db"]
            assert len(gaps) >= 3 and max(gaps.values()) < 3, result["chirp"]["verdict"]

        probe = Probe(dvrk)
        dvrk.home_from_the_console(probe)
        looked = said(command(dvrk, "check"))
        assert "400006" in looked["tool"] and looked["fk_error_mm"] < 0.1 and not looked["problem"]

        slow_line = ("line", "--controller", "ik", "--duration", 20)
        run_well(*slow_line)
        survive("Ctrl-C", "ik", *slow_line)
        survive("clutch", "ik", *slow_line)
        circle = run_well("circle", "--controller", "ik")
        assert circle["missed_deadlines"] < 0.02 * 2500 and circle["saturated_percent"] == 0

        dvrk.stop_software()
        dvrk.start_software(0.002)
        wait_until(lambda: probe.state.state == "DISABLED")
        dvrk.home_from_the_console(probe)
        assert 400 < said(command(dvrk, "check"))["state_rate_hz"] < 520
        for seed, name in enumerate(("first", "second")):
            offline("excite", "--reach", 0.3, "--speed-share", 0.4, "--seed", seed, "--out", f"{name}.toml")
            run_well(f"{name}.toml", "--controller", "ik", out=name)
        fit = offline("identify", "first", "--validate", "second", "--out", "my_arm.toml", "--no-report")
        print("identify", fit["validation_percent"])
        assert max(fit["validation_percent"]["arm"]) < 20
        validation = offline("validate", "second", "--arm", "my_arm.toml", "--no-report")
        assert validation["grade"] == "good" and not validation["warning"], validation
        assert not said(command(dvrk, "check", "--arm", "my_arm.toml"))["effort_problem"]
        tuning = ("--arm", "my_arm.toml", "--control-rate", 250, "--max-delay", 0.005, "--out", "gains.toml")
        assert offline("tune", "circle", *tuning)["grade"] == "robust"
        chirp("--controller", "ik", "--arm", "my_arm.toml")

        chirp("--gains", "gains.toml")
        under_efforts = ("line", "--gains", "gains.toml", "--duration", 20)
        assert not run_well(*under_efforts)["oscillation"]
        survive("Ctrl-C", "computed-torque", *under_efforts)
        survive("kill -9", "computed-torque", *under_efforts)
