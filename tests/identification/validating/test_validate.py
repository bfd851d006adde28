from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, filtfilt, welch

from psmlab.analysis import save_run
from psmlab.models import Arm, load_arm
from psmlab.scenarios import Line
from psmlab.sim import Imperfections, Simulator, run
from support import LABS, brisk_motion, with_amplifiers


@pytest.fixture(scope="module")
def recorded(identified):
    """By PyBullet, with other noise than a validation draws."""
    flaws = Imperfections(encoders=True, delay=0.003, seed=5)
    return run(brisk_motion(cycles=2).replace(period=3), "ik", arm=identified, control_rate=250, imperfections=flaws)


def joint(result, name):
    return next(score for score in result["joints"] if score["joint"] == name)


@pytest.mark.parametrize("export", [None, "bag"])
def test_an_arm_behaves_like_itself(psmlab, recorded, export):
    save_run(recorded, "r", report=False)
    if export:
        psmlab("export", "r", "--out", export)
    delay = ["--delay", 0.003] if export else []
    result = psmlab("validate", export or "r", *delay, "--out", "v.html", "--json").json
    assert result["grade"] == "good" and not result["warning"] and result["mean_percent"] < 10
    assert max(score["tracking_percent"] for score in result["joints"][:3]) < 20
    assert_allclose(result["estimated_servo"]["kp"][:2], (120, 120), rtol=0.05)
    assert all(text in Path("v.html").read_text() for text in (result["verdict"], "Spectra", "Tracking error"))


def test_wrong_friction_an_unstable_amplifier_and_other_gains_are_each_named(psmlab, identified, recorded):
    save_run(recorded, "r", report=False)
    Arm(identified.parameters.scaled(friction=[1, 1, 4, 1, 1, 1, 1, 1, 1, 1])).parameters.write("stiff.toml")
    stiff = psmlab("validate", "r", "--arm", "stiff.toml", "--json", expect=1).json
    assert stiff["grade"] == joint(stiff, "insertion")["grade"] == "poor" and joint(stiff, "yaw")["grade"] == "good"
    assert "insertion has" in stiff["verdict"] and "psmlab identify" in stiff["verdict"]
    slow = LABS["wpi-slow"].replace(lag=(0.009, 0.1, *LABS["wpi-slow"].lag[2:]))
    with_amplifiers(identified, slow).parameters.write("slow.toml")
    late = psmlab("validate", "r", "--arm", "slow.toml", "--no-report", "--json", expect=1).json
    assert joint(late, "pitch")["grade"] == "poor"
    assert "add --servo 2023-08" in psmlab("validate", "r", "--servo", "2021-12", "--no-report").out


def test_joints_that_stand_still_are_not_graded(psmlab):
    save_run(run(Line(duration=4), "ik", arm="identified", backend="fast"), "r", report=False)
    result = psmlab("validate", "r", "--seed", 1, "--json").json
    assert joint(result, "jaw")["grade"] == "still" and result["grade"] == "good"


def test_what_cannot_be_validated_is_refused_with_the_remedy(psmlab, recorded):
    save_run(run("line", arm="identified", backend="fast"), "efforts", report=False)
    assert "a run under --controller ik" in psmlab("validate", "efforts", expect=2).err
    save_run(recorded, "r", report=False)
    psmlab("export", "r", "--out", "log.csv")
    found = psmlab("validate", "log.csv", "--no-report", "--json").json
    assert found["grade"] == "good" and found["delay"] == pytest.approx(0.003, abs=0.0003)
    assert "--commands FILE" in psmlab("validate", "log.csv", "--columns", "q=2-8,effort=16-22", expect=2).err
    sent = recorded.log["command"]
    for commands, message in ((sent[:-5], "row for row"), (np.degrees(sent), "same units"), (recorded.log["q"], "")):
        np.save("sent.npy", commands)
        if message:
            assert message in psmlab("validate", "log.csv", "--commands", "sent.npy", expect=2).err
    assert "effort control" in psmlab("validate", "log.csv", "--commands", "sent.npy", "--delay", 0, expect=2).err


def test_identified_follows_the_commands_that_a_real_arm_was_sent(psmlab, data):
    """The closed-loop protocol, written out apart from `validate`, which must then agree."""
    recording, commands = data / "recordings/test.csv", data / "recordings/test_commands.csv"
    coupling = np.eye(7)
    coupling[4:, 4:] = [[1.0186, 0, 0], [-0.8306, 0.6089, 0.6089], [0, -1.2177, 1.2177]]
    x, v, motors = np.hsplit(np.loadtxt(recording, delimiter=","), 3)
    simulator = Simulator(
        load_arm("identified", servo="2016"), control_rate=200, imperfections=Imperfections(delay=0.002)
    )
    states = [simulator.reset(coupling @ x[0], coupling @ v[0])]
    states += [simulator.servo_jp(row[1:]) for row in np.loadtxt(commands, delimiter=",", skiprows=1)[:-1]]
    both = np.array([[state.effort for state in states], motors @ np.linalg.inv(coupling)])
    ours, real = filtfilt(*butter(4, 17, fs=200), both, axis=1)[:, 200:-200]
    percent = 100 * np.linalg.norm(ours - real, axis=0) / np.linalg.norm(real, axis=0)
    f, density = welch(both[0, :, 2], 200, nperseg=512)
    band = (f >= 7) & (f <= 16)
    assert percent.mean() <= 13.5 and abs(f[band][density[band].argmax()] - 10.9) < 1
    assert 0.2 / 1.5 < np.sqrt(density[band].sum() * f[1]) < 0.2 * 1.5

    flags = ("validate", recording, "--layout", "wpi", "--commands", commands, "--no-report", "--json")
    result = psmlab(*flags, "--servo", "2016").json
    assert result["grade"] == "good" and not result["warning"]
    assert_allclose([score["effort_percent"] for score in result["joints"]], percent, atol=1.5)
    assert "add --servo 2016" in psmlab(*flags, expect=1).json["warning"]


def test_wpis_arm_is_not_jhus(psmlab, data):
    result = psmlab("validate", data / "jhu/psm2.bag", "--no-report", "--json", expect=1).json
    assert len(result["joints"]) == 6 and result["mean_percent"] > 50 and "add --servo 2021-12" in result["warning"]
