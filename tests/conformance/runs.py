"""psmlab's own commands on the real dVRK software, measured on the physics. Tests make a few, and the benchmark all."""

import json
import signal
import time
from contextlib import closing
from itertools import groupby
from typing import NamedTuple

import numpy as np
from served import FAST, SLOW

from psmlab.hardware.physics.exchange import PERIOD
from psmlab.hardware.transports.topics import Joints
from psmlab.models import load_arm
from psmlab.models.geometry import HOME, JAW, JOINT_SCALE
from psmlab.scenarios import load_world
from psmlab.sim import Imperfections, Simulator, load_run
from support import start, wait_until

from .benches import TRANSPORT, RealDvrk
from .probe import Probe

COLD_STARTS = {
    "in the cannula": lambda: RealDvrk("--insertion", 0.01),
    "out of the cannula": RealDvrk,
    "in the kinematic simulation": lambda: RealDvrk(kinematic="PSM"),
}
INTERRUPTIONS = ("clutch", "pause", "tracking fault", "Ctrl-C", "kill -9")
_BRIEF = ("line", "--set", "start=0,0,-0.1135", "--set", "end=0.005,0,-0.1135", "--duration", 0.5)
_CLUTCH_SECONDS = 2.0


def command(dvrk, *words, on_the_arm=True):
    """`psmlab WORDS --json`, as a process in the bench's folder."""
    reach = ("--name", dvrk.name, "--transport", TRANSPORT) if on_the_arm else ()
    return start(*words, *reach, "--json", cwd=dvrk.folder)


def start_run(dvrk, *words, out="r"):
    return command(dvrk, "run", *words, "--backend", "dvrk", "--yes", "--no-report", "--out", out, "--force")


def said(process):
    out, err = process.communicate(timeout=900)
    assert "Traceback" not in err and out, err
    return json.loads(out)


def cold_start(kind):
    """What a run says, on software that has just started and has never been homed."""
    with closing(COLD_STARTS[kind]()) as dvrk:
        return said(start_run(dvrk, *_BRIEF, "--arm", "identified", "--controller", "ik"))


def tracking(dvrk, controller, *scenario):
    """What the run says, with the tip's error in its rehearsal."""
    result = said(start_run(dvrk, *scenario, "--arm", "identified", "--controller", controller))
    if result["status"] == "ok":
        result["rehearsed_mm"] = load_run(dvrk.folder / "r").settings["hardware"]["rehearsal"]["tip_rms_mm"]
    return result


def with_io_clutch(dvrk):
    """The dVRK's own bridge for our component's button, under the name that a physical arm's has on 2.4."""
    button = {"component": f"{dvrk.name}_physics", "interface-provided": "arm_clutch"}
    bridged = {"interfaces": [button | {"namespace": f"{dvrk.name}/IO/arm_clutch"}]}
    (dvrk.folder / "button.json").write_text(json.dumps(bridged))
    bridge = {"shared-library": "cisst_ros_crtk", "class-name": "mts_ros_crtk_bridge_provided"}
    return [bridge | {"constructor-arg": {"Name": "button", "Period": 0.01}, "configure-parameter": "button.json"}]


class Aftermath(NamedTuple):
    """What followed an interruption, in seconds and radians. A figure that does not apply is zero."""

    reason: str
    state: str
    longest_effort: float
    """For which one effort stayed on."""
    leap: float
    """The largest step of the setpoint of yaw and pitch."""
    velocity_cleared: float
    """Until the servo last acted on a velocity."""
    freed: float = 0.0
    swung: float = 0.0
    """How far the hand took the clutched arm, of 0.25."""
    held: float = 0.0
    moved: float = 0.0
    """After the clutch was let go."""

    def broken_promises(self, interruption, controller):
        """Those of docs/hardware.md."""
        powered = interruption != "tracking fault" and (interruption, controller) != ("pause", "computed-torque")
        promises = {
            "no effort stays on for 0.1 s": self.longest_effort < 0.1,
            "the setpoint never leaps": self.leap < 0.1 or interruption == "tracking fault",
            "the servo has no velocity within 0.25 s": self.velocity_cleared < 0.25
            or not powered
            or interruption == "pause",
            "a clutched arm is free within 0.25 s": self.freed < 0.25
            and (interruption != "clutch" or self.swung > 0.2),
            "a released arm holds within 0.1 s": self.held < 0.1 and self.moved < 0.02,
            "the arm keeps its power, or loses it": (self.state in ("ENABLED", "PAUSED")) == powered,
        }
        return [promise for promise, kept in promises.items() if not kept]


