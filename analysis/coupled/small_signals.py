"""The linear behaviour of a teleoperation, from small pulses on its simulation without friction or noise.

The law and the PSM's controller are black boxes. The margins are those of the loop that is opened where the law's force
enters the master: a force d that is added there leaves the force S d, where S is the 3x3 sensitivity.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from ...common.arrays import Array, Complex
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...common.jit import Record
from ...controllers.scaling import effective_inertia
from ...sim.loop import Loop
from ...sim.loop.backend import Q
from ...sim.loop.simulated import SimulatedBackend
from ...sim.plant.drives import send_pulse, trim
from ...teleoperation import PairSettings
from ...teleoperation.operator import HAND_POSITION
from ...teleoperation.pair import SimulatedPair
from ..stability.margins import Margins, crossings
from ..stability.probing import MAX_DECAY_TIME
from ..stability.slow_poles import Pole, growing_pole
from .cases import CORNER_HANDS, HARD_CONTACT, Case
from .rig import TO_MASTER_AXES, Rig, advance_to, running

_SETTLING_SECONDS = 0.25
"""The time from the arrival of the first messages to the disturbance, in seconds."""
_IMPULSE = 2e-4
"""The impulse of a pulse on the master, in N s. It moves the handle by about 20 micrometres."""
_TOOL_KICK = 2e-4
"""The speed that a pulse gives each of the PSM's joints, in rad/s, times the mechanism's `joint_scale`."""
_HAND_STEP = 2e-5
"""The step of the hand's goal from which the impedance that it feels is measured, in m."""
_DIED_AWAY, _GROWN = 1e-3, 30.0
"""The factors by which a response must fall to count as stable at once, or rise to count as unstable at once."""
_SLOWEST_DECAY = 0.98
"""The largest ratio of a stable response's size in the last third of the longest run to that in the third before."""
_STILL = 2e-9
"""The motion, in m or rad, below which an arm counts as still."""
_RUNAWAY = 0.1
"""The travel of the master, or of the tool at the scale of the hand, from which it has run away, in m."""
_SPECTRUM_SECONDS = 40.0
"""The length to which a response is padded for its Fourier transform, in seconds."""
_HERTZ = np.geomspace(0.05, 200.0, 700)
"""The frequencies at which a response is evaluated, before they are rounded to those of its transform."""
Disturbance = Callable[[SimulatedPair], None]


class Transient(NamedTuple):
    """The signals of a teleoperation on each tick from a disturbance on. Vectors are along the PSM's base axes."""

    handle: Array
    """The handle's (n, 3) position, in m."""
    force: Array
    """The law's (n, 3) force on the hand, in N."""
    tool: Array
    """The PSM's (n, 7) joint positions, divided by the mechanism's `joint_scale`."""

    def minus(self, other: "Transient") -> "Transient":
        """Return the difference from an `other` transient, which is at least as long."""
        return Transient(*(own - theirs[: len(own)] for own, theirs in zip(self, other, strict=True)))


class Instability(NamedTuple):
    """The finding that a teleoperation without friction is unstable with one hand and tissue."""

    case: Case
    """The hand and the tissue."""
    how: str
    """What a small disturbance does, such as "grows"."""
    rate: float
    """A rough growth rate of the disturbance, in 1/s."""
    transient: Transient | None = None
    """The response to that disturbance, if it shows the instability."""

    def describe(self) -> str:
        """Return a clause that says where and how the teleoperation is unstable."""
        return f"{self.case.describe()}, and with no friction to hide it, a small disturbance {self.how}"


