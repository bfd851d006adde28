"""Benchmarks of the verdict on a teleoperation law: against a linear model, time simulation and statics."""

import sys
import time
from pathlib import Path

import numpy as np
from timing import Row

from psmlab.analysis import measure_teleoperation
from psmlab.analysis.coupled.cases import random_case
from psmlab.analysis.coupled.large_motions import press_on_wall
from psmlab.analysis.coupled.response import make_rig
from psmlab.analysis.coupled.small_signals import CoupledProbe, Instability
from psmlab.common.parallel import parallel_map
from psmlab.sim import Experiment
from psmlab.teleoperation import Channel, PairSettings
from psmlab.teleoperation.laws import BUILT_IN_LAWS
from psmlab.tuning import tune_law

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import coupled_answers

BILATERAL_LAWS = ("position-position", "four-channel", "passive")
DELAY_LIMITED = (
    ("position-position", {}),
    ("position-position", {"stiffness": 400.0, "damping": 15.0}),
    ("four-channel", {"stiffness": 200.0, "damping": 10.0, "force_gain": 0.6, "master_damping": 5.0}),
    ("four-channel", {"stiffness": 10.0, "damping": 2.0, "force_gain": 1.0, "master_damping": 14.0}),
)
"""Laws and gains that some delay under 0.5 s makes unstable."""


def _psm():
    """Return the PSM on which every law is judged."""
    return Experiment.of("palpate", "ik", arm="identified")


def built_in_laws():
    """Judge each built-in law with its default gains and no delay."""
    for law in BUILT_IN_LAWS:
        began = time.process_time()
        result = measure_teleoperation(_psm(), PairSettings(law))
        measured = f"{result.grade}. {result.describe_longest_delay()} {result.transparency.describe()}"
        yield Row(law, f"{measured} {time.process_time() - began:.0f} s", "not unstable", result.grade != "unstable")


def longest_delays():
    """Compare the longest stable delay with that of a linear model of one axis, and with that of time simulation."""
    for law, gains in DELAY_LIMITED:
        settings = PairSettings(law, gains)
        judged = measure_teleoperation(_psm(), settings).longest_delay
        modelled, hand, tissue = coupled_answers.one_axis_longest_delay(dict(settings.full_gains))
        simulated = coupled_answers.simulated_longest_delay(law, gains, hand, tissue)
        yield Row(
            f"Longest stable delay of {law} with {gains or 'its defaults'}",
            f"{1e3 * judged:.0f} ms; one axis {1e3 * modelled:.0f} ms; time simulation {1e3 * simulated:.0f} ms",
            "within 10% of each",
            all(abs(judged - other) <= 0.1 * other for other in (modelled, simulated)),
        )


def _passive_case(number):
    """Return the margins of `passive` at 200 ms in one seeded case, and whether its hand rests on a hard wall."""
    rig = make_rig(_psm(), PairSettings("passive", channel=Channel(delay=0.2)), "mtmr")
    case = random_case(37, number)
    return CoupledProbe(rig, case).margins(), press_on_wall(rig, case.hand, friction=False) is None


def passive_with_delay():
    """Count the seeded hands and tissues with which `passive` is unstable at 200 ms each way."""
    results = list(parallel_map(_passive_case, range(200)))
    stable = [margins for margins, rests in results if rests and not isinstance(margins, Instability)]
    phase = min(margins.phase_margin_deg for margins in stable)
    measured = f"{200 - len(stable)} of 200 unstable; the least phase margin is {phase:.0f} deg"
    yield Row("passive at 200 ms each way, over seeded hands and tissues", measured, "none", len(stable) == 200)


def steady_forces():
    """Compare the steady force at the hand, against a soft wall and a hard one, with statics."""
    for law in BILATERAL_LAWS:
        for stiffness in (300.0, 1e6):
            simulated, statics = coupled_answers.force_at_wall(law, stiffness)
            error = np.linalg.norm(simulated - statics) / np.linalg.norm(statics)
            measured = f"{np.linalg.norm(simulated):.3f} N, {error:.2%} from statics"
            yield Row(f"Steady force under {law}, on a wall of {stiffness:g} N/m", measured, "5%", error <= 0.05)


def law_tuning():
    """Tune the four-channel law with no delay, on one core."""
    began = time.process_time()
    tuned = tune_law(Experiment.of("wipe", "ik", arm="identified"), PairSettings("four-channel"), workers=1)
    errors = f"from {tuned.start.transparency.error:.0%} to {tuned.response.transparency.error:.0%}"
    measured = f"{tuned.response.grade}; transparency error {errors}; {time.process_time() - began:.0f} s"
    yield Row("Tuning four-channel on wipe", measured, "robust", tuned.response.grade == "robust")


BENCHMARKS = (built_in_laws, longest_delays, passive_with_delay, steady_forces, law_tuning)
