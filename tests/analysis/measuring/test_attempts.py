"""What is said of an object that is not at its goal, and of which arm."""

import re
from pathlib import Path

import pytest

from psmlab.analysis import save_scene_run
from psmlab.analysis.measuring.attempts import attempts
from psmlab.scenarios import Line, PegTransfer, Prop, World, load_scene
from psmlab.scenarios.tasks.kit import pose_from
from psmlab.sim import ScenePlan, execute_scene, run
from psmlab.sim.loop import Closed
from support import SAMPLES


def verdict_of(report):
    return re.search(r'class="verdict (\w+)">([^<]*)', Path(report).read_text()).groups()


@pytest.mark.long
def test_a_block_that_falls_off_the_table_fell_and_when(psmlab):
    said = psmlab(
        "run", "line", "--world", SAMPLES / "inputs/off_the_table.toml", "--duration", 2, "--out", "r", "--json"
    )
    (block,) = said.json["objects"]
    assert (block["result"], block["how"]) == ("fell", "It fell 19.6 m.") and block["t"] < 0.01
    assert verdict_of("r/report.html")[1].startswith("The task failed. Objects at their goals: 0 of 1 (fell: 1).")


def test_so_is_one_with_no_goal_noted(psmlab):
    Path("w.toml").write_text(
        '[[objects]]\nname = "ball"\nshape = "sphere"\nradius = 0.01\nmass = 1\ncenter = [1, 0, 0]'
    )
    assert "'ball' began to fall at 0.0 s" in psmlab("run", "line", "--world", "w.toml", "--no-report").out
    with Path("w.toml").open("a") as file:
        file.write('\n[[objects]]\nshape = "box"\nsize = [0.1, 0.1, 0.02]\nfixed = true\ncenter = [1, 0, -0.22]')
    assert "has fallen 200 mm" in psmlab("run", "line", "--duration", 1, "--world", "w.toml", "--no-report").out


def test_a_block_that_was_never_approached_was_not_attempted():
    (block,) = attempts(run(Line(duration=1), world=PegTransfer(blocks=1).own_world()))
    assert (block.result, block.t, block.how) == ("not attempted", None, "The fingers never came near it.")


@pytest.mark.long
def test_a_failed_transfer_is_headed_so_and_its_saturated_jaw_is_named(psmlab):
    words = ("--set", "friction=0.02", "--set", "blocks=2", "--set", "jaw=0.9,0.9,-0.35", "--set", "jaw_times=0,1,2")
    shown = psmlab("run", "peg-transfer", *words, "--controller", "ik", "--out", "r").out
    tone, text = verdict_of("r/report.html")
    assert (
        tone == "bad" and text.startswith("The task failed. Objects at their goals: 0 of 2") and "Completed" not in text
    )
    assert "no drive saturated" not in text and "jaw" in text and "ok, but the task failed" in shown


@pytest.fixture(scope="module")
def handover():
    return ScenePlan.of(load_scene("handover", blocks=1), "ik", control_rate=250)


@pytest.mark.long
def test_a_good_handover_that_is_cut_short_is_not_the_givers_fault(handover):
    def once_the_taker_carries_it(loop):
        loop.batch, now = 10, [each.signals(slice(each.count - 1, None)) for each in (loop, *loop.others)]
        if now[1]["grip_force"][0] > 5 and now[0]["q"][0, 6] > 0.7 and abs(now[1]["dq"][0, :3]).max() > 0.05:
            raise Closed("It was closed.")

    result = execute_scene(handover, watchers=[once_the_taker_carries_it])
    (block,) = attempts(result)
    assert result.first.status == "closed" and block.result == "unfinished" and block.how.startswith("PSM2")
    save_scene_run(result, "r")
    assert "off target" not in Path("r/PSM1/report.html").read_text()
    assert 'href="./PSM2/report.html"' in Path("r/report.html").read_text()
    assert 'href="./../report.html">The whole scene' in Path("r/PSM2/report.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("clumsy", ["PSM1", "PSM2"])
def test_the_arm_that_misses_is_named(handover, clumsy):
    """Its fingers close 7 mm too high."""
    own = handover.experiments[clumsy]
    script = own.scenario.of(
        [stop._replace(pose=pose_from((0, 0, 0.007)) @ stop.pose) for stop in own.scenario.waypoints()]
    )
    plan = handover.with_experiments(handover.experiments | {clumsy: own.varied(scenario=script)})
    (block,) = attempts(execute_scene(plan))
    assert block.result == "missed pick" and block.how.startswith(clumsy)


def test_a_block_that_slides_from_its_goal_was_not_knocked():
    board = Prop(shape="box", size=(0.5, 0.1, 0.01), center=(0, 0.3, -0.005), fixed=True, friction=0)
    tile = Prop(shape="box", size=[0.01] * 3, center=(0, 0.3, 0.005), mass=0.001, goal={"center": (0, 0.3, 0.005)})
    tilt = pose_from((0, 0, 0))
    tilt[0, 2], tilt[2, 0] = 0.002, -0.002
    (found,) = attempts(run(Line(duration=1), world=World(objects=[board, tile]).moved(tilt)))
    assert found.result == "slip" and "by itself" in found.how
