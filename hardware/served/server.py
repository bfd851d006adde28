"""Serving simulated arms on the dVRK's topics, in real time: `Server` for any number of arms, and `serve` for one."""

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
from ...scenarios import World
from ...sim import Imperfections, Simulator
from ...sim.loop import BACKENDS, backend_for, simulated_backend
from ...sim.loop.interrupts import Interrupted, Interruption
from ..transports import Address, Transport, wait_for
from ..transports.crtk_client import CrtkTransport
from ..transports.topics import SERVICES
from . import kinematics
from .bridge import SETPOINT_TOPICS, Bridge, advertise
from .clock import Clock
from .core.arm import STEP, ServedArm
from .core.arm import Emit as Emit
from .core.driven_arm import DrivenArm
from .mtm.virtual_mtm import VirtualMtm
from .quirks import Quirks
from .reporting import log_row
from .virtual_psm import VirtualPsm

STEPS_IN_A_FRAME = 40
"""The number of 1 ms simulation steps between two updates of a display, which makes 25 updates a second.

The server makes an update by calling its callback `on_frame`.
"""
_MAX_LATENESS = 0.04
"""How far the simulation may lag behind the wall clock, in seconds, before the server acts.

The server then changes to a faster physics backend, or publishes a warning if there is none.
"""
_TRIAL_STEPS = 500
"""The number of 1 ms simulation steps in the test of whether a physics backend can run in real time.

The test is made before the simulated arm is announced as ready.
"""
_MIN_SPARE_FRACTION = 0.15
"""The fraction of the time that a physics backend must leave idle, in the speed test before serving begins.

A backend that leaves less is too slow for real time, and is replaced by a faster one if there is one.
"""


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
    """Serve a simulated PSM or MTM on the dVRK's topics, in real time, for programs that were written for a real arm.

    Serving goes on until it is interrupted, or until `on_frame` or `on_sample` returns False.

    Args:
        address: The ROS name under which the arm appears, and the transport to use. An MTM's name must have MTMR or
            MTML in it, to match its model.
        arm: The arm to simulate.
        backend: "auto", "pybullet", "fast" or "mujoco". "auto" is PyBullet for as long as that keeps time, and then the
            fast backend; in a world with objects it is MuJoCo.
        state_rate: The rate of every periodic topic, from 1 to 1000 Hz.
        imperfections: How the simulated arm departs from its file, as by noise and delay.
        quirks: How the arm differs from a stock PSM Classic or MTM on dVRK 2.4.
        world: What the tool can touch. Its time starts when the arm is first homed.
        on_event: A function that is called with the topic and the value of each event that the arm publishes.
        on_frame: A function that is called 25 times a second with the seven joint positions, in rad and in m for the
            insertion. It returns whether to go on.
        on_sample: A function that is called 25 times a second with one row of a run's log, whose reference is the
            servo's setpoint. It returns whether to go on.

    Raises:
        InputError: If the name, a quirk, the rate or the backend is not allowed, or an arm of the same name is
            publishing already.
        PsmlabError: If the DDS domain cannot be joined, or no ROS 1 master answers.
    """
    address.check_model(arm)
    check_state_rate(state_rate)
    if backend not in ("auto", *BACKENDS):
        raise unknown_name("backend", backend, ("auto", *BACKENDS))
    imperfections = imperfections or Imperfections()
    quirks = quirks or Quirks()
    engines = [*dict.fromkeys(backend_for(world, default) for default in ("pybullet", "fast"))]
    if backend != "auto":
        engines = [backend]
    arm_name = address.name.rpartition("/")[2]
    arm_class = VirtualPsm if arm.mechanism.takes_instrument else VirtualMtm
    with ExitStack() as cleanup, suppress(Interrupted), Interruption():

        def make_arm(engine: str, emit: Emit = lambda *_: None) -> DrivenArm:
            made: DrivenArm = arm_class(
                arm, simulated_backend(engine), imperfections, quirks, emit, world, name=arm_name
            )
            cleanup.callback(cast(Simulator, made.simulator).close)
            return made

        stand_ins = {engine: precompile(make_arm(engine)) for engine in engines}
        refuse_a_second_arm(address)
        server = Server(state_rate, cleanup, lambda topic, value, _arm: on_event(topic, value))
        emit = server.open(address, quirks, arm.mechanism.kind)
        served = make_arm(engines[0], emit)
        server.add(address, served)
        choice = _EngineChoice(served, engines, emit)
        choice.try_engines(server, stand_ins)

        def show() -> bool:
            return on_frame(served.q) and (on_sample is None or on_sample(log_row(served, server.seconds)))

        server.run(show, _MAX_LATENESS, choice.fall_back)


