"""The real dVRK software's MTM, in a hand, as the master of psmlab's teleoperation and of the dVRK's own."""

import json
import os
import signal
import time
from contextlib import closing
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from served import Served, child

from psmlab.hardware.transports.ending import COMPENSATION, WRENCH
from psmlab.hardware.transports.topics import TOPICS
from psmlab.models import load_arm
from psmlab.models.dvrk.console import DISPLAY_ROTATION, GRIPPER_OPEN
from psmlab.models.geometry import JAW
from psmlab.scenarios import PegTransfer
from psmlab.sim import Experiment, load_run
from psmlab.teleoperation.plan import LOOKING_DOWN
from support import ROOT, blocks, start, wait_until

from .benches import TRANSPORT, RealDvrk
from .probe import Probe
from .runs import said
from .teleoperation import add_console

TO_MASTER_AXES = (LOOKING_DOWN @ DISPLAY_ROTATION).T
SCALE = 0.5
"""At which one block's transfer fits the hand's room."""


class Console:
    """The real software with an MTM that is homed, and an operator at it."""

    def __init__(self, extend=lambda system, name: add_console(system), period=0.004):
        self.dvrk = RealDvrk("--push", "0,0,0,0,1", mtm="mtmr", hand=True, period=period, extend=extend)
        self.close, self.grip, self.process = self.dvrk.close, self.dvrk.grip, None

    def sit_down(self):
        self.probe = Probe(self.dvrk)
        self.probe.power_and_home()
        self.probe.prepare("/console/emulate_clutch")
        self.pedal("operator_present", True)
        self.wrenches = []
        self.dvrk.transport.subscribe(WRENCH, lambda wrench: self.wrenches.append((time.time(), wrench.value)))

    def pedal(self, name, pressed):
        self.probe.send(f"/console/emulate_{name}", pressed, 0.3)

    def start_teleop(self, *words):
        reach = ("--master", self.dvrk.name, "--transport", TRANSPORT, "--yes", "--arm", "identified")
        self.process = start("teleop", *words, *reach, "--no-report", "--out", "r", "--json", cwd=self.dvrk.folder)
        self.dvrk.on_close(self.process.kill)

    @property
    def handle(self):
        """Its true pose, in the MTM's base frame."""
        return load_arm("mtmr").forward_kinematics(self.dvrk.cycles(time.time() - 1)["q"][-1])

    def take_the_handle(self):
        """Wait until it has been aligned, hold it, and pinch it."""
        self.probe.forget()
        wait_until(lambda: self.probe.state.is_busy or (self.process and self.process.poll() is not None), 600)
        assert not self.process or self.process.poll() is None, self.process.communicate()
        time.sleep(4)
        self.grip["pose"] = self.handle
        self.grip["holds"] = True
        for squeeze in (0.1, 0.2, 0.9, 0.5):
            self.grip["squeeze"] = squeeze
            time.sleep(0.2)

    def move_by(self, shift, seconds=1.0):
        """In the axes of the PSM's base, in m."""
        for _ in range(steps := round(100 * seconds)):
            self.grip["pose"][:3, 3] += TO_MASTER_AXES @ shift / steps
            time.sleep(0.01)

    def look_at_the_tool(self):
        """Its pose, from the log that the run has written so far."""
        return load_arm("identified").forward_kinematics(load_run(self.dvrk.folder / "r" / "PSM1").log["q_ref"][-1])

    def stop_teleop(self):
        self.process.send_signal(signal.SIGINT)
        return said(self.process), load_run(self.dvrk.folder / "r" / "PSM1")


class PickUp(NamedTuple):
    lift: float
    """How high the block was at most, above its start, in m."""
    latency: float
    """The median, in seconds."""
    seconds_lost: float
    result: dict


