"""Answering the dVRK's component, one physics step for each cycle of its PID."""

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
from ...sim.loop.signals import Interrupted, Interruption
from .actuators import SimulatedActuators
from .exchange import GREETING, PERIOD, REPLY, REQUEST, VERSION, socket_address

_FRAME_PERIOD = 0.04
"""Seconds between two calls of `on_frame`."""


def serve_physics(
    name: str,
    actuators: SimulatedActuators,
    *,
    on_status: Callable[[str], None] = lambda text: None,
    on_frame: Callable[[], bool] = lambda: True,
) -> None:
    """Be the controller and the arm of a real dVRK program on this machine, until interrupted.

    The dVRK sets the pace. If it quits, the arm stays as it is until another connects. This opens no connection
    itself, and listens on no network.

    Args:
        name: The arm's name in the dVRK's system file, such as PSM1.
        actuators: The simulated arm.
        on_status: Gets a sentence when the server is ready, and when a dVRK connects or leaves.
        on_frame: Is called 25 times a second, between two steps. Serving ends when it returns False.

    Raises:
        InputError: If the name cannot be an arm's, or is being served already.
    """
    with closing(_listen(name)) as listener, suppress(Interrupted), Interruption(), _real_time_priority():
        gc.freeze()  # a full collection would stall the dVRK's PID
        on_status("ready, and waiting for the dVRK")
        while on_frame():
            try:
                connection, _ = listener.accept()
            except TimeoutError:
                continue
            on_status("the dVRK has connected")
            with connection, suppress(ConnectionError):
                if not _answer(connection, actuators, on_frame):
                    return
            on_status("the dVRK has left; waiting for it to start again")


@contextmanager
def _real_time_priority() -> Iterator[None]:
    """Let this thread go ahead of other programs, if the user may do that, since a real arm waits for none of them.

    Otherwise, on a busy machine, the simulated time falls behind the clock that psmlab's commands follow.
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
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(f"'{name}' cannot be the name of a dVRK arm. Give the one in its system file, such as PSM1.")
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


def _answer(connection: socket.socket, actuators: SimulatedActuators, on_frame: Callable[[], bool]) -> bool:
    """Answer requests until the dVRK leaves. Returns False if `on_frame` asked to stop first."""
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
            connection.send(REPLY.pack(*readings.ravel().tolist(), actuators.clutch_pressed))
        if time.monotonic() >= frame_due:
            frame_due = time.monotonic() + _FRAME_PERIOD
            if not on_frame():
                return False
