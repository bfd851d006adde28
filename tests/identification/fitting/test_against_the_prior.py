"""A fit beats doing nothing, and tells a link's delay from an amplifier's lag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from three_joints import COLUMNS, fitted_to, recorded, replay_error

from psmlab.identification import identify, load_samples
from psmlab.identification.evidence.samples import prepare
from psmlab.models import load_arm
from psmlab.recordings import FileOptions, Recording
from psmlab.sim import Imperfections, run
from support import SAMPLES, brisk_motion

FLAGS = ("--columns", COLUMNS, "--rate", 200, "--servo", 2016, "--no-report", "--json")


def write(delay):
    rows, sent = recorded(load_arm("identified", servo="2016"), delay)
    np.savetxt("log.csv", rows, delimiter=",")
    np.savetxt("sent.csv", sent, delimiter=",", header="t,yaw,pitch,insertion", comments="")
    return sent


@pytest.mark.parametrize("delay", [0, 0.005])
@pytest.mark.long
def test_a_known_lag_is_found_behind_an_unknown_delay(psmlab, identified, delay):
    write(delay)
    found, truth = (
        psmlab("identify", "log.csv", "--commands", "sent.csv", *FLAGS).json,
        identified.parameters.amplifiers,
    )
    assert found["delay"]["value"] == pytest.approx(delay, abs=0.0005)
    for key in ("lag", "back_emf"):
        gap = abs(np.subtract(found["amplifiers"][key], getattr(truth, key))[:3])
        assert (gap < 0.15 * np.array(getattr(truth, key))[:3]).all()
        assert (gap < 2 * np.array(found["amplifiers"][f"{key}_deviation"][:3])).all()


def test_commands_keep_their_own_clock_and_have_their_own_columns(psmlab):
    sent = write(0.002)
    np.savetxt("late.csv", sent[4:], delimiter=",", header="t,yaw,pitch,insertion", comments="")
    np.savetxt("epoch.csv", sent + np.array([1.7e9, 0, 0, 0]), "%.9f", ",", header="t,yaw,pitch,insertion", comments="")
    np.savetxt("rows.csv", np.tile(sent[:, 1:], 3).T, delimiter=",")
    np.savetxt("wide.csv", np.tile(sent, 3)[:, 1:], delimiter=",")
    ways = [["sent.csv"], ["late.csv"], ["epoch.csv"], ["rows.csv"], ["wide.csv", "--commands-columns", "q=1-3"]]
    found = [psmlab("validate", "log.csv", "--commands", *way, *FLAGS).json for way in ways]
    assert_allclose([one["slow_percent"] for one in found], found[0]["slow_percent"], atol=0.2)
    assert found[0]["slow_percent"] < 3 and not any(one["warning"] for one in found)
    assert "--commands-columns t=1" in psmlab("validate", "log.csv", "--commands", "wide.csv", *FLAGS, expect=2).err


def test_a_fit_that_loses_to_its_prior_falls_back_and_says_so(identified):
    """The training arm carries a load that the validation's does not."""

    def samples(flaws):
        log = run(
            brisk_motion(cycles=2), "ik", arm=identified, backend="fast", control_rate=250, imperfections=flaws
        ).log
        return prepare(Recording("f", log["t"], q=log["q"], dq=log["dq"], effort=log["effort"]))

    loaded, plain = samples(Imperfections(payload=0.1)), samples(Imperfections(seed=1))
    alone, checked = (identify([loaded], other, prior=identified) for other in (None, plain))
    assert alone.held_out.share == 1 and alone.held_out.fit.mean() < alone.held_out.prior.mean()
    assert checked.held_out.share == 0 and "does not win, so the prior was kept" in checked.against_prior
    assert_allclose(checked.arm.parameter_vector, identified.parameter_vector, atol=1e-9)


def test_a_jaw_that_wobbles_where_it_is_held_is_still():
    options = FileOptions(columns="q=1-7,dq=8-14,effort=15-21", rate=20)
    assert identify([load_samples(SAMPLES / "inputs/held_jaw_wobbles.csv", options)]).joints == 6


def test_an_effort_array_that_is_short_is_called_so(psmlab):
    q = np.zeros((400, 7))
    np.savez("x.npz", t=np.arange(400) / 100, q=q, effort=q[5:])
    assert "effort has 395" in psmlab("identify", "x.npz", expect=2).err


@pytest.mark.long
@pytest.mark.parametrize(("fitted", "scored"), [("psm1_2", "psm1_1"), ("psm2_2", "psm2_1")])
def test_a_real_arms_fit_is_stable_and_beats_identified_on_another_recording(data, fitted, scored):
    result, plain = fitted_to(data, fitted), load_arm("identified", servo="2016")
    (percent, ringing), (plain_percent, _) = (replay_error(data, scored, arm) for arm in (result.arm, plain))
    assert not result.warning and percent < plain_percent - 3 and ringing < 1.5
