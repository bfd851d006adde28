"""`make pictures`: every picture in the README and the docs."""

import os
import runpy
import subprocess
import sys
from contextlib import chdir, closing
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.image import imsave

from psmlab.analysis.measuring.clearance import Clearance
from psmlab.analysis.measuring.metrics import tip_error
from psmlab.analysis.placement.constraints import Requirements
from psmlab.analysis.placement.report import map_figure
from psmlab.analysis.placement.search import PortSearch
from psmlab.analysis.placement.whole_arms import WholeArms
from psmlab.analysis.reports.clearance_plots import clearance_sections
from psmlab.analysis.reports.plots import legend, panels, plain_log_ticks, styled, trace
from psmlab.envs import GoalEnv
from psmlab.identification import load_samples, validate
from psmlab.identification.validating.validation_report import effort_figure
from psmlab.models import load_arm
from psmlab.recordings import FileOptions
from psmlab.scenarios import BlockO, JointSpline, PegTransfer, load_scenario, load_scene
from psmlab.sim import Imperfections, Scene, run
from psmlab.sim.scene.paths import plan_paths
from psmlab.views.bullet.stills import StillRenderer
from psmlab.views.video import write_video

sys.path.append(str(Path(__file__).absolute().parents[1] / "tests"))
from browsing import Browser

from support import PSMLAB, commands

DOCS = Path(__file__).absolute().parent
data = os.environ.get("PSMLAB_DATA") and Path(os.environ["PSMLAB_DATA"]).absolute()
os.chdir(DOCS / "pictures")

write_video(run(BlockO(jaw=0.5), "ik", arm="identified"), Path("block-o.gif"), speed=12, height=340)
write_video(run(PegTransfer(blocks=2, seed=2), "ik"), Path("peg-transfer.gif"), speed=1.6, height=340)
with Scene("handover", blocks=3) as scene:
    paths = [each.trajectory.q for each in scene.plan.experiments.values()]
    for commands_now in zip(*paths, strict=True):
        for arm, q in zip(scene.arms.values(), commands_now, strict=True):
            arm.servo_jp(q)
        scene.step()
        if all(arm.grip_force > 5 for arm in scene.arms.values()):
            break
    imsave("endoscope.png", scene.render().left)

camera_rows = []
for seed, randomised in ((1, False), (2, True), (3, True)):
    cameras = ("left", "right", "wrist")
    env = GoalEnv("PegTransferTask", cameras=cameras, image_size=(280, 210), randomise_images=randomised)
    env.reset(seed=seed)
    for _ in range(9):
        observation, *_ = env.step(env.oracle())
    camera_rows.append(np.hstack([observation[name] for name in cameras]))
imsave("cameras.png", np.vstack(camera_rows))

mtm_points = [(-0.3, 0.2, 0.05, 0.3, 0, 0, 0), (-0.15, 0.15, -0.2, 0.2, 0, 0, 0), (0, 0.25, -0.1, 0.1, 0.15, 0, 0.3)]
mtm_run = run(JointSpline(points=mtm_points, times=[0, 2, 4]), "ik", arm="mtmr", backend="fast", check=True)
mtm_q, mtm_tip = mtm_run.log["q"], mtm_run.log["tip"]
with closing(StillRenderer(mtm_run.arm, mtm_run.world, mtm_q[-1:], mtm_run.log["tip_ref"], 420)) as stills:
    stills.take(mtm_q[-1], [mtm_tip], "").save("mtm.png")

flaws = Imperfections(delay=0.002, encoders=True, mass_scale=1.1, friction_scale=1.2, payload=0.03)
controllers = {"ik": "ik, on the dVRK's stock servo", "pid": "pid", "computed-torque": "computed-torque"}
with styled():
    title = "The crown on the identified PSM, default gains; masses 10% and friction 20% off, 2 ms of delay"
    figure, (axes,) = panels([(title, "tip error (mm)")], columns=1, height=2.5)
    for name in controllers:
        log = run("crown", name, arm="identified", imperfections=flaws).log
        trace(axes, log["t"], 1e3 * tip_error(log))
    plain_log_ticks(axes)
    axes.set_ylim(0.01, 4)
    legend(figure, axes.lines, list(controllers.values()))
    figure.savefig("tracking.png", dpi=100)
    around, arm = load_scenario(DOCS.parent / "examples/around_a_post.toml"), load_arm("identified")
    nearest, _ = clearance_sections(Clearance.of(around.collision_checker(arm), around.plan(arm, 200)))
    nearest.figure.savefig("clearance.png", dpi=90)
    cell, paths, _ = plan_paths(load_scene("handover"), {})
    WholeArms.of(cell, paths, tools_meet=True).sections()[0].figure.savefig("whole_arms.png", dpi=90)
    map_figure(PortSearch(load_scene("handover"), Requirements()).run()).savefig("ports.png", dpi=90)
    if data:
        sent = data / "recordings/test_commands.csv"
        test = load_samples(data / "recordings/test.csv", FileOptions(layout="wpi"), commands=sent)
        effort_figure(validate(load_arm("identified", servo="2016"), test)).savefig("closed_loop.png", dpi=90)

runpy.run_path(str(DOCS.parent / "examples/papers/ik_methods.py"))

with TemporaryDirectory() as scratch, chdir(scratch), closing(Browser()) as browser:
    for words in takewhile(lambda words: words[0] != "serve", commands(DOCS / "tutorial.md")):
        subprocess.run([*PSMLAB, *words], check=True)
    for name, report, section in (
        ("identify", "my_arm.html", "Measured and predicted effort"),
        ("validate", "validation.html", "Tracking error"),
        ("response", "response.html", "Step responses"),
    ):
        page = browser.open(Path(report).absolute().as_uri(), 900, 700)
        for other in page.locator("section").all():
            if not other.locator("h2").inner_text().startswith(section):
                other.evaluate("section => section.hidden = true")
        page.screenshot(path=DOCS / f"pictures/tutorial_{name}.png", full_page=True)

    _, page = browser.launch(
        "run", "crown", "--arm", "identified", "--backend", "fast", "--stay", width=1280, height=820
    )
    page.get_by_text("finished").wait_for()
    page.add_style_tag(content="[role=alert] { display: none }")  # that this machine draws in software
    page.screenshot(path=DOCS / "pictures/web.png")
