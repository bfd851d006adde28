"""The server behind `psmlab physics`, which takes one physics step for each cycle of the real dVRK software's PID."""

import errno
import gc
import math
import os
import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np

from ...common.errors import InputError
from ...sim.loop.interrupts import Interrupted, Interruption
from .actuators import SimulatedActuators
from .exchange import GREETING, PERIOD, REPLY, REQUEST, VERSION, socket_address

_FRAME_PERIOD = 0.04
"""The time, in seconds, between two calls of `on_frame`, the callback by which `serve_physics` can update a display."""


def serve_physics(
    name: str,
    actuators: SimulatedActuators,
    *,
    on_status: Callable[[str], None] = lambda text: None,
    on_frame: Callable[[], bool] = lambda: True,
) -> None:
    """Stand in for the controller box and the arm of a real dVRK program on this machine, until interrupted.

    The dVRK sets the pace. If it quits, the arm stays as it is until another dVRK connects. This function opens no
    connection itself, and listens only on a Unix socket.

    Args:
        name: The arm's name in the dVRK's system file, such as PSM1.
        actuators: The simulated arm.
        on_status: A function that gets a line of text when the server is ready, and when a dVRK connects or leaves.
        on_frame: A function that is called 25 times a second, between two steps. Serving ends when it returns False.

    Raises:
        InputError: If the name is not valid for a dVRK arm, or is being served already.
    """
    with closing(_listen(name)) as listener, suppress(Interrupted), Interruption(), _real_time_priority():
        gc.freeze()  # a full garbage collection would stall the dVRK's PID
        on_status("ready, and waiting for the dVRK")
        while on_frame():
            try:
                connection, _ = listener.accept()
            except TimeoutError:
                continue
            on_status("the dVRK has connected")
            with connection, suppress(ConnectionError):
                if not _answer_requests(connection, actuators, on_frame):
                    return
            on_status("the dVRK has left; waiting for it to start again")


@contextmanager
def _real_time_priority() -> Iterator[None]:
    """Give this thread real-time scheduling priority within this context, if the user has permission for that.

    The simulated arm should keep pace with the wall clock, as a real arm does. On a busy machine, without this
    priority, the simulation would fall behind the commands, which are timed by the wall clock.
    """
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
    try:
        yield
    finally:
        with suppress(PermissionError):
            os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, priority)


def _listen(name: str) -> socket.socket:
    """Return a listening Unix socket, to which psmlab's plug-in component in the dVRK software connects.

    `name` is the arm's name, such as "PSM1". Raise `InputError` if the name is invalid, or the socket cannot be bound.
    """
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(
            f"'{name}' cannot be the name of a dVRK arm. "
            "Give the name that the arm has in the dVRK's system configuration file, such as PSM1."
        )
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        listener.bind(socket_address(name))
    except OSError as error:
        listener.close()
        cause = "another `psmlab physics` serves it already" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"The physics of {name} cannot be served: {cause}.") from None
    listener.listen()
    listener.settimeout(_FRAME_PERIOD)
    return listener


def _answer_requests(connection: socket.socket, actuators: SimulatedActuators, on_frame: Callable[[], bool]) -> bool:
    """Simulate the arm for the dVRK software on the socket `connection`, until that software disconnects.

    This first sends the arm's limits and its tool's type. It then answers each message of efforts with the new state of
    `actuators`. The function `on_frame` is called 25 times a second.

    Return True when the dVRK disconnects, or False as soon as `on_frame` returns False.
    """
    connection.send(GREETING.pack(VERSION, PERIOD, *actuators.limits.flat, actuators.tool_chip.encode()))
    connection.settimeout(_FRAME_PERIOD)
    frame_due = 0.0
    while True:
        with suppress(TimeoutError):
            request = connection.recv(REQUEST.size + 1)
            if len(request) != REQUEST.size:
                return True
            powered, *effort = REQUEST.unpack(request)
            is_finite = math.isfinite(sum(effort))  # nan_to_num would take a third of each cycle
            readings = actuators.step(bool(powered), np.array(effort) if is_finite else np.nan_to_num(effort))
            connection.send(REPLY.pack(*readings.ravel().tolist(), actuators.clutch_or_gripper))
        if time.monotonic() >= frame_due:
            frame_due = time.monotonic() + _FRAME_PERIOD
            if not on_frame():
                return False