class Server:
    """A real-time loop that steps any number of served arms, and publishes their topics.

    For each arm, `open` its address and then `add` the arm. Then call `run`.

    Args:
        state_rate: The rate of every periodic topic, in Hz.
        cleanup: The stack that closes the transports when serving ends.
        on_event: A function that is called with the topic, the value and the arm's name for each event.
    """

    def __init__(self, state_rate: float, cleanup: ExitStack, on_event: Callable[[str, Any, str], None]) -> None:
        self._rate = state_rate
        self._cleanup = cleanup
        self._on_event = on_event
        self._transports: dict[Address, Transport] = {}
        self.bridges: list[Bridge] = []
        self.clock = Clock(STEP)
        self.after_the_arms: Callable[[], None] = lambda: None
        """A function that is called in each step, once every arm has taken its commands, to step a shared scene."""

    @property
    def seconds(self) -> float:
        """The simulated time so far, in seconds."""
        return self.clock.steps * STEP

    def open(self, address: Address, quirks: Quirks, kind: str) -> Emit:
        """Advertise an arm's topics at `address`, and return the function by which that arm publishes its events.

        The topics are those of a `kind` of arm ("PSM", "MTM" or "ECM") with these `quirks`.
        """
        self._transports[address] = self._cleanup.enter_context(closing(address.open()))
        advertise(self._transports[address], quirks, kind)
        return partial(self._emit, address)

    def add(self, address: Address, arm: ServedArm) -> None:
        """Start to run the simulated `arm` on the ROS topics at `address`. Call `open` with that address first.

        For a PSM or an MTM, this also offers the forward and inverse kinematics services.
        """
        transport = self._transports[address]
        if isinstance(arm, DrivenArm):
            service_transport = (
                open_service_transport(address, self._cleanup, partial(self._emit, address)) or transport
            )
            for service in SERVICES:
                service_transport.offer(service, kinematics.service_handler(arm.arm, arm.base, service))
        if isinstance(arm, VirtualPsm):
            self._emit(address, "tool_type", arm.tool_type)
        arm.command("trajectory_j/set_ratio", 1.0)
        self.bridges.append(Bridge(arm, transport))
        gc.freeze()

    def run(self, on_frame: Callable[[], bool], too_late: float, when_late: Callable[[], object]) -> None:
        """Step the simulated arms in real time and publish their topics, until the function `on_frame` returns False.

        `on_frame` is called 25 times a second. The function `when_late` is called after each simulation step that began
        more than `too_late` seconds late.
        """
        for address in self._transports:
            self._emit(address, "status", "ready")
        while self.clock.steps % STEPS_IN_A_FRAME or on_frame():
            if self.step() > too_late:
                when_late()

    def step(self) -> float:
        """Wait until the next 1 ms simulation step is due, step every arm, and publish their states if those are due.

        Return how many seconds late the step began, by the wall clock.
        """
        late = self.clock.wait()
        for bridge in self.bridges:
            bridge.step()
        self.after_the_arms()
        if self.clock.is_due(self._rate):
            for bridge in self.bridges:
                bridge.publish(self.clock.stamp)
        return late

    def _emit(self, address: Address, topic: str, value: Any) -> None:
        """Publish `value` on the event `topic` of the arm at `address`, and pass the event to the callback `on_event`.

        On the topics `error`, `warning` and `status`, the published text is prefixed with the arm's name.
        """
        is_text = topic in ("error", "warning", "status")
        self._transports[address].publish(topic, f"{address.name}: {value}" if is_text else value)
        self._on_event(topic, value, address.name)


