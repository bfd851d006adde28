"""The simulated MTM in the operator's hand, and the compiled loop of a pair."""

import gc
import weakref

import numpy as np
import pytest

from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import Line, PointToPoint
from psmlab.sim import Experiment, Imperfections, execute
from psmlab.teleoperation import Channel, Law, Operator, PairSettings, Teleoperation, teleoperate


@pytest.mark.parametrize(("law", "controller"), [("four-channel", "ik"), ("passive", "computed-torque")])
def test_the_compiled_loop_gives_the_log_of_the_loop_in_python(law, controller):
    def in_python(loop):
        loop.use_kernels = False

    short = Line(end=(-0.04, -0.002, -0.08), duration=0.4)
    settings = PairSettings(law, channel=Channel(delay=0.01, jitter=0.01, loss=0.2), operator=Operator(reach=0.012))
    plan = Teleoperation(Experiment.of(short, controller, arm="identified"), settings)
    compiled, plain = execute(plan, "fast"), execute(plan, "fast", [in_python])
    assert compiled.first.status == "ok" and compiled.first.log["clutch"].any()
    for name, run in compiled.runs.items():
        for signal, values in run.log.items():
            assert np.allclose(values, plain.runs[name].log[signal], rtol=0, atol=1e-7), (name, signal)


def test_the_operator_clutches_along_a_long_path_and_brings_the_tool_to_its_end():
    result = teleoperate("line", arm="identified", backend="fast", operator=Operator(reach=0.05))
    tool, master = result.runs["PSM1"].log, result.runs["MTMR"].log
    assert (np.diff(tool["clutch"]) > 0).sum() >= 2  # 0.35 m of the hand's travel, in strokes of about 0.12 m
    assert np.ptp(master["tip"], axis=0).max() < 0.14
    assert np.linalg.norm(tool["tip"][-1] - Line().end) < 3e-4


def test_the_hand_yields_to_a_steady_force_by_its_stiffness():
    class Shove(Law):
        force_bandwidth = 0.0

        def master_force(self, master, tool):
            return 0.5, 0.0, 0.0

    operator = Operator(stiffness=200, damping=30, tremor=0, visual_gain=0)
    plan = Teleoperation(
        Experiment.of(PointToPoint(start=HOME, end=HOME, duration=1), "ik"),
        PairSettings(Shove, operator=operator),
        master_arms=[load_arm(load_arm("mtmr").parameters.scaled(friction=0))],
        master_imperfections=Imperfections(noise_scale=0),
    )
    log = execute(plan, "fast").runs["MTMR"].log
    assert np.allclose(log["tip"][-1] - log["tip"][0], (0.5 / 200, 0, 0), atol=1e-5)
    assert np.allclose(log["push"][-1], (-0.5, 0, 0), atol=2e-3)


def test_a_finished_run_frees_its_arms_without_the_garbage_collector():
    arms = []
    plan = Teleoperation(Experiment.of(PointToPoint(start=HOME, end=HOME, duration=0.1), "ik"), PairSettings())
    execute(plan, "fast")  # the compiler keeps the frames of its first call
    gc.disable()
    try:
        execute(plan, "fast", watchers=[lambda loop: arms.extend(map(weakref.ref, loop.arms))])
        assert arms and not any(arm() for arm in arms)
    finally:
        gc.enable()
