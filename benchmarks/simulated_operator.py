"""Benchmarks of the simulated operator of a teleoperation: peg transfer against delay, and a sweep of the hand."""

import numpy as np
from timing import Row, listed

from psmlab.analysis import measure
from psmlab.common.parallel import parallel_map
from psmlab.scenarios import PegTransfer
from psmlab.teleoperation import Channel, Operator, teleoperate

SEEDS = range(20)
SEEDS_WITH_DELAY = range(3)
HANDS = {"mass": (0.2, 2.0), "stiffness": (50.0, 1000.0), "damping": (2.0, 40.0), "tremor": (0.0, 0.005)}
"""The low and the high value of each assumption that is swept."""


def _transfer(job):
    """Teleoperate one peg transfer, and return its metrics and whether it ran to its end."""
    law, delay, seed = job
    result = teleoperate(PegTransfer(seed=seed), law, channel=Channel(delay=delay), operator=Operator(seed=seed))
    return measure(result), result.first.ok


def _transfers(law, delay, seeds, least=0.0):
    """Return the row for some seeds of peg transfer. `least` is the target for the share of the blocks that arrive."""
    metrics, finished = zip(*parallel_map(_transfer, [(law, delay, seed) for seed in seeds]), strict=True)
    moved, blocks = sum(each.succeeded for each in metrics), sum(each.attempted for each in metrics)
    forces = [each.contact_force_max_n for each in metrics]
    measured = (
        f"{moved} of {blocks} blocks; {finished.count(False)} runs stopped; peak force {np.median(forces):.1f} N "
        f"median, {max(forces):.1f} N at most; {np.mean([each.duration_s for each in metrics]):.0f} s a run"
    )
    target = f">= {least:.0%}" if least else ""
    return Row(f"Teleoperated peg transfer, {law}, {1e3 * delay:g} ms", measured, target, moved >= least * blocks)


def operator_on_pegs():
    """Count the blocks that the simulated operator moves with no delay."""
    yield _transfers("unilateral", 0.0, SEEDS, least=0.95)


def operator_against_delay():
    """Count the blocks that the simulated operator moves, and find the peak force, at some delays each way."""
    for law, delay in (("unilateral", 0.1), ("unilateral", 0.2), ("unilateral", 0.4), ("passive", 0), ("passive", 0.2)):
        yield _transfers(law, delay, SEEDS_WITH_DELAY)


def hand_sweep():
    """Change one assumption about the hand at a time, and measure how far the tool is from the operator's target."""
    for hand in ({}, *({name: value} for name, values in HANDS.items() for value in values)):
        runs = [
            teleoperate("circle", law, arm="identified", backend="fast", operator=Operator(**hand), check=True)
            for law in ("unilateral", "position-position", "four-channel", "passive")
        ]
        errors = listed([measure(run).target_rms_mm for run in runs], ".2f")
        yield Row(f"RMS error from the target under the four laws, {hand or 'default hand'}", f"{errors} mm", "", True)


BENCHMARKS = (operator_on_pegs, operator_against_delay, hand_sweep)