def interruption_in_a_stream(dvrk, probe, interruption, controller, *words):
    """Strike in the middle of a run. Unless `words` name a path, it is fast for `ik` and slow for efforts."""
    probe.prepare("state_command", "servo_jp")
    stream, commands = "servo_jp" if controller == "ik" else "servo_jf", []
    probe.transport.subscribe(stream, commands.append)
    words = words or (*(FAST if controller == "ik" else SLOW), "--arm", "identified", "--controller", controller)
    process = start_run(dvrk, *words)
    wait_until(lambda: len(commands) > 200 or process.poll() is not None, 120)
    assert process.poll() is None, str(process.communicate())
    probe.transport.unsubscribe(stream)
    probe.collect("setpoint_js", 0.4)
    struck = time.time()
    _interrupt(dvrk, probe, process, interruption)
    out, err = process.communicate(timeout=60)
    assert "Traceback" not in err and (interruption == "kill -9" or process.returncode == 1), out + err
    time.sleep(1.0)
    setpoints = [message for message in probe.stop_collecting("setpoint_js") if message.stamp > struck - 0.1]
    reason = json.loads(out)["reason"] if out else ""
    return _aftermath(reason, probe.state.state, dvrk.cycles(struck - 0.1), setpoints, struck)


def _interrupt(dvrk, probe, process, interruption):
    if interruption == "clutch":
        dvrk.press_clutch(True)
        time.sleep(_CLUTCH_SECONDS)
        dvrk.press_clutch(False)
    elif interruption == "pause":
        probe.send("state_command", "pause")
    elif interruption == "tracking fault":
        for _ in range(20):  # the stream's own commands overwrite most of them
            probe.send("servo_jp", Joints(time.time(), (0, 0, 0.12, 3.0, 0, 0)), 0.001)
    else:
        process.send_signal(signal.SIGINT if interruption == "Ctrl-C" else signal.SIGKILL)


def _aftermath(reason, state, cycles, setpoints, struck):
    """Under the position loop the noise changes the effort in every cycle, and in torque mode only a command does."""
    asked = cycles["asked"] * cycles["powered"][:, None]
    limp = ~asked.any(axis=1)
    unchanged = (asked[1:] == asked[:-1]).all(axis=1) & ~limp[1:]
    longest = max((len(list(run)) + 1 for same, run in groupby(unchanged) if same), default=0) * PERIOD
    leap = abs(np.diff([message.position[:2] for message in setpoints], axis=0)).max()
    acting = [message for message in setpoints if any(message.effort)]  # 2.3 turns its servo off under the clutch
    cleared = max((message.stamp - struck for message in acting if any(message.velocity)), default=0.0)
    found = Aftermath(reason, state, longest, leap, max(cleared, 0.0))
    if not len(pressed := np.flatnonzero(cycles["pressed"])):
        return found
    first, after = pressed[0], pressed[-1] + 1
    not_holding = (limp[1:] | unchanged)[after:]
    return found._replace(
        freed=PERIOD * (np.flatnonzero(~limp[first:after]).max(initial=-1) + 1),
        swung=abs(cycles["q"][after, 0] - cycles["q"][first, 0]),
        held=PERIOD * (np.flatnonzero(not_holding).max(initial=-1) + 2),
        moved=abs((cycles["q"][after:] - cycles["q"][after]) / JOINT_SCALE)[:, :JAW].max(),
    )


def interruption_on_new_software(interruption, controller, **bench):
    with closing(RealDvrk(hand=True, **bench)) as dvrk:
        return interruption_in_a_stream(dvrk, Probe(dvrk), interruption, controller)


