"""Simulated arms on a dVRK's topics, in real time: the server for any number of them, and `serve` for one."""

import gc
import os
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial
from typing import Any, cast

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, unknown_name
from ...files.log_files import Log
from ...models import Arm
from ...models.maths.spatial import quaternion_from_rotation
from ...scenarios import World
from ...sim import Imperfections, Simulator
from ...sim.loop import BACKENDS, backend_for, simulated_backend
from ...sim.loop.signals import Interrupted, Interruption
from ..transports import Address, Transport, wait_for
from ..transports.crtk_client import CrtkTransport
from ..transports.topics import SERVICES
from . import kinematics
from .bridge import SETPOINTS, Bridge, advertise
from .clock import Clock
from .quirks import Quirks
from .reporting import log_row
from .virtual_ecm import VirtualEcm
from .virtual_psm import STEP, VirtualPsm

Emit = Callable[[str, Any], None]
"""Publishes one event of an arm: a topic and its value."""
STEPS_IN_A_FRAME = 40
_SLOW = 0.04
_TRIAL_STEPS, _LEAST_SPARE = 500, 0.15


def serve(
    address: Address,
    arm: Arm,
    *,
    backend: str = "auto",
    state_rate: float = 100.0,
    imperfections: Imperfections | None = None,
    quirks: Quirks | None = None,
    world: World | None = None,
    on_event: Callable[[str, Any], None] = lambda topic, value: None,
    on_frame: Callable[[Array], bool] = lambda q: True,
    on_sample: Callable[[Log], bool] | None = None,
) -> None:
    """Serve until interrupted, or until `on_frame`, which gets the joints 25 times a second, returns False.

    `on_sample` is called like it, with one row of a run's log. The reference in that is the servo's setpoint.
    Every periodic topic goes out at `state_rate`. The backend "auto" is PyBullet for as long as that keeps time, and
    then the fast one; or mujoco, among objects. The `world`'s time starts when the arm is first homed.
    """
    check_state_rate(state_rate)
    if backend not in ("auto", *BACKENDS):
        raise unknown_name("backend", backend, ("auto", *BACKENDS))
    flaws, quirks = imperfections or Imperfections(), quirks or Quirks()
    engines = [*dict.fromkeys(backend_for(world, usual) for usual in ("pybullet", "fast"))]
    engines = engines if backend == "auto" else [backend]
    own_name = address.name.rpartition("/")[2]
    with ExitStack() as cleanup, suppress(Interrupted), Interruption():

        def virtual(engine: str, emit: Emit = lambda *_: None) -> VirtualPsm:
            psm = VirtualPsm(arm, simulated_backend(engine), flaws, quirks, emit, world, name=own_name)
            cleanup.callback(cast(Simulator, psm.simulator).close)
            return psm

        stand_ins = {engine: compiled(virtual(engine)) for engine in engines}
        refuse_a_second_arm(address)
        server = Server(state_rate, cleanup, lambda topic, value, _arm: on_event(topic, value))
        emit = server.open(address, quirks)
        server.add(address, psm := virtual(engines[0], emit))
        choice = _EngineChoice(psm, engines, emit)
        choice.try_engines(server, stand_ins)

        def show() -> bool:
            return on_frame(psm.q) and (on_sample is None or on_sample(log_row(psm, server.seconds)))

        server.run(show, _SLOW, choice.fall_back)


