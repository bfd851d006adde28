"""A controller in Python that controls many plants at once, against the same controller on each plant alone."""

import numpy as np
import pytest

from psmlab.analysis.stability.law_traits import LawTraits, inspect_law
from psmlab.common.errors import InputError
from psmlab.controllers import Controller
from psmlab.models import FrictionTracker
from psmlab.scenarios import Line
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import Experiment
from psmlab.tuning import try_gains
from psmlab.tuning.plants import UNSEEN
from psmlab.tuning.trial import LoopTrial, Task, Trial, run_trials
from support import DOCS, blocks, random_states

SHORT = Line(duration=1.5)
exec(blocks(DOCS[0], "python")[0].partition("\n\n\nresult")[0], readme := {})


class Batched(readme["Mine"]):
    batched = True


class LooksAhead(Batched):
    def step(self, state, reference):
        return super().step(state, reference) + self.reference_ahead([0, 0.05]).dq[..., 1, :] / 100


class Positions(Controller):
    mode, batched = "position", True

    def step(self, state, reference):
        return reference.q + 0.1 * (reference.q - state.q), reference.dq


class ScalarGain(Batched):
    """It takes many plants, but only one set of gains."""

    def step(self, state, reference):
        return super().step(state, reference) + 0 * self.gains.kp[6]


class WrongAxis(Batched):
    def step(self, state, reference):
        effort = super().step(state, reference)
        effort[0] += 0.1
        return effort


class MixesPlants(Batched):
    def step(self, state, reference):
        return super().step(state, reference) * (1 + 100 * np.linalg.norm(reference.q - state.q))


class Branches(Batched):
    def step(self, state, reference):
        return super().step(state, reference) + (0.0 if state.q[..., 0] < 1 else 1.0)


def traits(law):
    return inspect_law([Experiment.of(SHORT, law, arm="identified", control_rate=250)])


@pytest.mark.parametrize(
    ("law", "batching"),
    [
        (Batched, "plants and gains"),
        (LooksAhead, "plants and gains"),
        (Positions, "plants and gains"),
        (ScalarGain, "plants"),
    ],
)
def test_a_batch_gives_each_plant_the_cost_and_the_margins_that_it_has_alone(identified, law, batching):
    found = traits(law)
    assert found.batching == batching and not found.speed_advice()
    results = []
    for each in (found, LawTraits(in_python=True)):
        task = Task(scenarios=[scenario_content(SHORT)], controller=law, arm=identified.parameters, law=each)
        gains = [{} if law is Positions else {"kp": scale * np.array(law.Gains().kp)} for scale in (1, 0.5, 0.5)]
        runs = [Trial(task, each_gains, 0, UNSEEN, 2 * k) for k, each_gains in enumerate(gains)]
        loops = [
            LoopTrial(task, each_gains, 0, UNSEEN, 0, pose=k, rough=True) for k, each_gains in enumerate(gains[:2])
        ]
        outcomes = run_trials([*runs, *loops])
        results.append(np.r_[[run.cost for run in outcomes[:3]], np.ravel([loop.joints for loop in outcomes[3:]])])
    np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("law", "explanation"),
    [
        (WrongAxis, r"for the pitch of plant 0 is .* in the batch, and .* alone.*x\[..., 2\]"),
        (MixesPlants, "rows are being mixed"),
        (Branches, r"its step raised ValueError.*test_batched.py.*np.where"),
    ],
)
def test_a_mismatch_is_refused_and_explained(law, explanation):
    with pytest.raises(InputError, match=f"(?s){law.__name__} has batched = True.*{explanation}"):
        try_gains([SHORT], law, plants=1, workers=1)


def test_a_plant_that_makes_the_controller_fail_does_not_take_its_batch_with_it(identified):
    class Fussy(Batched):
        def step(self, state, reference):
            if state.t > 0.5 and np.max(self.gains.kd) > 40:
                raise RuntimeError("too much damping")
            return super().step(state, reference)

    law = LawTraits(in_python=True, batching="plants and gains")
    task = Task(scenarios=[scenario_content(SHORT)], controller=Fussy, arm=identified.parameters, law=law)
    usual = np.array(Fussy.Gains().kd)
    outcomes = run_trials([Trial(task, {"kd": scale * usual}, 0, UNSEEN, 0) for scale in (1, 1.2, 0.9)])
    assert ["too much damping" in outcome.reason for outcome in outcomes] == [False, True, False]


def test_batching_is_suggested_for_a_law_that_lacks_it():
    assert "batched = True" in traits(readme["Mine"]).speed_advice() and not traits("pid").speed_advice()


def test_a_friction_tracker_of_many_plants_is_many_trackers(identified):
    q, dq, _ = (signal.reshape(5, 3, 7) for signal in random_states(identified, 15))
    together, alone = FrictionTracker(identified, q[0]), [FrictionTracker(identified, start) for start in q[0]]
    for positions, velocities in zip(q, dq, strict=True):
        expected = [tracker.step(*row) for tracker, *row in zip(alone, positions, velocities, strict=True)]
        np.testing.assert_allclose(together.step(positions, velocities), expected, atol=1e-14)
    before = alone[0].memory.copy()
    for tracker, bad in (
        (alone[0], np.full(7, np.nan)),
        (alone[0], q[0]),
        (together, q[0, :2]),
        (together, q[0] * np.inf),
    ):
        with pytest.raises(InputError):
            tracker.step(bad, bad)
    assert (alone[0].memory == before).all()
