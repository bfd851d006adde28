"""What is tried on an arm. A trial asserts nothing: its transcript must be the one that the real software gave."""

import numpy as np

from psmlab.hardware.transports.topics import CartesianImpedance, CartesianState, Joints, Stamped, topics_with_role
from psmlab.models.maths.spatial import make_pose, rotation_from_degrees

TRIALS = {}
STILL = (0.0,) * 6
ASIDE = (0.2, -0.1, 0.14, 0.5, 0.3, -0.2)
_JOINT_STATES = ("measured_js", "setpoint_js", "jaw/measured_js", "jaw/setpoint_js")


def trial(since="", **setup):
    """`since` is the first version that the trial is for. The `setup` has the arguments of a bench."""

    def register(function):
        function.since, function.setup = since, setup
        TRIALS[function.__name__] = function
        return function

    return register


def outlines(arm, topics=_JOINT_STATES):
    return {topic: arm.outline(topic) for topic in topics}


def jaw_goal(arm):
    return arm.joints("jaw/setpoint_js")[0]


def is_limp(arm):
    return not arm.joints("setpoint_js", "effort").any()


@trial()
def messages(arm):
    arm.note("at the start", **outlines(arm, topics_with_role("periodic")), tf=arm.transforms())
    arm.power_and_home()
    arm.command("move_jp", Joints(0, ASIDE))
    arm.forget()
    arm.note("homed", **outlines(arm, topics_with_role("periodic")), tf=arm.transforms())
    jacobians = {frame: arm.read(f"{frame}/jacobian") for frame in ("body", "spatial")}
    arm.note("kinematics", pose=arm.read("setpoint_cp").value, **jacobians)


@trial(since="2.4")
def period_statistics(arm):
    arm.collect("period_statistics", 2.5)
    arm.note("after two windows", plausible=0.0005 < arm.read("period_statistics").period[0] < 0.002)


@trial()
def first_homing_outside_the_cannula(arm):
    for word in ("enable", "home"):
        arm.command("state_command", word)
        arm.note(word, **outlines(arm))
    arm.note("where it is", setpoint=arm.joints("setpoint_js")[2:])


@trial(insertion=0.01)
def first_homing_inside_the_cannula(arm):
    arm.command("state_command", "enable")
    arm.send("state_command", "home", 0.5)
    arm.note("engaging", **outlines(arm))
    first_disc = [message.position[3] for message in arm.collect("setpoint_js", 4.5)]
    arm.settle()
    arm.note("engaged", **outlines(arm), swing=np.array([min(first_disc), max(first_disc)]))
    arm.note("where it is", setpoint=arm.joints("setpoint_js")[3:], jaw=jaw_goal(arm))


@trial()
def state_commands(arm):
    words = "home pause enable home home pause enable hold resume disable enable hold home unhome disable disable"
    for number, word in enumerate(words.split(), 1):
        arm.command("hold") if word == "hold" else arm.command("state_command", word)
        arm.note(f"{number}: {word}", joints=arm.outline("measured_js"), pose=arm.outline("measured_cp"))


@trial()
def tracking_fault(arm):
    arm.power_and_home()
    arm.command("servo_jp", Joints(0, (0, 0, 0.18, 0, 0, 0)))
    arm.note("a jump of 60 mm", joints=arm.outline("measured_js"))
    for number, word in enumerate(("enable", "home", "disable", "enable", "home"), 1):
        arm.command("state_command", word)
        arm.note(f"{number}: {word}", joints=arm.outline("measured_js"))


@trial()
def moves(arm):
    arm.power_and_home()
    arm.prepare("hold")
    arm.command("move_jp", Joints(0, ASIDE))
    arm.note("move_jp", setpoint=arm.joints("setpoint_js"), jaw=jaw_goal(arm))
    arm.command("move_jr", Joints(0, (0.1, 0, 0, 0, 0, 0)))
    arm.note("move_jr", setpoint=arm.joints("setpoint_js"), jaw=jaw_goal(arm))
    arm.command("jaw/move_jp", Joints(0, (0.5,)))
    arm.note("jaw/move_jp", setpoint=arm.joints("setpoint_js"), jaw=jaw_goal(arm))
    goal = arm.read("setpoint_cp").value @ make_pose(np.eye(3), (0.01, 0, 0.005))
    arm.command("move_cp", Stamped(0, goal))
    arm.note("move_cp", setpoint=arm.joints("setpoint_js"), jaw=jaw_goal(arm))
    arm.command("move_jp", Joints(0, (0, 0, 0.3, 0, 0, 0)))
    arm.note("beyond a limit", setpoint=arm.joints("setpoint_js"))
    arm.send("move_jp", Joints(0, (1.0, 0, 0.12, 0, 0, 0)), 0.2)
    arm.command("hold")
    arm.note("ended by hold", short_of_the_goal=arm.joints("setpoint_js")[0] < 0.5)