class _EngineChoice:
    """The choice of physics backend for a served arm, which falls back to a faster one if the machine is too slow.

    `engines` names the backend in use, followed by any that may take its place.
    """

    def __init__(self, arm: DrivenArm, engines: list[str], emit: Emit) -> None:
        self._arm = arm
        self._engines = engines
        self._emit = emit

    def try_engines(self, server: Server, stand_ins: dict[str, DrivenArm]) -> None:
        """Test the physics backends in turn, and keep the first one that can run in real time.

        Each test runs `server` for half a second, with the load that a connected client would cause. The arm being
        served has no power yet, so it computes no physics. The test therefore also steps a spare arm from `stand_ins`,
        which has one simulated arm for each backend's name. If the last backend is too slow as well, it is kept, with a
        warning.
        """
        while True:
            server.clock = Clock(STEP)
            for _ in range(_TRIAL_STEPS):
                server.bridges[0].active_topics.update(SETPOINT_TOPICS)
                stand_ins[self._engines[0]].step()
                if server.step() > 2 * _MAX_LATENESS:
                    break
            if server.clock.spare > _MIN_SPARE_FRACTION * _TRIAL_STEPS * STEP or not self.fall_back():
                return

    def fall_back(self) -> bool:
        """Switch the simulated arm to the next, faster physics backend, and return True.

        If no faster backend is left, publish a warning that the simulation cannot run in real time, and return False.
        """
        simulator = cast(Simulator, self._arm.simulator)
        if len(self._engines) == 1:
            other = "" if self._engines == ["fast"] or simulator.world.solid else ", or use --backend fast"
            self._arm.states.warn(
                f"the simulation cannot keep time with the wall clock; free a CPU core, or lower --state-rate{other}"
            )
            return False
        self._engines.pop(0)
        simulator.change_backend(self._engines[0])
        self._emit(
            "status",
            (
                "the machine is too busy for PyBullet to run in real time, so psmlab's own fast backend takes over the "
                "physics"
            ),
        )
        return True


def check_state_rate(rate: float) -> None:
    """Raise `InputError` unless `rate` is one at which a served arm can publish its state: from 1 to 1000 Hz."""
    if not 1 <= rate <= 1 / STEP:
        raise InputError(
            f"The state rate must be from 1 to {1 / STEP:g} Hz; got {rate:g}. "
            "Set --state-rate, the rate at which the simulated arm publishes its state, within that range."
        )


def open_service_transport(address: Address, cleanup: ExitStack, emit: Emit) -> Transport | None:
    """Open and return a second transport, through a ROS 2 workspace, on which to offer the kinematics services.

    The transport "dds" cannot respond to service clients that use Fast DDS, which is ROS 2's default middleware. A node
    in a sourced ROS 2 workspace can. Return None if `address` does not use "dds", or if no ROS 2 workspace is found.
    The services should then be offered on the same transport as the arm's topics.

    The new node announces itself often, so that clients discover it quickly. The dVRK's Python client `dvrk.psm` waits
    for an arm's topics but not for its services, and a request to an undiscovered service is lost.
    """
    if address.transport != "dds":
        return None
    if os.environ.get("ROS_VERSION") != "1":
        with nullcontext() if address.ros_python else suppress(PsmlabError):
            helper = CrtkTransport(address.name.strip("/"), address.domain, address.ros_python, prompt=True)
            return cleanup.enter_context(closing(helper))
    emit("status", "with no ROS 2 workspace sourced, the kinematics services answer only clients on rmw_cyclonedds")
    return None


def precompile(psm: DrivenArm) -> DrivenArm:
    """Run the just-in-time compiled functions that `psm`, a PSM or an MTM, uses once each, and return `psm`.

    Otherwise the compilation would stall the server while clients are connected. This turns the servo of `psm` on and
    steps it. So pass a spare simulated arm, and not the one that clients will command.
    """
    psm.warm_up()
    return psm


def refuse_a_second_arm(address: Address) -> None:
    """Raise `InputError` if an arm is publishing at `address` already.

    Commands meant for the simulated arm would also move a real arm of the same name.
    """
    transport = address.open()
    heard: list[Any] = []
    try:
        for topic in ("measured_js", "body/jacobian"):  # before 2.4, an arm that is not homed has only the second
            transport.subscribe(topic, heard.append)
        if wait_for(lambda: bool(heard), 1.0):
            raise InputError(
                f"An arm named {address.name} is already publishing here. Choose another --name or --domain."
            )
    finally:
        transport.close()
