"""The verdict on a teleoperation law, and its tuning, against independent answers."""

import math
from dataclasses import replace
from pathlib import Path

import coupled_answers
import numpy as np
import pytest

from psmlab.analysis.coupled.cases import CORNER_HANDS, FREE_SPACE, HARD_CONTACT, Case, Hand, random_case
from psmlab.analysis.coupled.delay_limit import longest_stable_delay
from psmlab.analysis.coupled.large_motions import _follow_scenario, press_on_wall
from psmlab.analysis.coupled.response import make_rig
from psmlab.analysis.coupled.small_signals import CoupledProbe, instability_in_stiffer_contact
from psmlab.common.errors import InputError
from psmlab.controllers import GainsFile
from psmlab.sim import Experiment
from psmlab.teleoperation import Channel, Law, PairSettings
from support import ROOT, blocks

LOOSE_HAND = CORNER_HANDS[0]


def rig_of(law, delay=0.0, **gains):
    settings = PairSettings(law, gains, channel=Channel(delay=delay))
    return make_rig(Experiment.of("palpate", "ik", arm="identified"), settings, "mtmr")


@pytest.mark.long
def test_the_tutorial_leads_from_a_law_that_oscillates_in_contact_to_one_that_does_not(capsys):
    tutorial = {}
    for block in blocks(ROOT / "docs/force-feedback.md", "python"):
        exec(block, tutorial)
    touches_before, _, touches_after, _ = (line.split()[0] for line in capsys.readouterr().out.splitlines())
    before, after = tutorial["before"], tutorial["after"]
    assert int(touches_before) > 3 and before.grade == "unstable"
    assert FREE_SPACE not in {instability.case.tissue for instability in before.unstable}
    assert int(touches_after) == 1 and after.grade == "robust"
    assert after.transparency.drag == pytest.approx(20, rel=0.05)
    # The servo's insertion stiffness of 6,000 N/m is in series with the arm's structure.
    assert after.transparency.felt_stiffness[-1] == pytest.approx(0.7 * 0.2 / (1 / 1000 + 1 / 6000), rel=0.1)


def test_the_longest_delay_is_that_of_a_linear_model_of_one_axis_and_of_time_simulation():
    rig = rig_of("position-position")
    modelled, hand, tissue = coupled_answers.one_axis_longest_delay(dict(rig.settings.full_gains))
    judged = longest_stable_delay(rig, [Case(Hand(*hand), tissue)])
    assert judged == pytest.approx(modelled, rel=0.1)
    assert coupled_answers.rings_down("position-position", {}, hand, tissue, 0.9 * judged)
    assert not coupled_answers.rings_down("position-position", {}, hand, tissue, 1.1 * judged)


def test_a_law_goes_unstable_at_its_gain_margin():
    gains = {"stiffness": 10.0, "damping": 2.0, "force_gain": 0.5, "master_damping": 4.0}
    case = Case(LOOSE_HAND, HARD_CONTACT)
    margin = CoupledProbe(rig_of("four-channel", **gains), case).margins().gain_margin
    for share, is_stable in ((0.9, True), (1.1, False)):
        scaled = {name: share * margin * value for name, value in gains.items()}
        assert (CoupledProbe(rig_of("four-channel", **scaled), case).instability is None) == is_stable


@pytest.mark.parametrize("law", ["position-position", "four-channel", "passive"])
def test_the_steady_force_against_a_wall_is_that_of_statics(law):
    simulated, statics = coupled_answers.force_at_wall(law, 1e6)
    assert np.linalg.norm(statics) > 0.3
    assert np.linalg.norm(simulated - statics) < 0.05 * np.linalg.norm(statics)


def test_the_passive_law_is_stable_at_a_delay_that_the_position_position_law_is_not():
    for number in range(3):
        assert CoupledProbe(rig_of("passive", 0.2), random_case(0, number)).instability is None
    assert CoupledProbe(rig_of("position-position", 0.2), Case(LOOSE_HAND, FREE_SPACE)).instability