class Server:
    """`open` each arm's address and `add` the arm; then `run`. `on_event` gets a topic, a value and the arm's name."""

    def __init__(self, state_rate: float, cleanup: ExitStack, on_event: Callable[[str, Any, str], None]) -> None:
        self._rate, self._cleanup, self._on_event = state_rate, cleanup, on_event
        self._transports: dict[Address, Transport] = {}
        self.bridges: list[Bridge] = []
        self.clock = Clock(STEP)
        self.after_the_arms: Callable[[], None] = lambda: None
        """Is called in each step, once every arm has taken its commands. It steps a scene that they share."""

    @property
    def seconds(self) -> float:
        """The simulated time so far."""
        return self.clock.steps * STEP

    def open(self, address: Address, kind: Quirks | type[VirtualEcm]) -> Emit:
        """Advertise the topics of that kind of arm, and return the function by which it publishes its events."""
        self._transports[address] = self._cleanup.enter_context(closing(address.open()))
        advertise(self._transports[address], kind)
        return partial(self._emit, address)

    def add(self, address: Address, arm: VirtualPsm | VirtualEcm) -> None:
        """Serve that arm at an address that is open."""
        transport = self._transports[address]
        if isinstance(arm, VirtualPsm):
            answering = for_services(address, self._cleanup, partial(self._emit, address)) or transport
            for service in SERVICES:
                answering.offer(service, kinematics.answer(arm.arm, arm.base, service))
            self._emit(address, "tool_type", arm.tool_type)
        arm.command("trajectory_j/set_ratio", 1.0)
        self.bridges.append(Bridge(arm, transport))
        gc.freeze()

    def run(self, on_frame: Callable[[], bool], too_late: float, when_late: Callable[[], object]) -> None:
        """Serve until `on_frame` returns False. Call `when_late` after a step that began `too_late` seconds late."""
        for address in self._transports:
            self._emit(address, "status", "ready")
        while self.clock.steps % STEPS_IN_A_FRAME or on_frame():
            if self.step() > too_late:
                when_late()

    def step(self) -> float:
        """Wait for the next millisecond, and serve it. Returns how many seconds late it began."""
        late = self.clock.wait()
        for bridge in self.bridges:
            bridge.step()
        self.after_the_arms()
        if self.clock.is_due(self._rate):
            for bridge in self.bridges:
                bridge.publish(self.clock.stamp)
        return late

    def _emit(self, address: Address, topic: str, value: Any) -> None:
        is_text = topic in ("error", "warning", "status")
        self._transports[address].publish(topic, f"{address.name}: {value}" if is_text else value)
        self._on_event(topic, value, address.name)


class _EngineChoice:
    """`engines` begins with the backend in use, and goes on with any that may take its place."""

    def __init__(self, psm: VirtualPsm, engines: list[str], emit: Emit) -> None:
        self._psm, self._engines, self._emit = psm, engines, emit

    def try_engines(self, server: Server, stand_ins: dict[str, VirtualPsm]) -> None:
        """Do the work of serving a client for a moment. An arm with no power takes none, so a stand-in is stepped."""
        while True:
            server.clock = Clock(STEP)
            for _ in range(_TRIAL_STEPS):
                server.bridges[0].heard.update(SETPOINTS)
                stand_ins[self._engines[0]].step()
                if server.step() > 2 * _SLOW:
                    break
            if server.clock.spare > _LEAST_SPARE * _TRIAL_STEPS * STEP or not self.fall_back():
                return

    def fall_back(self) -> bool:
        """Change to the next engine; or if there is none, warn and return False."""
        simulator = cast(Simulator, self._psm.simulator)
        if len(self._engines) == 1:
            other = "" if self._engines == ["fast"] or simulator.world.solid else ", or use --backend fast"
            self._psm.states.warn(f"the simulation cannot keep time; free a core, or lower --state-rate{other}")
            return False
        self._engines.pop(0)
        simulator.change_backend(self._engines[0])
        self._emit("status", "the machine is too busy for PyBullet, so the fast backend takes over")
        return True


def check_state_rate(rate: float) -> None:
    if not 1 <= rate <= 1 / STEP:
        raise InputError(f"The state rate must be from 1 to {1 / STEP:g} Hz; got {rate:g}.")


def for_services(address: Address, cleanup: ExitStack, emit: Emit) -> Transport | None:
    """A ROS 2 workspace, if one is sourced: only that can answer a client on Fast DDS, which is ROS 2's default.

    `dvrk.psm` waits for its topics and not for its services, and a request is lost if it has not found those yet.
    """
    if address.transport != "dds":
        return None
    if os.environ.get("ROS_VERSION") != "1":
        with nullcontext() if address.ros_python else suppress(PsmlabError):
            helper = CrtkTransport(address.name.strip("/"), address.domain, address.ros_python, prompt=True)
            return cleanup.enter_context(closing(helper))
    emit("status", "with no ROS 2 workspace sourced, the kinematics services answer only clients on rmw_cyclonedds")
    return None


def compiled(psm: VirtualPsm) -> VirtualPsm:
    """Call every kernel once, before anyone is listening."""
    psm.servo.enable(True)
    psm.step()
    pose = psm.arm.forward_kinematics(psm.q)
    psm.arm.inverse_kinematics(pose, near=psm.q)
    psm.arm.jacobian(psm.q)
    quaternion_from_rotation(pose[:3, :3])
    return psm


def refuse_a_second_arm(address: Address) -> None:
    """Commands meant for this simulation would also move a real arm of the same name."""
    transport, heard = address.open(), list[Any]()
    try:
        for topic in ("measured_js", "body/jacobian"):  # before 2.4, an arm that is not homed has only the second
            transport.subscribe(topic, heard.append)
        if wait_for(lambda: bool(heard), 1.0):
            raise InputError(
                f"An arm named {address.name} is already publishing here. Choose another --name or --domain."
            )
    finally:
        transport.close()
