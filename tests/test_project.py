"""The examples, the docs' commands, stored samples, and the layering."""

import re
import runpy
import shutil
from itertools import product
from pathlib import Path

import pytest

from psmlab.analysis import measure, measure_response
from psmlab.controllers import GainsFile
from psmlab.models import load_arm
from psmlab.scenarios import load_scenario
from psmlab.sim import Experiment, Imperfections, load_run, run
from support import DOCS, LABS, ROOT, SAMPLES, blocks, commands, subcommands, with_amplifiers

EXAMPLES = sorted({*(ROOT / "examples").rglob("*.py")} - {ROOT / "examples/clone_the_oracle.py"})  # envs/ tests that


@pytest.mark.long
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs(example, capsys):
    namespace = runpy.run_path(str(example), run_name="__main__")
    shown = capsys.readouterr().out
    assert re.search(r"\d", shown) and not re.search(r"\bnan\b", shown)
    if example.stem == "identify_in_simulation":
        assert namespace["percent"].max() < 3
    if example.stem == "slotine_li":
        assert namespace["result"].log["user_mass"][-1] == pytest.approx(0.05, rel=0.1)
    if example.stem == "impedance_at_a_wall":
        assert namespace["result"].log["contact_force"][-1, 2] == pytest.approx(0.01 / (1 / 200 + 1 / 1000), rel=0.1)
    if example.stem == "disturbance_observer":
        before, after = namespace["errors"].values()
        assert after < before / 10
    if example.stem == "learn_a_residual":
        before, after = namespace["errors"].values()
        assert after.tip_rms_mm < before.tip_rms_mm and after.orientation_rms_deg < 0.7 * before.orientation_rms_deg
    if example.stem == "live_source":
        assert namespace["result"].ok and namespace["travelled"] > 0.05
    if example.stem == "iterative_learning":
        assert namespace["errors"][4] <= namespace["errors"][0] / 5
    if example.stem == "sampling_mpc":
        plain, sampling = namespace["metrics"].values()
        assert sampling.tip_rms_mm < 1.5 * plain.tip_rms_mm
    if example.stem == "qp_mpc":
        planned, clipped = namespace["results"].values()
        assert abs(planned.log["command"][:, 0]).max() == pytest.approx(0.8)
        assert measure(planned).tip_rms_mm < 0.8 * measure(clipped).tip_rms_mm
    if example.stem == "lqr":
        assert namespace["response"].grade == "robust"
    if example.stem == "open_loop":
        assert shown.count("Tracking error") == 2 and namespace["result"].ok


@pytest.mark.long
def test_the_readmes_python_and_commands_run(psmlab, capfd, identified):
    """But for those that need a window, an arm, a recording or a minute: those have tests of their own."""
    exec(blocks(DOCS[0], "python")[0], example := {})
    assert "mm" in capfd.readouterr().out and measure(example["result"]).orientation_max_deg < 1
    loop = Experiment.of("circle", example["Mine"], arm=identified, control_rate=250)
    assert measure_response(loop).grade == "robust"
    for lab, (rate, delay) in product(LABS.values(), [(250, 0.005), (1000, 0.0)]):
        flaws, plant = Imperfections(delay=delay), with_amplifiers(identified, lab)
        result = run("circle", example["Mine"], arm=plant, backend="fast", control_rate=rate, imperfections=flaws)
        assert result.ok and measure(result).tip_rms_mm < 1.2
    quick = [
        words for words in commands(DOCS[0]) if not {"--gui", "--web", "dvrk", "tune", "serve", "validate"} & set(words)
    ]
    assert len(quick) >= 3
    for words in quick:
        psmlab(*words)


def test_the_manuals_gymnasium_example_runs():
    exec(blocks(ROOT / "docs/learning.md", "python")[0], example := {})
    assert example["result"].ok and example["reward"] > 0.5


def test_the_manuals_simulator_example_reaches_its_goal():
    exec(blocks(ROOT / "docs/model.md", "python")[0], example := {})
    assert example["state"].q[0] == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize("page", DOCS, ids=lambda path: path.name)
def test_every_command_and_link_in_the_docs_is_valid(page):
    for name, *words in commands(page):
        assert subcommands()[name].make_context(name, words).params
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_format_1_samples_open_whole(psmlab):
    """These files are never to be changed: a new format gets new samples beside them."""
    shutil.copytree(SAMPLES / "format-1", "stored")
    stored, arm = load_run("stored/run"), load_arm("stored/arm.toml")
    assert (stored.status, len(stored.log["t"]), stored.arm.name) == ("ok", 21, "identified")
    assert measure(stored).tip_rms_mm == pytest.approx(
        float(re.search(r'"tip_rms_mm": ([^,]+)', Path("stored/run/run.json").read_text())[1])
    )
    psmlab("report", "stored/run")
    assert arm.parameters == stored.arm.parameters and arm.gravity([0, 0, 0.12, 0, 0, 0, 0])[2] == pytest.approx(
        -0.15035958, rel=1e-6
    )
    assert GainsFile.read("stored/gains.toml").tuned_for.delay == 0.003
    assert load_scenario("stored/scenario.toml").plan(arm, 100).t[-1] == pytest.approx(4.08)
    assert run("stored/scenario.toml", gains="stored/gains.toml", arm=arm, backend="fast").ok


def test_format_2_samples_open_whole(psmlab):
    shutil.copytree(SAMPLES / "format-2", "stored")
    stored, arm = load_run("stored/run"), load_arm("stored/arm.toml")
    assert arm.parameters == stored.arm.parameters and stored.log["commanded_effort"].shape == (21, 7)
    assert arm.parameters.amplifiers.lag[0] == 0.00713 and arm.parameters.base.tilt == (20, -5)
    assert arm.parameters.drives.velocity_noise[3] == 1.58
    assert GainsFile.read("stored/gains.toml").margins["phase_margin_deg"] > 35
    assert run("line", gains="stored/gains.toml", backend="fast").ok
    assert load_scenario("stored/scenario.toml").plan(arm, 100).q[200, :3] == pytest.approx([0.3, 0.2, 0.14])
    psmlab("report", "stored/run")


def test_arm_format_3_samples_open_whole():
    assert load_arm(SAMPLES / "arm-3/psm.toml").parameters == load_arm(SAMPLES / "format-2/arm.toml").parameters
    left = load_arm(SAMPLES / "arm-3/mtml.toml")
    assert left.mechanism.name == "mtml" and left.parameters.servo.ramp_width[4:] == (0.35, 0.35, 1)
    q, still = [[0.2, 0.3, -0.1, -0.5, 0.4, -0.3, 1]], [[0.0] * 7]
    holding = [0.0561451, 0.40876554, 0.16318356, 0.01088584, 0.01338635, -0.01837191, -0.00030434]
    assert left.effort_along([0.0], q, still, still)[0] == pytest.approx(holding, abs=1e-7)


def test_versions_are_pinned_and_name_no_host():
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in (ROOT / "constraints.txt").read_text().split())