class PidComparison(NamedTuple):
    percent: np.ndarray
    """For each actuator: the RMS of the model's effort less the real PID's, over the RMS of the real PID's."""
    grips: dict
    """For each of the jaw's commands on a wall of 2 mm, in degrees: its effort under the real PID and the model."""


def pid_against_model(folder):
    """Steps of position and velocity to every joint, and then grips, with no noise.

    The model runs in a closed loop of its own. It gets each command in the cycle in which the real efforts first jump.
    """
    arm = load_arm("identified")
    top = arm.forward_kinematics((0, 0, 0.15, 0, 0, 0))[2, 3] - 0.0052
    (path := folder / "wall.toml").write_text(_WALL.format(top - 0.01))
    world, commands = load_world(path), list(_steps_and_grips())
    with closing(RealDvrk("--noise-scale", 0, "--world", path)) as dvrk:
        probe, sent_at = Probe(dvrk), []
        probe.prepare("servo_jp", "jaw/servo_jp")
        probe.power_and_home()
        probe.wait(1.0)
        for topic, position, velocity, seconds in commands:
            sent_at.append(time.time())
            probe.send(topic, Joints(sent_at[-1], position, velocity), seconds)
        cycles = dvrk.cycles()
    first = cycles["asked"].any(axis=1).argmax()  # the physics waits until then
    arrivals = dict(zip((_first_jump(cycles, when) - first for when in sent_at), commands, strict=True))
    cycles = cycles[first:]
    modelled, setpoint = [], np.array([HOME, np.zeros(7)])
    with Simulator(arm, control_rate=1 / PERIOD, world=world, imperfections=Imperfections(noise_scale=0)) as model:
        model.reset(HOME)
        for k in range(len(cycles)):
            if k in arrivals and arrivals[k][0] == "servo_jp":
                setpoint[:, :JAW] = arrivals[k][1:3]
            elif k in arrivals:
                setpoint[0, JAW] = arrivals[k][1][0]
            model.servo_jp(*setpoint)
            modelled.append(model.commanded_effort.copy())
    instrument, real, modelled = arm.parameters.instrument, cycles["asked"], np.array(modelled)
    gap = modelled @ instrument.joints_from_actuators() - real
    percent = 100 * np.linalg.norm(gap, axis=0) / np.linalg.norm(real, axis=0)
    ends = [*sorted(arrivals)[-len(_GRIPS) + 1 :], len(cycles)]
    real_jaw = (real @ instrument.actuators_from_joints())[:, JAW]
    return PidComparison(
        percent, {grip: (-real_jaw[k - 1], -modelled[k - 1, JAW]) for grip, k in zip(_GRIPS, ends, strict=True)}
    )


_GRIPS = (18, 15, -20)
_WALL = """format = 3
kind = "line"
[[world.objects]]
shape = "box"
size = [0.002, 0.02, 0.02]
center = [0, 0, {}]
fixed = true
"""


def _steps_and_grips():
    """Each is a topic, positions, velocities, and the seconds until the next."""
    random, size = np.random.default_rng(0), np.array([0.02, 0.02, 0.002, 0.1, 0.1, 0.1])
    for _ in range(20):
        position, velocity = HOME[:JAW] + size * random.uniform(-1, 1, JAW), 3 * size * random.uniform(-1, 1, JAW)
        yield "servo_jp", tuple(position), tuple(velocity), 0.25
    for jaw in (0.3, 0.7):
        yield "jaw/servo_jp", (jaw,), (), 0.25
    for insertion in np.linspace(0.123, 0.15, 10):
        yield "servo_jp", (0, 0, insertion, 0, 0, 0), (0.0,) * JAW, 0.25
    for degrees in (30, 23, *_GRIPS):
        yield "jaw/servo_jp", (np.radians(degrees),), (), 0.5


def _first_jump(cycles, sent_at):
    """The cycle in which a command arrived: that of the first large step of the efforts in the next 50 ms."""
    first = np.searchsorted(cycles["time"], sent_at)
    efforts = cycles["asked"][first - 1 : first + 75] / (3.3, 3.3, 9.9, *[0.34] * 4)
    changes = abs(np.diff(efforts, axis=0)).max(axis=1)
    return int(first + np.argmax(changes > changes.max() / 2))
