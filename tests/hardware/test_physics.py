"""`psmlab physics`, with a PID written out here in the dVRK's place. `make test-dvrk` has the real one."""

import itertools
import os
import re
import socket
import struct
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import json5
import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.hardware import SimulatedActuators, serve_physics
from psmlab.hardware.physics import exchange
from psmlab.models.geometry import HOME
from psmlab.scenarios import Prop, World
from psmlab.sim import Imperfections, Simulator
from support import start, wait_until

KP, KD = np.array([120, 120, 6000, 6, 6, 6, 6]), np.array([6, 5, 200, 0.09, 0.09, 0.09, 0.09])
DISCS = np.linalg.inv([[-1.5632, 0, 0, 0], [0, 1.0186, 0, 0], [0, -0.8306, 0.6089, 0.6089], [0, 0, -1.2177, 1.2177]])
QUIET = Imperfections(noise_scale=0)
_NUMBERS = itertools.count()


class Component:
    """The other end, by the sizes that docs/software-in-the-loop.md gives."""

    def __init__(self, name):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.socket.settimeout(60)
        wait_until(lambda: self.socket.connect_ex(f"\0psmlab/physics/{name}") == 0, 120)
        *numbers, tool = struct.unpack("=23d128s", self.socket.recv(1000))
        (self.version, self.period), self.limits = numbers[:2], np.reshape(numbers[2:], (3, 7))
        self.tool = tool.rstrip(b"\0").decode()
        self.cycle(np.zeros(7), powered=False)

    def cycle(self, effort, powered=True):
        self.socket.send(struct.pack("=8d", powered, *effort))
        *readings, self.clutch = struct.unpack("=22d", self.socket.recv(1000))
        self.q, self.dq, self.effort = np.reshape(readings, (3, 7))

    def servo(self, joints):
        goal = np.r_[joints[:3], DISCS @ joints[3:]]
        self.cycle(asked := (KP * (goal - self.q) - KD * self.dq).clip(-self.limits[2], self.limits[2]))
        return asked

    def close(self):
        self.socket.close()


@pytest.fixture
def name():
    return f"TEST_{os.getpid()}_{next(_NUMBERS)}"


@pytest.fixture
def serve(name):
    threads, done = [], threading.Event()

    def begin(actuators):
        options = {"on_frame": lambda: not done.is_set()}
        threads.append(threading.Thread(target=serve_physics, args=(name, actuators), kwargs=options))
        threads[-1].start()
        return closing(Component(name))

    yield begin
    done.set()
    for thread in threads:
        thread.join()


def test_a_pid_on_the_actuators_moves_and_grips_as_the_simulators_own_servo_does(serve, identified):
    top = identified.forward_kinematics(HOME)[2, 3] - 0.0052
    world = World(objects=[Prop(shape="box", size=(0.002, 0.02, 0.02), center=(0, 0, top - 0.01), fixed=True)])
    begin, goal = np.r_[HOME[:6], 0.5], np.r_[0, 0.01, 0.12, 0, 0, 0, np.radians(-20)]
    with (
        serve(SimulatedActuators(identified, begin, imperfections=QUIET, world=world)) as pid,
        Simulator(identified, control_rate=1500, imperfections=QUIET, world=world) as model,
    ):
        assert (pid.version, pid.period, pid.tool) == (1, 1 / 1500, "LARGE_NEEDLE_DRIVER:400006[1]")
        model.reset(begin)
        for _ in range(600):
            asked, state = pid.servo(goal), model.servo_jp(goal)
        assert_allclose(np.r_[pid.q[:3], np.linalg.solve(DISCS, pid.q[3:])], state.q, atol=1e-9)
        assert_allclose(asked[5:], (0.343642, -0.343642))
        assert model.commanded_effort[6] == pytest.approx(-0.343642 / 1.2177) and model.grip_force > 45


def test_the_arm_waits_until_it_is_driven_and_stays_put_for_the_next_dvrk(serve, name, identified):
    with serve(actuators := SimulatedActuators(identified)) as pid:
        for _ in range(100):
            pid.cycle(np.ones(7), powered=False)
        assert_allclose(pid.q, HOME, atol=1e-15)
        for _ in range(600):
            pid.servo(np.array([0.1, 0, 0.12, 0, 0, 0, 0]))
    actuators.clutch_pressed = True
    with closing(Component(name)) as restarted:
        assert restarted.q[0] == pytest.approx(0.1, abs=0.005) and restarted.clutch == 1 and pid.clutch == 0


def test_a_limp_arms_wrist_does_not_spin(identified):
    actuators = SimulatedActuators(identified)
    actuators.step(True, np.full(7, 1e-6))
    for _ in range(1500):
        actuators.step(True, np.zeros(7))
    assert abs(actuators.state.q[3:]).max() < 0.02


def test_a_name_is_served_once(serve, name, identified):
    with serve(SimulatedActuators(identified)), pytest.raises(InputError, match="serves it already"):
        serve_physics(name, SimulatedActuators(identified))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--name", "a/b"), "cannot be the name"),
        (("--insertion", 12), "cannot start there"),
        (("--servo", 2016), "PID"),
    ],
)
def test_bad_input_is_named(psmlab, words, cause):
    assert cause in psmlab("physics", *words, expect=2).err


@pytest.mark.long
def test_enter_presses_the_clutch_and_no_network_is_opened(name):
    with start("physics", "--name", name, stdin=subprocess.PIPE) as process, closing(Component(name)) as pid:
        for pressed in (1, 0):
            print(file=process.stdin, flush=True)
            wait_until(lambda pressed=pressed: pid.cycle(np.zeros(7)) or pid.clutch == pressed)
        opened = {str(path.readlink()) for path in Path(f"/proc/{process.pid}/fd").iterdir()}
        sockets = {re.sub(r"\D", "", each) for each in opened if each.startswith("socket")}
        assert sockets and sockets <= {row.split()[6] for row in Path("/proc/net/unix").read_text().splitlines()}
        process.terminate()
        assert process.wait(30) == 0


def test_the_component_comes_with_a_configuration_that_has_no_controller(psmlab):
    psmlab("physics", "--write-component", "mine")
    assert {"CMakeLists.txt", "package.xml"} <= {path.name for path in Path("mine").iterdir()}
    for system in ("system-PSM1.json", "console-PSM1.json"):
        content = json5.loads(Path("mine/config", system).read_text())
        assert content.keys() <= {"$id", "$version", "arms"} and content["arms"][0]["simulation"] == "DYNAMIC"
    assert f"PROTOCOL_VERSION = {exchange.VERSION};" in Path("mine/psmlab_physics.cpp").read_text()
    assert "exists already" in psmlab("physics", "--write-component", "mine", expect=2).err


def test_the_page_shows_the_arm_and_its_button_presses_the_clutch(browser, name):
    _, page = browser.launch("physics", "--name", name, "--world", "wipe")
    with closing(Component(name)) as pid:
        wait_until(lambda: page.locator(".uplot").count() == 2)  # efforts and contact, and no error from a setpoint
        page.get_by_role("button", name="clutch").click()
        wait_until(lambda: pid.cycle(np.zeros(7)) or pid.clutch)
        page.get_by_text("the clutch is pressed").wait_for()
