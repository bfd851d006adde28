"""A simulated arm on a dVRK's topics, in real time."""

import gc
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.spatial import quaternion_from_rotation
from ...sim import Imperfections
from ...sim.loop import simulated_backend
from ...sim.signals import Interrupted, Interruption
from ..transports import Address, Transport, wait_for
from ..transports.topics import with_role
from .reporting import periodic_message
from .virtual_psm import STEP, Quirks, VirtualPsm

_STATES = ("measured_js", "jaw/measured_js")
_SETPOINTS = ("jaw/setpoint_js", "setpoint_js")
_OTHERS_EVERY = 10  # steps
_SLOW, _MOST_BEHIND = 0.05, 0.5


def serve(
    address: Address,
    arm: Arm,
    *,
    backend: str = "pybullet",
    state_rate: float = 100.0,
    imperfections: Imperfections | None = None,
    quirks: Quirks | None = None,
    on_event: Callable[[str, Any], None] = lambda topic, value: None,
    on_frame: Callable[[Array], bool] = lambda q: True,
) -> None:
    """Serve until interrupted, or until `on_frame`, which gets the joints 25 times a second, returns False.

    The joint states and setpoints go out at `state_rate`, and the other periodic topics at 100 Hz at most.
    """
    if not 1 <= state_rate <= 1 / STEP:
        raise InputError(f"The state rate must be from 1 to {1 / STEP:g} Hz; got {state_rate:g}.")
    flaws, quirks = imperfections or Imperfections(), quirks or Quirks()
    _compile(VirtualPsm(arm, simulated_backend(backend), flaws, quirks, lambda *_: None))
    with ExitStack() as cleanup, suppress(Interrupted), Interruption():
        _refuse_a_second_arm(address)
        transport, inbox = address.open(), deque[tuple[str, Any]]()
        cleanup.callback(transport.close)
        for topic in (*with_role("periodic"), *with_role("event")):
            transport.advertise(topic)
        for topic in with_role("command"):
            transport.subscribe(topic, lambda value, topic=topic: inbox.append((topic, value)))  # type: ignore[misc]

        def emit(topic: str, value: Any) -> None:
            transport.publish(topic, f"{address.name}: {value}" if topic in ("error", "warning", "status") else value)
            on_event(topic, value)

        psm = VirtualPsm(arm, simulated_backend(backend), flaws, quirks, emit)
        cleanup.callback(psm.simulator.close)
        emit("tool_type", arm.parameters.instrument.name if quirks.tool else "")
        emit("trajectory_j/ratio", 1.0)
        emit("status", "ready")
        gc.freeze()
        _run(psm, transport, inbox, state_rate, on_frame)


def _run(
    psm: VirtualPsm, transport: Transport, inbox: deque[tuple[str, Any]], rate: float, on_frame: Callable[[Array], bool]
) -> None:
    """Stamps are the simulation's own time, which catches up with the clock after a stall."""
    others = [topic for topic in with_role("periodic") if topic not in _STATES]
    every, heard = max(_OTHERS_EVERY, round(1 / (rate * STEP))), set(_STATES)
    slow = [topic for topic in others if topic not in _SETPOINTS]
    turns = [slow[k::every] for k in range(every)]  # spread over the steps, to even out the load
    start, epoch, steps = time.monotonic(), time.time(), 0
    while steps % 40 or on_frame(psm.q):
        ahead = start + steps * STEP - time.monotonic()
        time.sleep(max(ahead, 0.0))  # even no sleep lets the transport's threads in
        if ahead < -_SLOW:
            psm.states.warn(
                "the simulation is behind real time; free a core, lower --state-rate, or use --backend fast"
            )
        if ahead < -_MOST_BEHIND:
            start, epoch = start - ahead, epoch - ahead
        for _ in range(len(inbox)):
            psm.command(*inbox.popleft())
        psm.step()
        steps += 1
        if steps % 5 == 0:
            topic = others[steps // 5 % len(others)]
            (heard.add if transport.has_listener(topic) else heard.discard)(topic)
        states_due = int(steps * STEP * rate + 1e-6) > int((steps - 1) * STEP * rate + 1e-6)
        for topic in (*(_STATES[::-1] + _SETPOINTS) * states_due, *turns[steps % every]):
            if topic in heard:
                transport.publish(topic, periodic_message(psm, topic, epoch + (steps - 1) * STEP))


def _compile(psm: VirtualPsm) -> None:
    """Call every kernel once, before anyone is listening."""
    psm.states.command("enable")
    psm.states.advance(1.0)
    psm.step()
    pose = psm.arm.forward_kinematics(psm.q)
    psm.arm.inverse_kinematics(pose, near=psm.q)
    psm.arm.jacobian(psm.q)
    quaternion_from_rotation(pose[:3, :3])
    psm.simulator.close()


def _refuse_a_second_arm(address: Address) -> None:
    """Commands meant for this simulation would also move a real arm of the same name."""
    transport, heard = address.open(), list[Any]()
    try:
        transport.subscribe("measured_js", heard.append)
        if wait_for(lambda: bool(heard), 1.0):
            raise InputError(
                f"An arm named {address.name} is already publishing here. Choose another --name or --domain."
            )
    finally:
        transport.close()
