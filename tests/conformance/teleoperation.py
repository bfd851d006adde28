"""One motion of a master, through the real dVRK's teleoperation and through ours.

From tests/, `python -m conformance.teleoperation` records the real software's answer anew.
"""

import json
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from psmlab.hardware import Address
from psmlab.hardware.transports.topics import Joints, OperatingState, Stamped
from psmlab.models import load_arm
from psmlab.models.geometry import JAW
from psmlab.models.maths.spatial import angle_between, make_pose
from psmlab.scenarios import PointToPoint
from psmlab.teleoperation import Master, MasterState, teleoperate
from psmlab.teleoperation.plan import LOOKING_DOWN
from support import confine_ros, wait_until

from .benches import TRANSPORT, RealDvrk
from .probe import Probe

TRANSCRIPT = Path(__file__).with_name("transcripts") / "teleoperation-2.4.json"
START = (0.1, -0.15, 0.13, 0.3, 0.2, -0.1, 0.5)
SECONDS = 2.0
"""For which each step lasts, so that the jaw catches up at its slow rate."""
PEDALS = {"clutch": "clutch", "camera": "camera", "present": "operator_present"}
MASTER_COMMANDS = ("hold", "body/servo_cf", "use_gravity_compensation", "lock_orientation", "unlock_orientation")


class Step(NamedTuple):
    """Where the hand is in mm, how it is turned from the tool's start in degrees, and the gripper in degrees."""

    position: tuple = (0, 0, 0)
    turn: tuple = (1, -2, 2)
    gripper: float = 60
    clutch: bool = False
    camera: bool = False
    present: bool = True

    def state(self):
        tool = LOOKING_DOWN.T @ load_arm("identified").forward_kinematics(START)[:3, :3]
        rotation = Rotation.from_rotvec(self.turn, degrees=True).as_matrix() @ tool
        pose = make_pose(rotation, np.array(self.position) / 1000 + (-0.1, 0, 0.3))
        return MasterState(pose, np.zeros(3), np.radians(self.gripper), self.clutch, self.camera, self.present)


_CHANGES = {
    "nobody is there": {"present": False},
    "the operator comes": {"present": True},
    "a move before any pinch": {"position": (20, 0, 0)},
    "too slight a pinch": {"gripper": 55},
    "a deeper one, still too slight": {"gripper": 30},
    "a pinch": {"gripper": 10},
    "a move": {"position": (60, -30, 25)},
    "a turn": {"turn": (10, -15, 20)},
    "a squeeze": {"gripper": -8},
    "a squeeze past the jaw's limit": {"gripper": -30},
    "a grip": {"gripper": 15},
    "the clutch": {"clutch": True},
    "a clutched move": {"position": (-40, 10, -20), "turn": (12, -14, 18), "gripper": 45},
    "its release": {"clutch": False},
    "a move after the clutch": {"position": (0, 40, -50), "turn": (0, -5, 30)},
    "the clutch again": {"clutch": True},
    "a clutched turn": {"turn": (0, 10, 30)},
    "a release out of alignment": {"clutch": False},
    "a move out of alignment": {"position": (20, 20, -20)},
    "alignment": {"turn": (1, -4, 31)},
    "a move after alignment": {"position": (40, 0, 0), "gripper": 50},
    "the operator leaves": {"present": False},
    "a move with nobody there": {"position": (0, 0, 0), "gripper": 58},
    "the operator returns": {"present": True},
    "a move before a new pinch": {"position": (10, 10, 10), "gripper": 55},
    "a little more": {"gripper": 50},
    "a new pinch": {"gripper": 12},
    "a move after the return": {"position": (-20, 30, 40)},
    "the camera pedal": {"camera": True},
    "the camera pedal's release": {"camera": False},
    "a move after the camera pedal": {"position": (0, 0, 20), "gripper": 10},
    "a pinch after the camera pedal": {"gripper": 56},
    "a last move": {"position": (30, -10, 0), "turn": (-8, 5, 10)},
    "a gripper that is wide open": {"gripper": 60},
    "a last grip": {"gripper": 0},
}
STEPS, _step = {}, Step()
for _label, _change in _CHANGES.items():
    STEPS[_label] = _step = _step._replace(**_change)


class _Stepping(Master):
    can_align, duration = True, SECONDS * len(STEPS)

    def __init__(self):
        self._states = [step.state() for step in STEPS.values()]

    def read(self, t):
        return [self._states[min(int(t / SECONDS), len(STEPS) - 1)]]


def our_answer():
    """The PSM's seven joint setpoints at the end of each step, and the jaw's speed as it first catches up."""
    still = PointToPoint(start=START, end=START)
    log = teleoperate(
        still, master=_Stepping(), arm="identified", backend="fast", control_rate=100, check=True
    ).first.log
    ends = np.searchsorted(log["t"], SECONDS * np.arange(1, len(STEPS) + 1) - 0.03)
    return {"setpoints": dict(zip(STEPS, log["q_ref"][ends].tolist(), strict=True))} | _jaw_speed(
        log["t"], log["q_ref"][:, JAW]
    )


