"""The arms that a trial can run on: the real software, `psmlab serve`, and the served arm on simulated time."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import xmlrpc.client
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from served import Served
from virtual.lab import IDENTIFIED, Lab
from virtual.scene_lab import SceneLab

from psmlab.hardware import Address
from psmlab.models import load_arm
from psmlab.models.dvrk.gc_file import USUAL_RAMP, GcFile, gc_regressor
from psmlab.scenarios import Psm, SceneFile
from support import ROOT, wait_until

from .recording_physics import CYCLE, GRIP, MOST_CYCLES

PROGRAM = os.environ.get("PSMLAB_DVRK")
"""The real software's program: dvrk_system, or dvrk_console_json before 2.4."""
REAL_VERSION = "2.3.1" if Path(PROGRAM or "").name == "dvrk_console_json" else "2.4"
ROS1 = os.environ.get("ROS_VERSION") == "1"
TRANSPORT = "crtk" if ROS1 else "dds"
_EXAMPLE = ROOT / "hardware" / "physics" / "component" / "config"
_KINEMATIC_ARMS = {
    "PSM": "arm/PSM_KIN_SIMULATED_LARGE_NEEDLE_DRIVER_400006.json",
    "ECM": "arm/ECM_KIN_SIMULATED_STRAIGHT.json",
}
_ON_THE_CART = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]]


@contextmanager
def ros_master():
    """ROS 1's, on the loopback port that `confine_ros` names. ROS 2 needs none."""
    if not ROS1:
        yield
        return
    code = "import rosmaster; rosmaster.rosmaster_main(['rosmaster', '--core', '-p', '11387'])"
    with subprocess.Popen([os.environ["PSMLAB_ROS_PYTHON"], "-c", code]) as process:
        try:
            wait_until(_master_answers)
            yield
        finally:
            process.kill()


def _master():
    return xmlrpc.client.ServerProxy(os.environ["ROS_MASTER_URI"])


def _master_answers():
    with suppress(OSError), _master() as master:
        return master.getPid("/tests")


def write_gc_file(path, arm):
    """The one that fits the efforts with which this simulated MTM stands still."""
    q = np.random.default_rng(0).uniform(arm.lower, arm.upper, (300, 7))
    efforts = arm.gravity(q) + [arm.friction_along(pose, np.zeros(7)) for pose in q]
    parameters = np.linalg.lstsq(gc_regressor(q).reshape(q.size, -1), efforts.ravel())[0]
    GcFile(parameters, parameters, -arm.effort_limit, arm.effort_limit, USUAL_RAMP).write(path, {})


