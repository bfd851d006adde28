"""The transient responses of a control loop to small pulses and steps, for a controller that is not random."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.jit import kernel
from ...sim.compiled.batched_loop import Batching
from ...sim.loop.backend import COMMAND, DQ, Q
from ...sim.loop.simulated import COMMANDED
from ...sim.plant.drives import send_pulse
from .lockstep import Loops, divergence, in_lockstep
from .probing import MAX_DECAY_TIME, Probe, Unstable

STEP_SIZE = 1e-4
"""The size of the test step in each joint's reference position, in rad (units of 0.1 m for the insertion).

The step is so small that any smooth control law responds to it linearly.
"""
PULSE_SPEED = 1e-3
"""The speed that an effort pulse gives each joint, in rad/s (units of 0.1 m/s for the insertion).

The pulse is small, so that any smooth control law acts linearly.
"""
_CHUNK_SECONDS = 0.2
"""The simulated time between two checks of whether a response has died away or diverged, in seconds."""
_DIVERGED_SPEED = 0.1
"""The joint speed above which the response to a test pulse or step counts as diverged.

The unit is rad/s, or 0.1 m/s for the insertion. The value is 100 times the speed that a test pulse gives a joint.
"""
_DECAYED_FRACTION = 0.1
"""The fraction of its peak joint speed below which a test response must be when simulation time runs out.

A response to a test pulse or step that is still moving then counts as stable if it is below this fraction. Otherwise it
counts as unstable.
"""
_NEGLIGIBLE_FRACTION = 1e-11
"""The fraction of its peak speed below which a transient response has vanished completely.

A response that is being recorded to look for slowly growing modes is cut short once it is this small.
"""
_RESPONSE_COLUMNS = np.concatenate([columns.start + np.arange(7) for columns in (Q, DQ, COMMAND, COMMANDED)])
"""The 28 columns of the control loop's log that fill the fields of a `TransientResponse`, in the fields' order."""


@dataclass(frozen=True)
class TransientResponse:
    """A loop's transient response to a pulse or a step, as the difference from the undisturbed loop.

    Every field has shape (ticks, 7), and starts on the tick of the pulse or the step.
    """

    q: Array
    """The (ticks, 7) change in the joint positions that a test pulse or step causes, in rad (m for the insertion)."""
    dq: Array
    """The (ticks, 7) change in the joint velocities that a test pulse or step causes.

    The unit is rad/s (m/s for the insertion).
    """
    command: Array
    """The (ticks, 7) change in the controller's output that a test pulse or step causes.

    The output is joint efforts for an effort controller, and joint positions for a position controller.
    """
    commanded_effort: Array
    """The (ticks, 7) change that a test pulse or step causes in the efforts asked of the motor amplifiers.

    The unit is N m (N for the insertion).
    """


class Excitation(NamedTuple):
    """The input of one test of a control loop, and the rule for when its response has died away."""

    tolerance: float
    """The response has died away once its joint speeds stay below this fraction of their peak for `_CHUNK_SECONDS`."""
    pulse: Array | None = None
    """The (7,) size of an effort pulse that lasts one control period, as multiples of `pulse_efforts`, or None."""
    step: Array | None = None
    """The (7,) jump of the reference positions, as multiples of `STEP_SIZE`, or None."""
    tail: float = 0.0
    """The time, in seconds, before which the far stricter `_NEGLIGIBLE_FRACTION` applies in place of `tolerance`."""


def step_sizes(probe: Probe) -> Array:
    """Return the (7,) sizes of the test steps in the probe's loop, in rad (m for the insertion)."""
    return STEP_SIZE * probe.mechanism.joint_scale


def pulse_efforts(probe: Probe) -> Array:
    """Return the (7,) efforts that give each joint the speed `PULSE_SPEED` in one period of the probe's loop."""
    return np.asarray(PULSE_SPEED * probe.mechanism.joint_scale * probe.inertia / probe.dt)


