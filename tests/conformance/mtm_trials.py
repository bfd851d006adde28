"""What is tried on a right MTM. No transcript depends on the masses or the friction of the simulated arm."""

import numpy as np

from psmlab.hardware.transports.ending import COMPENSATION
from psmlab.hardware.transports.topics import Joints, Stamped, topics_with_role
from psmlab.models.maths.spatial import angle_between, make_pose, rotation_from_degrees

from .trials import is_limp, outlines, trial

ASIDE = (0.2, 0.3, -0.1, 0.5, 0.4, -0.3, 1.0)
NO_WRENCH = Stamped(1, np.zeros(6))


def compensates(arm):
    return bool(arm.joints(COMPENSATION, "effort").any())


def effort_beyond_compensation(arm):
    return arm.joints("setpoint_js", "effort") - arm.joints(COMPENSATION, "effort")


def servo_carries_the_weight(arm):
    """Whether the elbow's motor sags by most of what its P gain of 80 N m/rad needs for the whole of its effort."""
    sag = (arm.joints("setpoint_js") - arm.joints("measured_js"))[1:3].sum()
    return 80 * sag / arm.joints(COMPENSATION, "effort")[2] > 0.5


@trial(since="2.4", kind="MTM")
def mtm_messages(arm):
    periodic = topics_with_role("periodic", "MTM")
    arm.note("at the start", **outlines(arm, periodic), tf=arm.transforms())
    arm.command("state_command", "enable")
    arm.note("enable")
    arm.send("state_command", "home", 1.0)
    arm.note("in search of the roll's stop", **outlines(arm, ("measured_js", "measured_cp", "gripper/measured_js")))
    arm.settle()
    arm.note("homed", **outlines(arm, periodic), tf=arm.transforms(), setpoint=arm.joints("setpoint_js"))
    arm.command("move_jp", Joints(0, ASIDE))
    poses = {topic: arm.read(topic).value for topic in ("setpoint_cp", "local/setpoint_cp")}
    arm.note("move_jp", **poses, setpoint=arm.joints("setpoint_js"), gripper=arm.joints("gripper/measured_js"))
    arm.command("move_cp", Stamped(1, poses["setpoint_cp"] @ make_pose(rotation_from_degrees((5, 0, 5)), (0.02, 0, 0))))
    arm.note("move_cp", pose=arm.read("setpoint_cp").value, first_joints=arm.joints("setpoint_js")[:3])
    goals = []
    arm.transport.subscribe("goal_reached", goals.append)
    arm.wait(0.5)
    goals.clear()
    arm.send("move_cp", Stamped(1, make_pose(np.eye(3), (2, 0, 0))))
    arm.wait_until(lambda: goals, 60)  # the dVRK gives up only after a thousand iterations
    arm.settle()
    arm.note("move_cp out of reach", pose=arm.read("setpoint_cp").value)
    arm.command("move_jp", Joints(0, (1.0, *ASIDE[1:])))
    arm.note("beyond a limit", setpoint=arm.joints("setpoint_js"))


@trial(since="2.4", kind="MTM")
def mtm_state_commands(arm):
    arm.power_and_home()
    arm.command("move_jp", Joints(0, (0.1, 0.1, 0, 0, 0, 0, 0.5)))
    arm.forget()
    arm.command("servo_jp", Joints(0, (0.4, 0.1, 0, 0, 0, 0, 0.5)))
    arm.note("a jump of 0.3 rad", joints=arm.outline("measured_js"))
    words = "home pause resume disable enable home unhome home disable enable home"
    for number, word in enumerate(words.split(), 1):
        arm.command("state_command", word)
        arm.note(f"{number}: {word}", joints=arm.outline("measured_js"))
        if word == "home":
            arm.note(f"{number}: where it is", setpoint=arm.joints("setpoint_js"))


@trial(since="2.4", kind="MTM")
def mtm_gravity_compensation(arm):
    arm.power_and_home()
    arm.prepare("hold", "free", "servo_jf", "use_gravity_compensation")
    arm.command("move_jp", Joints(0, (0, 0.3, -0.1, 0, 0, 0, 0)))
    arm.note("after a move", compensates=compensates(arm), servo_carries_the_weight=servo_carries_the_weight(arm))
    arm.command("hold")
    arm.note("hold", compensates=compensates(arm), servo_carries_the_weight=servo_carries_the_weight(arm))
    arm.send("servo_jf", Joints(0, effort=(0.03, 0, 0, 0, 0, 0, 0)), 0.1)
    arm.note("servo_jf", added=effort_beyond_compensation(arm))
    arm.send("free", seconds=0.1)
    arm.note("free", compensates=compensates(arm), added=effort_beyond_compensation(arm))
    arm.send("use_gravity_compensation", False)
    arm.note("turned off", compensates=compensates(arm), limp=is_limp(arm))
    arm.send("free")
    arm.note("free again", compensates=compensates(arm), limp=is_limp(arm))
    arm.send("use_gravity_compensation", True)
    arm.note("turned on", compensates=compensates(arm), limp=is_limp(arm))


@trial(since="2.4", kind="MTM", gc_file="none")
def mtm_without_a_gc_file(arm):
    arm.power_and_home()
    arm.prepare("free")
    arm.command("use_gravity_compensation", True)
    arm.note("turned on", compensates=compensates(arm))
    arm.send("free")
    arm.note("free", limp=is_limp(arm))


@trial(since="2.4", kind="MTM")
def mtm_orientation_lock(arm):
    locks = []
    arm.transport.subscribe("orientation_locked", locks.append, latched=True)
    arm.power_and_home()
    arm.prepare("body/servo_cf", "spatial/servo_cf", "lock_orientation", "unlock_orientation", "free", "hold")
    arm.command("move_jp", Joints(0, (0, 0.3, -0.1, 0, 0.3, 0, 0)))
    arm.forget()

    def in_effort_mode():
        """The setpoint of such a joint is where it is, and its effort does not depend on any error."""
        return bool(abs(effort_beyond_compensation(arm)[4:]).max() < 1e-3)

    arm.send("body/servo_cf", NO_WRENCH, 0.1)
    arm.note("a zero wrench", wrist_is_free=in_effort_mode())
    goal = arm.read("measured_cp").value[:3, :3] @ rotation_from_degrees((0, 0, 30))
    arm.send("lock_orientation", goal)
    arm.wait_until(lambda: angle_between(arm.read("setpoint_cp").value[:3, :3], goal) < 0.005)
    arm.wait(0.3)
    follows = angle_between(arm.read("measured_cp").value[:3, :3], goal) < 0.15
    arm.note("locked", locks=list(locks), follows=follows)
    arm.send("unlock_orientation", seconds=0.1)
    arm.note("unlocked", locks=list(locks), wrist_is_free=in_effort_mode())
    arm.command("move_jp", Joints(0, (0, 0.3, -0.1, 0, 0, 0.4, 0)))
    arm.send("spatial/servo_cf", NO_WRENCH, 0.1)
    arm.note("a spatial wrench", steers_the_platform=effort_beyond_compensation(arm)[3] > 0.005)
    arm.send("body/servo_cf", NO_WRENCH, 0.01)
    steering = arm.collect("setpoint_js", 0.03)[-1].effort[3] - arm.joints(COMPENSATION, "effort")[3]
    arm.note("a body wrench", steers_the_platform=steering > 0.005)