@trial()
def jaw_during_a_move(arm):
    arm.power_and_home()
    arm.command("jaw/move_jp", Joints(0, (0.6,)))
    arm.command("jaw/servo_jp", Joints(0, (0.3,)))
    arm.note("closed by a stream", jaw=jaw_goal(arm))
    arm.command("move_jp", Joints(0, (0.1, 0, 0.12, 0, 0, 0)))
    arm.note("move_jp", jaw=jaw_goal(arm))
    arm.command("jaw/servo_jp", Joints(0, (0.3,)))
    arm.command("jaw/move_jp", Joints(0, (0.3,)))
    arm.command("move_jp", Joints(0, ASIDE))
    arm.note("move_jp after the jaw's goal is renewed", jaw=jaw_goal(arm))
    arm.command("hold")
    arm.note("hold", jaw=jaw_goal(arm))


@trial()
def last_velocity(arm):
    arm.power_and_home()
    here = arm.read("setpoint_js").position
    for label, topic, value in (
        ("with a velocity", "servo_jp", Joints(0, here, (0.5, 0, 0, 0, 0, 0))),
        ("hold", "hold", None),
        ("move_jp", "move_jp", Joints(0, here)),
        ("with no velocity", "servo_jp", Joints(0, here)),
        ("with a velocity of zero", "servo_jp", Joints(0, here, STILL)),
    ):
        arm.command(topic, value)
        arm.note(label, velocity=arm.joints("setpoint_js", "velocity"))


@trial()
def efforts(arm):
    arm.power_and_home()
    arm.prepare("hold", "free", "jaw/servo_jf", "jaw/servo_jp")
    gentle = Joints(0, effort=(0.05, 0.1, 0, 0, 0, 0))

    def asked():
        return np.r_[arm.joints("setpoint_js", "effort"), arm.joints("jaw/setpoint_js", "effort") * 100]

    for label, topic, value in (
        ("servo_jf", "servo_jf", gentle),
        ("jaw/servo_jf", "jaw/servo_jf", Joints(0, effort=(0.001,))),
        ("servo_jf again", "servo_jf", gentle),
        ("pause", "state_command", "pause"),
        ("hold while paused", "hold", None),
        ("resume", "state_command", "resume"),
    ):
        arm.send(topic, value, 0.1)
        arm.note(label, effort=asked())
    arm.send("free", seconds=0.1)
    arm.note("free", limp=is_limp(arm), jaw_effort=asked()[6])
    arm.send("jaw/servo_jp", Joints(0, (0.1,)), 0.1)
    arm.note("jaw/servo_jp", limp=is_limp(arm))


@trial()
def clutch(arm):
    arm.power_and_home()
    arm.prepare("hold", "free", "servo_jf", "move_jp", "use_gravity_compensation")
    arm.send("servo_jp", Joints(0, arm.read("setpoint_js").position, (0.2, 0, 0, 0, 0, 0)))
    arm.clutch(True)
    arm.note("pressed in a stream of positions", limp=is_limp(arm))
    arm.clutch(False)
    arm.note("released", limp=is_limp(arm), velocity=arm.joints("setpoint_js", "velocity"))
    arm.clutch(True)
    arm.send("hold", seconds=0.1)
    arm.note("hold while it is pressed", limp=is_limp(arm))
    arm.send("free", seconds=0.1)
    arm.note("free while it is pressed", limp=is_limp(arm))
    arm.send("use_gravity_compensation", False)  # `free` turns it on, before 2.4
    arm.clutch(False)
    arm.note("released after free", limp=is_limp(arm))
    arm.send("servo_jf", Joints(0, effort=(0.05, 0, 0, 0, 0, 0)), 0.1)
    arm.clutch(True)
    arm.note("pressed in a stream of efforts", limp=is_limp(arm))
    arm.clutch(False)
    arm.note("released again", has_the_old_effort=arm.joints("setpoint_js", "effort")[0] == 0.05)
    arm.send("move_jp", Joints(0, (1.0, 0, 0.12, 0, 0, 0)), 0.1)
    arm.clutch(True)
    arm.note("pressed in a move", limp=is_limp(arm))