def test_a_loop_at_the_tool_alone_that_is_nearly_unstable_fails_in_a_stiffer_contact():
    rig = rig_of("passive", stiffness=30.0, master_damping=15.0, force_gain=0.75)
    assert CoupledProbe(rig, Case(LOOSE_HAND, HARD_CONTACT)).instability is None
    assert instability_in_stiffer_contact(rig, 2.0)


def test_an_oscillation_on_a_scenario_counts_only_if_it_goes_on_while_the_hand_is_still():
    def on_wipe(**gains):
        rig = rig_of("four-channel", 0.05, stiffness=0.0, damping=0.0, master_damping=0.0, **gains)
        return _follow_scenario(replace(rig, experiment=Experiment.of("wipe", "ik", arm="identified")), monitored=False)

    assert "lasting oscillation" in on_wipe(force_gain=3.0).what
    assert on_wipe(force_gain=0.2) is None


class AboveThreshold(Law):
    def master_force(self, master, tool):
        return 2.5 * (tool.force - tool.force.clip(-0.1, 0.1)) - 8 * master.velocity


def test_a_law_that_acts_only_above_some_force_passes_small_pulses_and_fails_on_the_wall():
    rig = rig_of(AboveThreshold)
    rig = replace(rig, experiment=rig.experiment.varied(control_rate=200.0))
    assert CoupledProbe(rig, Case(LOOSE_HAND, HARD_CONTACT)).instability is None
    assert "lasting oscillation" in press_on_wall(rig, LOOSE_HAND, friction=False).what


@pytest.mark.parametrize(
    ("force", "message"), [(lambda *_: (1, 2), "three finite numbers"), (lambda *_: 1 / 0, "division by zero")]
)
def test_a_broken_law_is_bad_input_and_gets_no_verdict(force, message):
    broken = type("Broken", (Law,), {"master_force": force})
    with pytest.raises(InputError, match=message):
        CoupledProbe(rig_of(broken), Case(LOOSE_HAND, FREE_SPACE)).margins()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("tune", "line", "--law", "unilateral"), "no gains to tune"),
        (("tune", "line", "--law", "passive", "--mass-spread", 0.1), "does not apply to a teleoperation law"),
        (("response", "--law", "passive", "--backend", "dvrk"), "--backend does not apply"),
        (("response", "line", "circle", "--law", "passive"), "one scenario"),
    ],
)
def test_options_that_do_not_fit_a_law_are_refused(psmlab, words, message):
    assert message in psmlab(*words, expect=2).err


def test_the_command_reports_an_unstable_law(psmlab):
    gains = ("--law-gain", "force_gain=20", "--law-gain", "master_damping=0")
    said = psmlab("response", "line", "--law", "four-channel", *gains, "--no-report", "--json", expect=1).json
    assert said["grade"] == "unstable" and said["longest_delay"] is None
    assert not any(case["stable"] for case in said["cases"] if case["tissue_stiffness"] == HARD_CONTACT)


@pytest.mark.long
def test_tuning_improves_a_law_that_is_not_robust_and_writes_a_file_that_the_other_commands_read(psmlab, monkeypatch):
    for hands in ("cases.CORNER_HANDS", "small_signals.CORNER_HANDS", "large_motions.PRESSING_HANDS"):
        monkeypatch.setattr(f"psmlab.analysis.coupled.{hands}", [LOOSE_HAND])  # one corner of the range, to save time
    monkeypatch.setattr("psmlab.analysis.coupled.delay_limit.TRIED_DELAYS", (0.0, 0.1))
    budget = ("--generations", 2, "--population", 4, "--plants", 1, "--unseen", 2, "--workers", 1)
    start = ("--law", "position-position", "--law-gain", "stiffness=250")
    said = psmlab("tune", "line", *start, *budget, "--out", "law.toml", "--json").json
    assert (said["start"]["grade"], said["grade"], len(said["cases"])) == ("marginal", "robust", 8)
    assert 0 < said["longest_delay"] < math.inf and "Transparency" in Path("law.html").read_text()
    assert GainsFile.read("law.toml").gains == said["gains"]
    psmlab("teleop", "line", "--backend", "fast", "--gains", "law.toml", "--no-report", "--out", "run")
    assert str(said["gains"]["stiffness"]) in Path("run/PSM1/run.json").read_text()
