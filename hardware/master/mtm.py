"""The commands to a master that is a dVRK's MTM, which all go through a guard process."""

from contextlib import ExitStack

import numpy as np

from ...common.errors import InputError, PsmlabError, SafetyStop
from ...teleoperation import MasterCommand, MasterState
from ..client import approach
from ..client.guard import Guard
from ..client.handle import HandleCommand, HandleMode
from ..client.host import Host
from ..client.remote_arm import RemoteArm
from ..transports.ending import COMMANDS, COMPENSATION, ROUND_DURATION, USE_COMPENSATION, WRENCH, LastPosition
from .device import Device

_ROUND_TRIPS = 20
"""How many times the round trip to the arm is measured."""


class MasterMtm:
    """An MTM that is the master of a teleoperation. Creating this object connects to it, and starts its guard.

    Args:
        device: The MTM as a source of poses, which is connected.
        host: What starts the guard.
        timeout: The longest time for which this process, the guard or the arm may be silent, in seconds.
        cleanup: The exit stack whose closing is to leave the arm safe.
    """

    def __init__(self, device: Device, host: Host, timeout: float, cleanup: ExitStack) -> None:
        self._device = device
        self._timeout = timeout
        self.remote = remote = RemoteArm(device.address, transport=device.transport)
        """The arm's operating state and joints."""
        remote.ending.is_master = True
        remote.connect()
        remote.prepare_commands([*COMMANDS, USE_COMPENSATION, WRENCH, "unlock_orientation"])
        self.guard = Guard(device.address, 0.0, timeout, host, remote.clock, timeout)
        """The guard, which sends the arm every command of the run."""
        self._is_homing = self._is_streaming = False
        cleanup.callback(self._leave_safe)
        self._watches_compensation = False
        self._mode: HandleMode | None = None
        self._aligning_at = np.zeros(3)
        self._sent_at = -np.inf
        self.guard.wait_until_ready()

    def refuse_if_busy(self) -> None:
        """Raise `InputError` if another program is moving the arm."""
        if self.remote.state.is_busy:
            raise InputError(f"{self.remote.name} is busy, so another program is moving it. Stop that, and run again.")

    def make_ready(self, for_force: bool) -> None:
        """Home the arm if it needs that, and turn its gravity compensation on.

        Raise `InputError` if the arm reports that it has none. If it cannot report that, as before dVRK 2.4, this is
        raised only `for_force`, which says that force feedback is wanted.
        """
        remote = self.remote
        self.refuse_if_busy()
        self._is_homing = True
        approach.power_and_home(remote)
        self._is_homing = False
        remote.may_be_busy = True  # it is busy while it aligns
        self._watches_compensation = for_force or remote.transport.has_publisher(COMPENSATION)
        for _ in range(4):
            remote.send(USE_COMPENSATION, True)
            if not self._watches_compensation or remote.wait_for(lambda: remote.compensates_gravity, 0.5):
                remote.listen_only_for_a_stream(watch_compensation=True)
                return
        raise InputError(
            f"{remote.name} reports no gravity compensation on {COMPENSATION}, so it could fall when its handle is "
            "freed. Give the dVRK a gravity compensation file for this arm. Force feedback also needs dVRK 2.4."
        )

    def round_trip(self) -> float:
        """Return the time that nine in ten commands take at most to reach the arm and be confirmed, in seconds."""
        remote, clock = self.remote, self.remote.clock
        answers: list[float] = []
        remote.transport.subscribe("orientation_locked", lambda _: answers.append(clock.monotonic()))
        clock.sleep(10 * ROUND_DURATION)  # for the subscription to connect, and for any old answer to arrive
        seconds = []
        for _ in range(_ROUND_TRIPS):
            answers.clear()
            sent_at = clock.monotonic()
            remote.send("unlock_orientation")  # this does nothing to an arm that is not locked, but it is confirmed
            if not remote.wait_for(lambda: bool(answers), 1.0):
                raise PsmlabError(f"{remote.name} does not confirm commands, so the delay to it cannot be measured.")
            seconds.append(answers[0] - sent_at)
        return float(np.quantile(seconds, 0.9))

    def check(self) -> float:
        """Return the age of the arm's pose in seconds, or raise `SafetyStop` if the arm is not fit to go on."""
        remote = self.remote
        remote.taken_over = False  # a move that teleoperation cuts short is reported as another program's would be
        remote.check_health()
        if self._watches_compensation and not remote.compensates_gravity:
            raise SafetyStop(
                f"Something has turned the gravity compensation of {remote.name} off. Stop any other program that "
                "uses the arm, and run again."
            )
        if (age := remote.age(self._device.stamp)) > self._timeout:
            raise SafetyStop(
                f"Stale state: the newest pose from {remote.name} is {age * 1e3:.0f} ms old. Check the load on this "
                "computer, and the network connection to the dVRK."
            )
        return age

    def send(self, command: MasterCommand, state: MasterState, with_force: bool) -> None:
        """Pass one tick's `command` to the guard, for an arm in this `state`. The force is zero unless `with_force`."""
        if command.aligning:
            if self._mode != HandleMode.ALIGN:
                self._aligning_at = state.pose[:3, 3]
            mode, rotation, vector = HandleMode.ALIGN, command.rotation, self._aligning_at
        elif command.following:
            mode, rotation, vector = HandleMode.FREE, state.pose[:3, :3], command.force if with_force else np.zeros(3)
        else:
            mode, rotation, vector = HandleMode.LOCK, command.rotation, np.zeros(3)
        now = self.remote.clock.monotonic()
        if with_force or mode != self._mode or now - self._sent_at > ROUND_DURATION / 2:
            self._mode, self._sent_at, self._is_streaming = mode, now, True
            self.guard.beat_with_handle(HandleCommand(self.remote.clock.time(), mode, rotation, vector))

    def _leave_safe(self) -> None:
        """End whatever psmlab has started on the arm, and then the guard."""
        if self._is_streaming:
            self.guard.end_stream(self.remote, LastPosition())
            return
        self.guard.dismiss()
        if self._is_homing:
            approach.stop_homing(self.remote)