@trial()
def base_frame(arm):
    arm.power_and_home()
    arm.command("move_jp", Joints(0, ASIDE))
    arm.command("set_base_frame", Stamped(1, make_pose(rotation_from_degrees((0, 30, 90)), (0.1, 0.2, 0.3)), "Cart"))
    topics = ("measured_cp", "setpoint_cp", "local/measured_cp", "measured_cv")
    arm.note("set", **outlines(arm, topics), pose=(pose := arm.read("setpoint_cp").value), tf=arm.transforms())
    arm.command("servo_cp", Stamped(1, pose @ make_pose(np.eye(3), (0.002, 0, 0))))
    arm.note("servo_cp", setpoint=arm.joints("setpoint_js"))


@trial(since="2.4")
def cartesian_state(arm):
    arm.power_and_home()
    arm.command("move_jp", Joints(0, ASIDE))
    pose = arm.read("setpoint_cp").value
    arm.command("servo_cs", CartesianState(1, pose, np.array([0, 0, 0.1, 0.01, 0, 0])))
    arm.note("with a twist", setpoint=arm.joints("setpoint_js"), velocity=arm.joints("setpoint_js", "velocity"))
    arm.command("servo_cs", CartesianState(1, pose, wrench=np.array([0, 0, 0, 8.0, 0, 0])))
    arm.note("with a wrench", pushed_aside=arm.joints("measured_js")[0] - ASIDE[0] > 0.005)
    arm.send("servo_cs", CartesianState(1), 0.1)
    arm.note("with nothing valid", limp=is_limp(arm))


@trial()
def cartesian_impedance(arm):
    arm.power_and_home()
    arm.prepare("servo_ci")
    pose, gains = arm.read("setpoint_cp").value, np.zeros((2, 2, 4, 3))
    gains[0, 0, 0], gains[0, 1, 0] = -2.0, -4.0  # N/m: too weak to move the arm against its friction
    gains[0, :, 2, 1], gains[0, :, 3, 0] = 0.3, 0.02  # a bias along y, and a dead band along x
    far = make_pose(np.eye(3), pose[:3, 3] + (0.15, 0, -0.05))
    arm.send("servo_ci", CartesianImpedance(1, far, pose[:3, :3], gains), 0.05)
    arm.note("servo_ci", effort=arm.joints("setpoint_js", "effort")[:3] * (3, 3, 1))


@trial(manual_tool_detection=True, since="2.4")
def manual_tool_detection(arm):
    requests = []
    arm.transport.subscribe("tool_type_request", requests.append, latched=True)
    arm.command("state_command", "enable")
    arm.command("state_command", "home")
    arm.note("home", joints=arm.outline("measured_js"), requests=len(requests))
    for label, topic, value in (
        ("the answer", "set_tool_type", "LARGE_NEEDLE_DRIVER:400006"),
        ("a type that was not asked for", "set_tool_type", "PROGRASP_FORCEPS:400093"),
        ("an adapter", "emulate_adapter_present", True),
    ):
        arm.command(topic, value)
        arm.note(label, joints=arm.outline("measured_js"))


@trial()
def ratios(arm):
    latest = {}
    for which in ("", "_v", "_a"):
        arm.transport.subscribe(
            f"trajectory_j/ratio{which}", lambda value, key=which: latest.update({key: value}), True
        )
    for which, ratio in (("", 0.5), ("_a", 0.8), ("_v", 0.8), ("", 0.0), ("_v", 1.5)):
        arm.command(f"trajectory_j/set_ratio{which}", ratio)
        arm.note(f"set_ratio{which} {ratio}", ratios=np.array([latest[key] for key in ("", "_v", "_a")]))


@trial(kind="ECM")
def endoscope(arm):
    topics = ("measured_js", "measured_cp", "local/measured_cp", "measured_cv", "body/measured_cf")
    arm.note("at the start", **outlines(arm, topics))
    arm.power_and_home()
    arm.command("move_jp", Joints(0, (0.2, -0.1, 0.1, 0.3)))
    tf = [pair for pair in arm.transforms() if "ARM" in pair]
    arm.note("move_jp", **outlines(arm, topics), pose=arm.read("local/setpoint_cp").value, tf=tf)
    for topic in ("move_cp", "servo_cp"):
        arm.command(topic, Stamped(1, arm.read("setpoint_cp").value @ make_pose(np.eye(3), (0, 0, 0.3))))
        arm.note(f"{topic} out of reach", setpoint=arm.joints("setpoint_js"))
