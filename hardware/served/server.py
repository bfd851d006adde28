"""A simulated arm on a dVRK's topics, in real time."""

import gc
import os
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, unknown_name
from ...files.log_files import Log
from ...models import Arm
from ...models.maths.spatial import quaternion_from_rotation
from ...scenarios import World
from ...sim import Imperfections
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
from .virtual_psm import STEP, VirtualPsm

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

        def virtual(engine: str, emit: Callable[[str, Any], None] = lambda *_: None) -> VirtualPsm:
            psm = VirtualPsm(arm, simulated_backend(engine), flaws, quirks, emit, world, name=own_name)
            cleanup.callback(psm.simulator.close)
            return psm

        def emit(topic: str, value: Any) -> None:
            transport.publish(topic, f"{address.name}: {value}" if topic in ("error", "warning", "status") else value)
            on_event(topic, value)

        stand_ins = {engine: compiled(virtual(engine)) for engine in engines}
        refuse_a_second_arm(address)
        transport = cleanup.enter_context(closing(address.open()))
        advertise(transport, quirks)
        psm = virtual(engines[0], emit)
        answering = for_services(address, cleanup, emit) or transport
        for service in SERVICES:
            answering.offer(service, kinematics.answer(psm.arm, psm.base, service))
        emit("tool_type", psm.tool_type)
        psm.set_ratio("", 1.0)
        gc.freeze()
        server = _Server(psm, transport, state_rate, engines, emit)
        server.try_engines(stand_ins)
        emit("status", "ready")
        server.run(lambda q: on_frame(q) and (on_sample is None or on_sample(log_row(psm, server.seconds))))


class _Server:
    """`engines` begins with the backend in use, and goes on with any that may take its place."""

    def __init__(
        self, psm: VirtualPsm, transport: Transport, rate: float, engines: list[str], emit: Callable[[str, Any], None]
    ) -> None:
        self._psm, self._rate, self._engines, self._emit = psm, rate, engines, emit
        self._bridge, self._clock = Bridge(psm, transport), Clock(STEP)

    @property
    def seconds(self) -> float:
        return self._clock.steps * STEP

    def try_engines(self, stand_ins: dict[str, VirtualPsm]) -> None:
        """Do the work of serving a client for a moment. An arm with no power takes none, so a stand-in is stepped."""
        while True:
            self._clock = Clock(STEP)
            for _ in range(_TRIAL_STEPS):
                self._bridge.heard.update(SETPOINTS)
                stand_ins[self._engines[0]].step()
                if self._step() > 2 * _SLOW:
                    break
            if self._clock.spare > _LEAST_SPARE * _TRIAL_STEPS * STEP or not self._fall_back():
                return

    def run(self, on_frame: Callable[[Array], bool]) -> None:
        while self._clock.steps % 40 or on_frame(self._psm.q):
            if self._step() > _SLOW:
                self._fall_back()

    def _fall_back(self) -> bool:
        if len(self._engines) == 1:
            other = "" if self._engines == ["fast"] or self._psm.simulator.world.solid else ", or use --backend fast"
            self._psm.states.warn(f"the simulation cannot keep time; free a core, or lower --state-rate{other}")
            return False
        self._engines.pop(0)
        self._psm.simulator.change_backend(self._engines[0])
        self._emit("status", "the machine is too busy for PyBullet, so the fast backend takes over")
        return True

    def _step(self) -> float:
        """Returns how late it began."""
        late = self._clock.wait()
        self._bridge.step()
        if self._clock.is_due(self._rate):
            self._bridge.publish(self._clock.stamp)
        return late


def check_state_rate(rate: float) -> None:
    if not 1 <= rate <= 1 / STEP:
        raise InputError(f"The state rate must be from 1 to {1 / STEP:g} Hz; got {rate:g}.")


def for_services(address: Address, cleanup: ExitStack, emit: Callable[[str, Any], None]) -> Transport | None:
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