class RealDvrk:
    """The real software with the shipped example configuration, on `psmlab physics`; or in its kinematic simulation."""

    version, wait = REAL_VERSION, staticmethod(time.sleep)

    def __init__(
        self,
        *physics_options,
        kinematic=None,
        period=0.002,
        hand=False,
        tool_detection="AUTOMATIC",
        more_components=(),
        mtm=None,
        gc_file="exact",
        extend=None,
    ):
        """`kinematic` is "PSM" or "ECM". `hand` puts a hand on the arm, which swings it aside while it is clutched.

        `mtm` is the name or the file of a right MTM, to simulate in place of the PSM. `gc_file` is as in `Quirks`.
        `extend` is a function that changes the system file's contents, given those and the arm's name.
        """
        self.name, self._cleanup = f"TEST_{kinematic or ('MTMR' if mtm else 'PSM')}_{os.getpid()}", ExitStack()
        in_memory = tempfile.TemporaryDirectory(dir="/dev/shm")  # the physics must never wait for a disk to record
        self.folder = Path(self._cleanup.enter_context(in_memory))
        self.on_close = self._cleanup.callback
        self._write_configuration(kinematic, tool_detection, more_components)
        self._options = [] if kinematic else ["-m", "manager-PSM1.json"]
        if mtm:
            physics_options = (*physics_options, "--arm", mtm)
            self._system_file, self._options = "system-MTMR.json", ["-m", "manager-MTMR.json"]
        if mtm and gc_file == "exact":
            write_gc_file(self.folder / "gc.json", load_arm(mtm))
        elif mtm and gc_file != "none":
            shutil.copy(gc_file, self.folder / "gc.json")
        if mtm and gc_file != "none":
            arm_file = self.folder / "mtmr-2.4.json"
            arm_file.write_text(arm_file.read_text().replace("{", '{"gravity_compensation": "gc.json",'))
        if extend:
            system_file = self.folder / self._system_file
            system = json.loads(re.sub(r"(?m)^//.*", "", system_file.read_text()))
            extend(system, self.name)
            system_file.write_text(json.dumps(system))
        try:
            self._cleanup.enter_context(ros_master())
            if not kinematic:
                self._start_physics(physics_options, hand)
            self._cleanup.callback(self.stop_software)
            self.start_software(period)
            self.transport = self._cleanup.enter_context(closing(Address(self.name, TRANSPORT).open()))
        except BaseException:
            self.close()
            raise

    def _write_configuration(self, kinematic, tool_detection, more_components):
        for example in _EXAMPLE.iterdir():
            text = example.read_text().replace('"PSM1', f'"{self.name}').replace('"MTMR', f'"{self.name}')
            text = text.replace("AUTOMATIC", tool_detection)
            (self.folder / example.name).write_text(text)
        self._system_file = "system-PSM1.json" if self.version == "2.4" else "console-PSM1.json"
        if more_components:
            manager = json.loads((self.folder / "manager-PSM1.json").read_text().split("\n", 1)[1])
            manager["components"] += more_components(self)
            (self.folder / "manager-PSM1.json").write_text(json.dumps(manager))
        if kinematic:
            arm = {"name": self.name, "type": kinematic, "simulation": "KINEMATIC"}
            arm["arm_file" if self.version == "2.4" else "arm"] = _KINEMATIC_ARMS[kinematic]
            if kinematic == "ECM" and self.version == "2.4":
                arm["base_frame"] = {"reference_frame": "Cart", "transform": _ON_THE_CART}
            elif kinematic == "ECM":
                arm["base-frame"] = {"reference-frame": "Cart", "transform": _ON_THE_CART}
            system = {"$id": "dvrk-system.schema.json", "$version": "1", "arms": [arm]}
            (self.folder / self._system_file).write_text(json.dumps(system))

    def _start_physics(self, options, hand):
        self._record = np.memmap(self.folder / "record", CYCLE, "w+", shape=MOST_CYCLES)
        self.grip = np.memmap(self.folder / "record.grip", GRIP, "w+", shape=1)[0]
        script = Path(__file__).with_name("recording_physics.py")
        command = [sys.executable, script, self.folder / "record", "hand" if hand else "no hand", "physics"]
        self.physics = self._start([*command, "--name", self.name, *options], "physics.log")
        self._cleanup.callback(_stop, self.physics)
        self._pressed = False
        self._wait_for_line(self.physics, "physics.log", "ready")

    def start_software(self, period):
        """Without its window, and with `period` seconds between two states."""
        self.software = self._start([PROGRAM, "-t", "-j", self._system_file, "-p", period, *self._options], "dvrk.log")
        self._wait_for_line(self.software, "dvrk.log", "Press 'q' to quit")

    def stop_software(self):
        if hasattr(self, "software"):
            _stop(self.software)

    def _start(self, command, log):
        with (self.folder / log).open("w") as output:
            pipes = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
            return subprocess.Popen(list(map(str, command)), cwd=self.folder, bufsize=0, **pipes)

    def _wait_for_line(self, process, log, words):
        wait_until(lambda: words in (self.folder / log).read_text() or process.poll() is not None, 120)
        assert process.poll() is None, (self.folder / log).read_text()

    def press_clutch(self, pressed):
        """As a user does: by Enter, in the terminal of `psmlab physics`."""
        if pressed != self._pressed:
            self._pressed = pressed
            self.physics.stdin.write(b"\n")

    def home_from_the_console(self, probe):
        """By the topics of the console's own buttons for power and for homing."""
        console = "system" if self.version == "2.4" else "console"
        for button in ("power_on", "home"):
            publish = ["rostopic", "pub", "-1"] if ROS1 else ["ros2", "topic", "pub", "-1"]
            subprocess.run([*publish, f"/{console}/{button}", "std_msgs/Empty"], check=True, capture_output=True)
        probe.wait_until(lambda: probe.state.ready)
        probe.settle()

    def cycles(self, since=0.0):
        """The record of the physics, from this time of the wall clock until now."""
        times = self._record["time"]
        low, high = 0, MOST_CYCLES  # the times are positive up to some row, and zero after it
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if times[middle] else (low, middle)
        whole = self._record[: max(low - 1, 0)]
        return np.array(whole[np.searchsorted(whole["time"], since) :])

    def topics(self):
        """The type of each topic that the arm publishes, and of each that it subscribes to. From ROS 1's master."""
        with _master() as master:
            types, (published, subscribed, _) = (
                dict(master.getTopicTypes("/tests")[2]),
                master.getSystemState("/tests")[2],
            )

        def of_the_arm(rows):
            names = [name for name, nodes in rows if any("dvrk" in node for node in nodes)]
            names = [name for name in names if name.startswith(f"/{self.name}/") or name == "/tf"]
            return {name.removeprefix(f"/{self.name}/"): types[name] for name in sorted(names)}

        return {"publishes": of_the_arm(published), "subscribes to": of_the_arm(subscribed)}

    def close(self):
        self._cleanup.close()


def _stop(process):
    process.send_signal(signal.SIGKILL)
    process.wait()
    process.stdin.close()


class ServedInRealTime:
    """`psmlab serve`, in a process of its own."""

    wait = staticmethod(time.sleep)

    def __init__(self, version, kind="PSM", **quirks):
        options = ["--quirk", f"version={version}", "--state-rate", 250]
        if kind == "ECM":
            self._served = Served("line", *options, "--image-rate", 0, arm="ECM", transport=TRANSPORT, spy=())
        else:
            options += ["--backend", "fast", *(f"--quirk={key}={json.dumps(value)}" for key, value in quirks.items())]
            if kind == "MTM":
                self._served = Served(*options, "--arm", "mtmr", arm_name="MTMR", transport=TRANSPORT, spy=())
            else:
                self._served = Served(*options, transport=TRANSPORT, spy=())
        self.version, self.name = version, self._served.name.rpartition("/")[2]
        self.transport = Address(self._served.name, TRANSPORT).open()

    def press_clutch(self, pressed):
        self._served.send("emulate_clutch", pressed)

    def close(self):
        self.transport.close()
        self._served.close()


class ServedOnSimulatedTime:
    """The same code as `psmlab serve` runs, with no clock and no luck."""

    def __init__(self, version, kind="PSM", **quirks):
        self.version, self.name = version, kind
        if kind == "ECM":
            self._lab = SceneLab(SceneFile(arms=[Psm(name="PSM1")]), version=version)
            self.transport = self._lab.people["ECM"]
        else:
            self._lab = Lab(load_arm("mtmr") if kind == "MTM" else IDENTIFIED, version=version, **quirks)
            self.name = self._lab.psm.name
            self.transport = self._lab.person
        self.wait, self.close = self._lab.wait, self._lab.close

    def press_clutch(self, pressed):
        self.transport.publish("emulate_clutch", pressed)