def _jaw_speed(t, jaw):
    """From 30 to 55 degrees, on its way up after the first clutch."""
    first, last = (np.argmax(np.array(jaw) > np.radians(degrees)) for degrees in (30, 55))
    return {"jaw_speed": float((jaw[last] - jaw[first]) / (t[last] - t[first]))}


def differences(ours, theirs):
    """For each step: between the two setpoints of the tip in mm and in degrees, and of the jaw in degrees."""
    arm, found = load_arm("identified"), {}
    for label in STEPS:
        q = np.array([answer["setpoints"][label] for answer in (ours, theirs)])
        one, other = arm.forward_kinematics(q)
        angle = angle_between(one[:3, :3], other[:3, :3])
        found[label] = (1e3 * np.linalg.norm((one - other)[:3, 3]), *np.degrees([angle, np.ptp(q[:, JAW])]))
    return found


def add_console(system, master=None, psm=None):
    """A console with no pedals but those that are emulated, and with one pair if two arms are named."""
    pairs = {"teleop_PSMs": [{"MTM": master, "PSM": psm}]} if master else {}
    system["consoles"] = [{"name": "console", "input_type": "SIMULATED", **pairs}]


def _add_master_from_ros(system, psm):
    component = {"shared-library": "dvrk_arm_from_ros", "class-name": "dvrk_mtm_from_ros"}
    system["component_manager"] = {"components": [component | {"constructor-arg": {"Name": "HAND", "Period": 0.002}}]}
    system["arms"][0]["base_frame"] = {
        "reference_frame": "ECM",
        "transform": make_pose(LOOKING_DOWN.T, (0, 0, 0)).tolist(),
    }
    generic = {"type": "MTM_GENERIC", "component": "HAND", "interface": "HAND", "skip_ROS_bridge": True}
    system["arms"].append({"name": "HAND", **generic})
    add_console(system, "HAND", psm)


class _PublishedMaster:
    """The topics of a master that is homed, and always has the last `state` that it was given."""

    def __init__(self, state):
        self.state, self.commands, self._closed = state, set(), threading.Event()
        self._transport = transport = Address("HAND", TRANSPORT).open()
        for topic in ("measured_cp", "setpoint_cp", "measured_cv", "gripper/measured_js", "operating_state"):
            transport.advertise(topic)
        for topic in MASTER_COMMANDS:
            transport.subscribe(topic, lambda _, topic=topic: self.commands.add(topic))
        self._thread = threading.Thread(target=self._publish)
        self._thread.start()

    def _publish(self):
        publish = self._transport.publish
        while not self._closed.wait(0.02):
            now, state = time.time(), self.state
            publish("operating_state", OperatingState(now, "ENABLED", True, False))
            publish("measured_cv", Stamped(now, np.zeros(6)))
            publish("gripper/measured_js", Joints(now, (state.gripper,), names=("gripper",)))
            for topic in ("measured_cp", "setpoint_cp"):
                publish(topic, Stamped(now, state.pose))

    def close(self):
        self._closed.set()
        self._thread.join()
        self._transport.close()


def real_answer():
    """As `our_answer`, from the real software's own PSM. It also has the commands that the master was sent."""
    before = next(iter(STEPS.values()))
    with (
        closing(RealDvrk(kinematic="PSM", period=0.01, extend=_add_master_from_ros)) as dvrk,
        closing(_PublishedMaster(before.state())) as master,
    ):
        probe, setpoints = Probe(dvrk), {}
        probe.power_and_home()
        wait_until(lambda: len(probe.joints("setpoint_js")) == JAW)
        probe.command("jaw/move_jp", Joints(0, START[JAW:]))
        probe.command("move_jp", Joints(0, START[:JAW]))
        probe.prepare(*(f"/console/emulate_{topic}" for topic in PEDALS.values()))
        probe.send("/console/teleop/enable", True, 0.5)
        jaw = []
        dvrk.transport.subscribe("jaw/setpoint_js", jaw.append)
        for label, step in STEPS.items():
            master.state = step.state()
            for field, topic in PEDALS.items():
                if getattr(step, field) != getattr(before, field):
                    probe.send(f"/console/emulate_{topic}", getattr(step, field))
            before = step
            probe.wait(SECONDS)
            setpoints[label] = np.round([*probe.joints("setpoint_js"), *jaw[-1].position], 9).tolist()
        speed = _jaw_speed([each.stamp for each in jaw], [each.position[0] for each in jaw])
        return {"setpoints": setpoints, **speed, "commands_to_the_master": sorted(master.commands)}


if __name__ == "__main__":
    confine_ros()
    answer = real_answer()
    rows = ",\n".join(f"  {json.dumps(label)}: {json.dumps(q)}" for label, q in answer.pop("setpoints").items())
    TRANSCRIPT.write_text(f'{json.dumps(answer)[:-1]},\n "setpoints": {{\n{rows}\n}}}}\n')