def transient_responses(
    probes: Sequence[Probe], excitations: Sequence[Excitation], batching: Batching, seconds: float = MAX_DECAY_TIME
) -> list[list[TransientResponse] | Unstable]:
    """Apply each of the `excitations` to its own copy of each probe's loop, for at most `seconds`.

    `batching` says what the controller can do, if it is written in Python.

    Returns:
        For each probe, the response to each excitation; or an `Unstable` if one diverged, or did not die away in time.
    """
    copies = 1 + len(excitations)

    def test(group: Sequence[Probe], loops: Loops) -> list[list[TransientResponse] | Unstable]:
        recordings = [_Recording(probe, excitations, loops, k * copies) for k, probe in enumerate(group)]
        dt = group[0].dt
        while unfinished := [recording for recording in recordings if recording.active]:
            needed = [index for recording in unfinished for index in recording.needed_loops()]
            log = loops.advance(max(2, round(_CHUNK_SECONDS / dt)), needed)
            stopped = loops.stopped()
            for recording in unfinished:
                if unstable := divergence(recording.probe, stopped, recording.needed_loops()):
                    recording.fail(unstable)
                else:
                    recording.add(log, (loops.count - 1) * dt, is_last=loops.count > round(seconds / dt))
        return [recording.result() for recording in recordings]

    return in_lockstep(probes, copies, seconds, batching, test)


class _Recording:
    """The responses of one probe's loops to the `excitations`, which the constructor applies to those `loops`.

    The loop with the index `first` is left undisturbed, and the loops after it get the excitations in order. The
    undisturbed loop is subtracted from the others, since a law with internal state need not start in equilibrium.

    Attributes:
        active: The indices of the excitations whose responses have not died away yet.
    """

    def __init__(self, probe: Probe, excitations: Sequence[Excitation], loops: Loops, first: int) -> None:
        self.probe = probe
        self.active = list(range(len(excitations)))
        self._excitations = excitations
        self._first = first
        self._chunks: list[list[Array]] = [[] for _ in excitations]
        self._peaks = [0.0] * len(excitations)
        self._unstable: Unstable | None = None
        for index, excitation in enumerate(excitations, first + 1):
            if excitation.pulse is not None:
                send_pulse(loops.drives(index), excitation.pulse * pulse_efforts(probe), not probe.positions)
            if excitation.step is not None:
                loops.move_reference(index, probe.point.q + excitation.step * step_sizes(probe))

    def needed_loops(self) -> list[int]:
        """Return the indices of the loops that must go on running: the undisturbed one, and then the `active` ones."""
        return [self._first, *(self._first + 1 + k for k in self.active)]

    def add(self, log: Array, t: float, is_last: bool) -> None:
        """Take the responses from the (ticks, loops, columns) `log`, which ends at time `t`, and see which are over.

        `is_last` says that the time for the test has run out.
        """
        chunks, speeds = np.empty((len(self.active), len(log), 28)), np.zeros((len(self.active), 7))
        _subtract_undisturbed(log, np.array(self.needed_loops()), chunks, speeds)
        speeds /= self.probe.mechanism.joint_scale
        for k, chunk, speed, latest in zip(self.active[:], chunks, speeds, speeds.max(axis=1).tolist(), strict=True):
            excitation = self._excitations[k]
            self._chunks[k].append(chunk)
            self._peaks[k] = peak = max(latest, self._peaks[k])
            tolerance = excitation.tolerance if t >= excitation.tail - self.probe.dt / 2 else _NEGLIGIBLE_FRACTION
            has_died_away = len(self._chunks[k]) > 1 and latest <= tolerance * peak
            if has_died_away or (is_last and latest < _DECAYED_FRACTION * peak):
                self.active.remove(k)
            elif is_last or latest > _DIVERGED_SPEED:
                self.fail(self.probe.unstable(int(speed.argmax()), t))
                return

    def fail(self, unstable: Unstable) -> None:
        """End the test, with the finding `unstable` as its result."""
        self._unstable = unstable
        self.active = []

    def result(self) -> list[TransientResponse] | Unstable:
        """Return the response to each excitation, or the finding that the loop is unstable."""
        if self._unstable:
            return self._unstable
        logs = map(np.concatenate, self._chunks)
        return [TransientResponse(log[:, :7], log[:, 7:14], log[:, 14:21], log[:, 21:]) for log in logs]


@kernel
def _subtract_undisturbed(log: Array, loops: Any, responses: Array, speeds: Array) -> None:
    """Write how the `loops` after the first differ from the first, in the (ticks, all loops, columns) `log`.

    `responses` is (later loops, ticks, 28), and gets the `_RESPONSE_COLUMNS`. `speeds` is (later loops, 7), starts at
    zero, and gets the peak of each joint's speed.
    """
    for tick in range(len(log)):
        for k in range(len(responses)):
            for n, column in enumerate(_RESPONSE_COLUMNS):
                responses[k, tick, n] = log[tick, loops[k + 1], column] - log[tick, loops[0], column]
            for j in range(7):
                speeds[k, j] = max(speeds[k, j], abs(responses[k, tick, 7 + j]))
