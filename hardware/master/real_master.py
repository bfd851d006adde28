"""One or two real devices as the master of a teleoperation, which they pace to real time."""

import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from statistics import median
from typing import Any

from ...common.errors import InputError, PsmlabError
from ...models import load_arm
from ...sim import Experiment
from ...teleoperation import Master, MasterCommand, MasterState, PairSettings
from ..client.backend import short_gc_pauses
from ..client.confirmation import MTM_HOMING_WARNING, ask_on_terminal
from ..client.guard import HEARTBEAT_TIMEOUT
from ..client.host import Host
from ..client.state_age import StateAgeLimit
from ..transports import Address, wait_for
from . import feedback
from .device import Device, Pedals
from .mtm import MasterMtm

WARM_UP_SECONDS = 0.2
"""The time at the start of a run that is not paced, and in which the master is ignored and is sent nothing.

The loop compiles its code, the log is begun and the view is first drawn in that time, and each of those stalls it.
"""
TIMEOUT_WITHOUT_FORCE = 0.5
"""The longest time for which a master, psmlab or its guard may be silent when no force is fed back, in seconds."""
_MOST_BEHIND = 0.05
"""How far the simulation may fall behind the clock, in seconds. Any more is dropped, and is not made up."""


class RealMaster(Master):
    """One or two real masters for `teleoperate`, reached through their CRTK topics, with the pedals of their console.

    A dVRK's MTM gets what the dVRK's own teleoperation sends it: it is aligned with its tool, freed under gravity
    compensation, locked in orientation by the clutch, and held at the end. Any other device needs only the topic
    `measured_cp`, and is sent nothing. The run keeps real time, and stops if a master's data are stale or invalid.

    Args:
        names: The ROS name of each master, such as "MTMR". A second one drives a scene's second PSM.
        duration: The length of the run, in seconds.
        force_feedback: Whether an MTM gets the law's force. The teleoperation must then state `max_force` and
            `max_force_rate`, and its law must not be unstable at the delay that is measured.
        console: The ROS namespace of the pedals. By default it is "console", beside the first master.
        transport: "dds" for ROS 2 with no ROS installed, or "crtk" for ROS 1 or 2 through the lab's workspace.
        domain: The ROS 2 domain ID. By default it is the environment variable ROS_DOMAIN_ID, or else 0.
        ros_python: The Python interpreter of the lab's ROS workspace, for the transport "crtk".
        confirm: A function that gets a description of what an MTM is about to do, and returns whether to go ahead. By
            default it asks on the terminal.
        host: What provides the transport and the guard process. Tests give a simulated machine here.

    Raises:
        InputError: A name is not a ROS name, there are not one or two different ones, or the duration is invalid.
    """

    real_time = True
    """Whether `read` keeps real time, which it does."""

    def __init__(
        self,
        *names: str,
        duration: float = 300.0,
        force_feedback: bool = False,
        console: str | None = None,
        transport: str = "dds",
        domain: int | None = None,
        ros_python: str | None = None,
        confirm: Callable[[str], bool] = ask_on_terminal,
        host: Host | None = None,
    ) -> None:
        self._addresses = [Address(name, transport, domain, ros_python) for name in names]
        self.names = [name.strip("/") for name in names]
        if not 1 <= len(set(self.names)) == len(names) <= 2:
            raise InputError(f"Give one real master or two different ones, such as MTMR and MTML; got {list(names)}.")
        if not WARM_UP_SECONDS < duration < math.inf:
            raise InputError(f"The duration must be finite and over {WARM_UP_SECONDS:g} s; got {duration:g}.")
        self.duration = duration
        self._force_feedback = self.feels_force = force_feedback
        self._console = Address(console or f"{self.names[0].rpartition('/')[0]}/console").name.strip("/")
        self._confirm = confirm
        self._host = host or Host()
        self._cleanup = ExitStack()
        self._mtms: list[MasterMtm] = []
        self._latencies = array("d")  # from each new pose's stamp until the tool's reference has been set from it
        self._details: dict[str, Any] = {
            "kind": "real",
            "transport": transport,
            "domain": domain,
            "force_feedback": force_feedback,
        }

    def prepare(self, settings: PairSettings, tools: Sequence[Experiment]) -> None:
        """Connect to the masters, ask for confirmation, home any MTM that needs it, and judge any force feedback.

        Args:
            settings: The law, the scale, the channel and the caps.
            tools: The experiment of each master's PSM.

        Raises:
            InputError: An MTM is busy or has no gravity compensation, or force feedback is refused.
            PsmlabError: A master cannot be reached or fails to home, or the run is not confirmed.
        """
        if self._force_feedback:
            feedback.check_caps(settings)
        self._timeout = HEARTBEAT_TIMEOUT if self._force_feedback else TIMEOUT_WITHOUT_FORCE
        self._connect()
        if self._mtms and not self._confirm(self._describe_plan(settings)):
            raise PsmlabError(
                "Not confirmed, so nothing has moved. To let the master move, run again and answer y, or add --yes."
            )
        self._pedals.check()
        for mtm in self._mtms:
            mtm.make_ready(self._force_feedback)
        self._age_limits: list[StateAgeLimit] = []
        if self._force_feedback:
            self._allow_force(settings, tools)
        self._catch_up()
        for device in self._devices:
            device.rely_on_present_topics()
        self._states = [state._replace(present=False) for state in self._newest_states()]

    def start(self, dt: float) -> None:
        """Prepare for the first tick.

        Args:
            dt: The control period, in seconds.
        """
        self._dt = dt
        self._began_at: float | None = None  # the time on the clock at which the run's time was zero
        self._details["seconds_lost"] = 0.0
        self._stamp = self._sent_stamp = 0.0

    def read(self, t: float) -> Sequence[MasterState]:
        """Wait until the tick's time has come, and return the newest state of each master.

        Args:
            t: The tick's time, in seconds from the start of the run.

        Returns:
            A state for each of the `names`.

        Raises:
            SafetyStop: A state is stale or invalid, an MTM is not fit to go on, or this process has stalled.
        """
        if t < WARM_UP_SECONDS:
            return self._states
        lateness = self._wait_until(t)
        for mtm in self._mtms:  # if this process has stalled, the masters only seem to be at fault
            mtm.guard.check_for_stall()
        if lateness > _MOST_BEHIND and not self._mtms:
            self._catch_up()
        self._pedals.check()
        for number, mtm in enumerate(self._mtms):
            age = mtm.check()
            if self._force_feedback:
                mtm.remote.transport.check()
                self._age_limits[number].check(age + lateness, self._dt)
        self._stamp = self._devices[0].stamp
        self._states = [self._pedals.added_to(state) for state in self._newest_states()]
        return self._states

    def send(self, commands: Sequence[MasterCommand]) -> None:
        """Send each MTM what teleoperation asks of it.

        Args:
            commands: A command for each of the `names`.

        Raises:
            SafetyStop: A guard has ended or stalled, or this process has stalled.
        """
        if self._began_at is None:
            return
        for number, mtm in enumerate(self._mtms):
            mtm.send(commands[number], self._states[number], self._force_feedback)
        if self._stamp != self._sent_stamp:
            self._sent_stamp = self._stamp
            self._latencies.append(self._clock.time() - self._stamp)

    def stop(self) -> None:
        """Hold each MTM, with no force and with its gravity compensation on, and close the connections."""
        for mtm in self._mtms:  # so that the second does not wait until the first has been stopped
            mtm.guard.release()
        self._mtms = []
        self._cleanup.close()
        if self._latencies:
            self._details["median_latency"] = median(self._latencies)
            del self._latencies[:]

    def settings(self) -> dict[str, Any]:
        """Return the plain values that describe the masters in run.json. The run adds what it measures to them."""
        return self._details

    def _newest_states(self) -> list[MasterState]:
        """Return each master's newest state without the pedals, or raise `SafetyStop` if one is stale or invalid."""
        states = [device.state(self._timeout) for device in self._devices]
        for number, mtm in enumerate(self._mtms):  # the joints are only logged, so their age stops nothing
            states[number] = states[number]._replace(joints=mtm.remote.measured(math.inf)[2])
        return states

    def _connect(self) -> None:
        """Connect to each master and to the console, and start a guard for each MTM. This sends no command."""
        transports = [self._cleanup.enter_context(closing(self._host.open(each))) for each in self._addresses]
        self._devices = [Device(*both) for both in zip(self._addresses, transports, strict=True)]
        self._clock = transports[0].clock
        self._pedals = Pedals(self._console, transports[0])
        for device in self._devices:
            device.connect()
            if self._force_feedback and not device.is_mtm:
                raise InputError(
                    f"{device.address.name} is not a dVRK's MTM, and psmlab sends no other device any command. "
                    "Run it without force feedback."
                )
        if len({device.is_mtm for device in self._devices}) > 1:
            raise InputError(f"Only one of {' and '.join(self.names)} is a dVRK's MTM. Give two MTMs, or two others.")
        self.can_align = self._devices[0].is_mtm
        for device in self._devices if self.can_align else ():
            self._mtms.append(MasterMtm(device, self._host, self._timeout, self._cleanup))
            self._mtms[-1].refuse_if_busy()
        if self.can_align:
            self.models = {
                name: load_arm(address.built_in_model)
                for name, address in zip(self.names, self._addresses, strict=True)
            }
        self._pedals.look()
        self._pedals.check()
        self._details["console"] = self._console if self._pedals.exists else None
        self._details["devices"] = {
            name: {"is_mtm": device.is_mtm, "state_rate": device.rate}
            for name, device in zip(self.names, self._devices, strict=True)
        }

    def _describe_plan(self, settings: PairSettings) -> str:
        """Return the text that tells the user what the MTMs are about to do, before they confirm the run."""
        remotes = [mtm.remote for mtm in self._mtms]
        states = " ".join(f"{remote.name} is {remote.state.state}." for remote in remotes)
        force = "with no force on the hand"
        if self._force_feedback:
            force = (
                f"and PUSH THE HAND with up to {settings.max_force:g} N, changing by up to "
                f"{settings.max_force_rate:g} N/s, unless the law is unstable at the measured delay"
            )
        pedals = f"The pedals are those of {self._console}, which must report that the operator is present."
        if not self._pedals.exists:
            pedals = f"Nothing publishes as {self._console}, so there is no clutch."
        return (
            f"{states} psmlab will:\n"
            "  1. enable and home each MTM if it needs that, and turn its handle to the simulated tool's orientation;\n"
            f"{'' if all(remote.ready for remote in remotes) else MTM_HOMING_WARNING}"
            f"  2. free it under the dVRK's gravity compensation, {force};\n"
            "     That happens once the handle is aligned, and has been pinched or twisted. The turn of step 1 can "
            "count as the twist, so keep your hand on the handle;\n"
            f"  3. hold it, after {self.duration:g} s or when you stop the run.\n"
            f"{pedals}\n"
            "Turn the dVRK's own teleoperation off, and keep the emergency stop in hand."
        )

    def _allow_force(self, settings: PairSettings, tools: Sequence[Experiment]) -> None:
        """Measure the delay to each MTM, and give its guard the caps; or raise `InputError` if the law is unstable."""
        for number, mtm in enumerate(self._mtms):
            round_trip = mtm.round_trip()
            delay = round_trip + 1 / mtm.remote.state_rate + tools[number].dt
            longest = feedback.longest_safe_delay(
                settings, tools[number], self._addresses[number].built_in_model, delay
            )
            self._details["devices"][self.names[number]] |= {"delay": delay, "longest_delay": longest}
            self._age_limits.append(StateAgeLimit({"delay": delay, "delay_margin": longest - delay}, round_trip))
        for mtm in self._mtms:
            mtm.guard.allow_force(settings.max_force, settings.max_force_rate)

    def _catch_up(self) -> None:
        """Give the transports time to deliver the messages that queued up while this process was busy."""
        wait_for(lambda: all(device.silence < self._timeout / 2 for device in self._devices), 0.5, self._clock)
        for mtm in self._mtms:
            mtm.remote.catch_up(self._timeout / 2)

    def _wait_until(self, t: float) -> float:
        """Wait until the run's time `t` has come on the clock, and return how late it is then, in seconds."""
        clock = self._clock
        if self._began_at is None:
            self._cleanup.enter_context(short_gc_pauses())
            self._catch_up()
            self._began_at = clock.monotonic() - t
        clock.sleep(max(0.0, self._began_at + t - clock.monotonic()))
        lateness = max(0.0, clock.monotonic() - self._began_at - t)
        if lateness > _MOST_BEHIND:
            self._began_at += lateness
            self._details["seconds_lost"] += lateness
        return lateness