def pick_up_a_block(control_rate=500):
    """The hand makes the motion of `peg-transfer` with one block, after a clutch and one look at the tool."""
    planned = Experiment.of(PegTransfer(blocks=1), "ik", arm="identified", control_rate=100)
    q, arm = planned.trajectory.q, planned.model
    poses = arm.forward_kinematics(q)
    with closing(Console()) as console:
        console.sit_down()
        console.start_teleop("peg-transfer", "--set", "blocks=1", "--scale", SCALE, "--control-rate", control_rate)
        console.take_the_handle()
        console.pedal("clutch", True)
        console.move_by(np.array([0, 0, 0.03]))
        console.pedal("clutch", False)
        time.sleep(1)
        handle, tool = console.handle, console.look_at_the_tool()
        wanted = np.tile(handle, (len(poses), 1, 1))
        wanted[:, :3, 3] += (poses - tool)[:, :3, 3] @ TO_MASTER_AXES.T / SCALE
        wanted[:, :3, :3] = TO_MASTER_AXES @ poses[:, :3, :3] @ tool[:3, :3].T @ TO_MASTER_AXES.T @ handle[:3, :3]
        for k, pose in enumerate(wanted):
            time.sleep(0.03)  # at a third of the planned speed, or less
            console.grip["pose"] = pose
            console.grip["squeeze"] = GRIPPER_OPEN * (1 - q[k, JAW] / arm.upper[JAW])
        result, run = console.stop_teleop()
    height, master = run.log["object_block_1"][:, 2], run.settings["teleoperation"]["master"]
    return PickUp(height.max() - height[0], master["median_latency"], master["seconds_lost"], result)


def force_until(ending, guard_too=False):
    """Press on tissue with force feedback, and then send psmlab this signal, and perhaps its guard.

    Returns the largest force in N, the seconds until it is zero, and whether the arm then holds and compensates.
    """
    with closing(Console()) as console:
        console.sit_down()
        caps = ("--force-feedback", "--max-hand-force", 0.5, "--max-hand-force-rate", 50)
        law = ("--law", "position-position", "--law-gain", "stiffness=60")
        console.start_teleop("palpate", "--backend", "fast", "--control-rate", 250, "--scale", SCALE, *law, *caps)
        console.take_the_handle()
        console.move_by(np.array([0, 0, -0.05]), 2)
        assert console.wrenches[-1][1].any(), said(console.process)
        struck = time.time()
        for pid in [console.process.pid, *([child(console.process.pid, "guard")] if guard_too else [])]:
            os.kill(pid, ending)
        time.sleep(1.5)
        times, forces = np.array([(when, np.linalg.norm(wrench)) for when, wrench in console.wrenches]).T
        console.probe.note("end")
        holds = console.probe.transcript["end"]["status"][-1].endswith("POSITION_MODE")
        compensates = bool(console.probe.joints(COMPENSATION, "effort").any())
        return forces.max(), times[np.flatnonzero(forces)[-1] + 1] - struck, holds, compensates


def _add_the_served_psm(system, master):
    """As the manual says."""
    (text,) = blocks(ROOT / "docs" / "real-master.md", "json")
    added = json.loads(text.replace('"MTMR"', f'"{master}"'))
    system["arms"] += added["arms"]
    system["component_manager"] = added["component_manager"]
    system["consoles"] = [added["consoles"][0] | {"input_type": "SIMULATED"}]


def served_psm_under_the_dvrk(shift):
    """How far the served tip goes for this `shift` of the hand, how far the handle went, and the jaw at 20 degrees."""
    options = ("--quirk", "base_frame=0,0,0,0,180,0", "--state-rate", 250, "--backend", "fast")
    with (
        closing(Console(_add_the_served_psm, period=0.02)) as console,
        closing(Served(*options, name="PSM_SIM", transport=TRANSPORT, spy=())) as served,
    ):
        console.sit_down()
        for button in ("/system/power_on", "/system/home"):
            with patch.dict(TOPICS, {button: TOPICS["hold"]}):
                console.probe.send(button, seconds=2)
        wait_until(lambda: served.state.ready)
        console.probe.settle()
        console.probe.send("/console/teleop/enable", True)
        console.take_the_handle()
        tip, handle = served.read("local/measured_cp").value, console.handle
        console.move_by(shift)
        console.grip["squeeze"] = GRIPPER_OPEN - np.radians(20)
        time.sleep(2)
        moved = (served.read("local/measured_cp").value - tip)[:3, 3]
        return moved, (console.handle - handle)[:3, 3] @ TO_MASTER_AXES, served.read("jaw/measured_js").position[0]