class _RanAwayError(PsmlabError):
    """The force on the hand has reached its cap, or an arm has left the pose at which it should rest."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"A small disturbance of the teleoperation ran away after {seconds:.3g} s.")
        self.seconds = seconds
        """The time from the start of the run at which that happened, in seconds."""

    def instability(self, case: Case) -> Instability:
        """Return the finding that `case` is unstable in this way."""
        how = "grows until the force on the hand or the motion meets a limit"
        return Instability(case, how, math.log(_RUNAWAY / _HAND_STEP) / self.seconds)


class CoupledProbe:
    """A teleoperation at rest with one hand and one tissue, ready to be disturbed.

    The channel has its longest delay all the time, and loses nothing. The rate of the force is not capped.

    Args:
        rig: The PSM, the law and the MTM.
        case: The hand and the tissue.
    """

    def __init__(self, rig: Rig, case: Case) -> None:
        self.case = case
        """The hand and the tissue."""
        self._dt = dt = rig.experiment.dt
        self._start = round((_SETTLING_SECONDS + 2 * rig.delay) / dt)
        self._window = round((0.5 + 2 * rig.delay) / dt)
        self._longest = round((MAX_DECAY_TIME + 24 * rig.delay) / dt)
        steady = rig.with_delay(rig.delay)
        steady = replace(steady, settings=replace(steady.settings, max_force_rate=PairSettings.max_force_rate))
        seconds = (self._start + self._longest + self._window) * dt
        self._plan = steady.held_still(case.hand, rig.tissue_at_tool(case.tissue), seconds, friction=False)
        self._decay_ticks = self._longest
        self._undisturbed: Transient | None = None

    @cached_property
    def instability(self) -> Instability | None:
        """How the loop is unstable, or None if a pulse on both arms at once dies away."""

        def pulse_both(pair: SimulatedPair) -> None:
            self._pulse_master(pair, np.array([0.6, -0.5, 0.62]))
            arm, q = pair.tool.experiment.plant, pair.tool.path.q[0]
            effort = effective_inertia(arm, q) * arm.mechanism.joint_scale * _TOOL_KICK / self._dt
            send_pulse(_drives_of_tool(pair), effort, with_command=False)

        try:
            transient = self._respond(pulse_both, self._longest, lambda so_far: self._trend(so_far) is not None)
        except _RanAwayError as runaway:
            return runaway.instability(self.case)
        self._decay_ticks = len(transient.handle)
        how = self._trend(transient)
        before, last = (_sizes(transient, part) for part in _last_two_thirds(self._decay_ticks))
        if how is None:
            lasts = (last > _SLOWEST_DECAY * before) & (last > _DIED_AWAY * _sizes(transient, slice(None)) + _STILL)
            how = "" if not lasts.any() else "grows" if (last > 1.1 * before)[lasts].any() else "does not die away"
        rate = math.log(((last + _STILL) / (before + _STILL)).max()) / (self._decay_ticks * self._dt / 3)
        return Instability(self.case, how, rate, transient) if how else None

    def margins(self) -> Margins | Instability:
        """Return the margins at the master's force input, or how the loop is unstable. They have no overshoot."""
        if self.instability:
            return self.instability
        try:
            responses = self._pulse_responses(self._decay_ticks)
            # A fit to short responses may find a pole that is not there, so the longest ones must have it too.
            if self._slow_pole(responses) and (pole := self._slow_pole(self._pulse_responses(self._longest))):
                return Instability(self.case, f"grows slowly, by a pole at +{pole.rate:.2g}/s", pole.rate)
        except _RanAwayError as runaway:
            return runaway.instability(self.case)
        hertz, spectrum = self._spectrum(np.stack([response.force for response in responses], axis=2))
        sensitivity = np.eye(3) + spectrum * self._dt / _IMPULSE
        gain, phase, delay, _, downward = crossings(hertz, sensitivity)
        peak = abs(sensitivity.diagonal(axis1=1, axis2=2)).max()
        margins = Margins(float(gain.min()), float(phase.min()), float(delay.min()), float(peak), math.nan)
        return margins.with_downward(downward.max())

    def felt_impedance(self) -> tuple[Array, Complex]:
        """Return frequencies in Hz, and the impedance that the hand meets along the PSM's z axis at each, in N s/m.

        It is the hand's force on the handle over the handle's velocity. The loop must be stable.
        """

        def step_hand(pair: SimulatedPair) -> None:
            pair.script = pair.script.copy()
            pair.script[self._start :, HAND_POSITION] += _HAND_STEP * TO_MASTER_AXES[:, 2]

        _ = self.instability  # this finds how long a response lasts
        hertz, position = self._spectrum(self._respond(step_hand, self._decay_ticks).handle[:, 2])
        s, hand = 1j * math.tau * hertz, self.case.hand
        goal_over_position = _HAND_STEP / s / (position * self._dt)
        return hertz, np.asarray(hand.stiffness * (goal_over_position - 1) / s - hand.damping - hand.mass * s, complex)

    def _pulse_responses(self, ticks: int) -> list[Transient]:
        """Return the responses to a pulse on the master along each axis, for this number of `ticks`."""
        return [self._respond(partial(self._pulse_master, direction=axis), ticks) for axis in np.eye(3)]

    def _slow_pole(self, responses: list[Transient]) -> Pole | None:
        """Return a pole that grows too slowly to be seen in the `responses` directly, or None if there is none."""
        return growing_pole([np.pad(np.c_[each.tool, each.handle], ((0, 0), (0, 4))) for each in responses], self._dt)

    def _trend(self, transient: Transient) -> str | None:
        """Return "grows" if the response has grown, "" if it has died away, and None if it is too soon to say."""
        ticks, window = len(transient.handle), self._window
        if ticks < 3 * window:
            return None
        first = _sizes(transient, slice(2 * window))
        before, last = (_sizes(transient, slice(ticks - k * window, ticks - (k - 1) * window)) for k in (2, 1))
        if (last > _GROWN * first + _STILL).any():
            return "grows"
        return "" if (last <= np.minimum(_DIED_AWAY * first, before) + _STILL * _DIED_AWAY).all() else None

    def _pulse_master(self, pair: SimulatedPair, direction: Array) -> None:
        """Add a force along `direction`, in the PSM's base axes, to the law's force on the next tick."""
        jacobian = pair.master.experiment.arm.tip_jacobian(pair.master.state.q)[3:]
        force = TO_MASTER_AXES @ direction * _IMPULSE / self._dt
        send_pulse(pair.master_drives, force @ jacobian, with_command=True)

    def _respond(
        self, disturb: Disturbance, ticks: int, is_over: Callable[[Transient], bool] | None = None
    ) -> Transient:
        """Return what a disturbance changes, for `ticks` ticks or until `is_over` says so of the response so far.

        If the loop is not still by itself, as when a controller's model is wrong, an undisturbed run is subtracted.
        """
        with running(self._plan) as (loop, pair):
            self._advance(loop, pair, self._start)
            at_rest = self._signals(pair, 0)
            is_still = max(np.ptp(signal, axis=0).max() for signal in at_rest) < _STILL
            disturb(pair)
            for length in range(self._window, ticks + self._window, self._window) if is_over else [ticks]:
                self._advance(loop, pair, self._start + min(length, ticks))
                baseline = Transient(*(signal[-1:] for signal in at_rest)) if is_still else self._left_alone()
                transient = self._signals(pair, self._start).minus(baseline)
                if is_over and is_over(transient):
                    break
            return transient

    def _left_alone(self) -> Transient:
        """Return the signals of the longest run with no disturbance."""
        if self._undisturbed is None:
            with running(self._plan) as (loop, pair):
                self._advance(loop, pair, self._start + self._longest)
                self._undisturbed = self._signals(pair, self._start)
        return self._undisturbed

    def _advance(self, loop: Loop, pair: SimulatedPair, ticks: int) -> None:
        """Run `loop` until it has measured `ticks` ticks.

        Raises:
            _RanAwayError: The loop has left the range in which it is linear.
            InputError: The law or the controller has returned something invalid before that.
        """
        first, stop = loop.count, None
        try:
            if not first:
                loop.start(placed=lambda: trim(_drives_of_tool(pair)))  # so that a servo does not sag under gravity
            advance_to(loop, ticks)
        except SafetyStop as error:
            stop = error
        if loop.count > first:
            start, latest = self._signals(pair, 0, 1), self._signals(pair, first, loop.count - bool(stop))
            fingertips = pair.tool.experiment.plant.fingertips
            tool_travel = np.linalg.norm(fingertips(pair.tool.path.q[loop.count - 1]) - fingertips(pair.tool.path.q[0]))
            is_near = abs(latest.handle - start.handle).max(axis=1) < _RUNAWAY
            is_linear = is_near & (np.linalg.norm(latest.force, axis=1) < 0.999 * pair.settings.max_force)
            if not (is_linear.all() and tool_travel < _RUNAWAY * pair.settings.scale):
                raise _RanAwayError(self._dt * (first + 1 + np.append(is_linear, False).argmin()))
        if stop:
            raise InputError(str(stop))

    def _signals(self, pair: SimulatedPair, first: int, end: int | None = None) -> Transient:
        """Return the signals from the tick `first` up to the tick `end`, which by default is the next one to run."""
        end = pair.tool.count if end is None else end
        logged = pair.signals_at(self._dt * np.arange(first, end, dtype=float))
        joints = pair.tool.rows[first:end, Q] / pair.tool.experiment.arm.mechanism.joint_scale
        return Transient(logged["master_position"], logged["feedback_force"], joints)

    def _spectrum(self, signal: Array) -> tuple[Array, Complex]:
        """Return frequencies in Hz, and the Fourier transform of a `signal` that stays at its last value."""
        length = max(round(_SPECTRUM_SECONDS / self._dt), len(signal))
        bins = np.unique(np.rint(_HERTZ[0.4 / self._dt > _HERTZ] * length * self._dt).astype(int))
        changes = np.fft.rfft(np.diff(signal, axis=0, prepend=0.0), length, axis=0)[bins]
        return bins / (length * self._dt), (changes.T / (1 - np.exp(-1j * math.tau * bins / length))).T


def instability_in_stiffer_contact(rig: Rig, factor: float) -> Instability | None:
    """Return the first instability with a corner hand in a hard contact that is `factor` times as stiff, if any.

    This is a gain margin for a loop that the law closes at the tool alone, which the master's margins barely show.
    """
    stiffer = rig.with_stiffer_arm(factor)
    found = (CoupledProbe(stiffer, Case(hand, HARD_CONTACT)).instability for hand in CORNER_HANDS)
    return next(filter(None, found), None)


def _drives_of_tool(pair: SimulatedPair) -> Record:
    """Return the drives of the pair's simulated PSM."""
    return cast(SimulatedBackend, pair.tool.backend).simulated_arm.drives


def _sizes(transient: Transient, part: slice) -> Array:
    """Return the peak-to-peak motion of the handle and of the PSM in a `part` of a transient's ticks."""
    return np.array([np.ptp(signal[part], axis=0).max() for signal in (transient.handle, transient.tool)])


def _last_two_thirds(ticks: int) -> tuple[slice, slice]:
    """Return the second and the last third of this number of `ticks`."""
    return slice(ticks // 3, 2 * ticks // 3), slice(2 * ticks // 3, ticks)
