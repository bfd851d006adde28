"""Measuring a control loop whose controller is random, as a sampling controller is.

The response to a small pulse would drown in such a controller's own noise. So each joint is instead disturbed by a
periodic sum of sines (a multisine), which is far stronger than the noise at its own frequencies. The sensitivity at
those frequencies is the ratio of the effort that reaches the amplifiers to the disturbance. The results describe the
loop's mean behaviour. See Pintelon and Schoukens, "System Identification: A Frequency Domain Approach", chapter 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Complex
from ...sim.compiled.batched_loop import Batching
from ...sim.loop.backend import COMMAND, DQ, Q
from ...sim.loop.oscillation import oscillations
from ...sim.loop.simulated import COMMANDED
from ...sim.plant.drives import send_pulse
from .lockstep import Loops, divergence, in_lockstep
from .probing import MAX_DECAY_TIME, Probe, Unstable
from .transients import TransientResponse, pulse_efforts

_PERIOD = 4.0
"""The period of the multisine, in seconds. Its frequencies are multiples of the inverse of this."""
_LINES = 60
"""The largest number of sines in the multisine. They are evenly spaced on a logarithmic scale, where they can be."""
_LINE_ACCELERATION = 0.2
"""The least amplitude of each sine, as the acceleration that it would give a free joint, in rad/s^2 (0.1 m/s^2)."""
_LINE_TO_NOISE = 1.5
"""The least amplitude of each sine, as a multiple of the standard deviation of the noise on the joint's effort."""
_MAX_LINE_FRACTION = 0.02
"""The largest amplitude of each sine, as a fraction of the joint's effort limit, so that the sum does not saturate."""
_STEP_TO_NOISE = 100.0
"""The size of a reference step, as a multiple of the standard deviation of the noise on the joint's position."""
_STEP_RANGE = 0.005, 0.05
"""The smallest and the largest size of a reference step, in rad (units of 0.1 m for the insertion)."""
_PULSE_SIZE = 30.0
"""The size of the pulse with which `settling_motions` disturbs a loop, as a multiple of `pulse_efforts`."""
_MAX_DEVIATION = 0.3
"""The distance from its operating point beyond which a joint has diverged, in rad (0.1 m for the insertion)."""
_SETTLING_SECONDS = 2.0
"""The time for which a loop is left to settle at its start, after the multisine, and after a step or a pulse."""
_LONG_SECONDS = 24.0
"""The time for which an undisturbed loop is watched for an instability that grows slowly, in seconds."""
_GROWTH = 3.0
"""The factor by which the motion must grow, from the second quarter of `_LONG_SECONDS` to the last, to be unstable."""
SLOWEST_GROWTH_SEEN = float(np.log(_GROWTH) / (_LONG_SECONDS / 2))
"""The lowest growth rate of an instability that can be found under a random controller, in 1/s."""


class MeanResponse(NamedTuple):
    """The mean behaviour of a loop under a random controller. The first four fields are as in `PoseResponse`."""

    frequency: Array
    sensitivity: Complex
    """The (frequencies, 7, 7) sensitivity, not yet scaled by the joints' inertia."""
    steps: list[Array]
    pulses: list[TransientResponse]
    """The motion under each joint's multisine, which serves in place of its response to a pulse."""
    uncertainty: float
    """The standard error of a joint's sensitivity that the noise causes, as a fraction, for the worst joint."""


class _Watch:
    """A runner of the `loops` of a `group` of probes, `copies` for each, which notes the probes that prove unstable."""

    def __init__(self, group: Sequence[Probe], loops: Loops, copies: int) -> None:
        self._group = group
        self._loops = loops
        self._copies = copies
        self.unstable: dict[int, Unstable] = {}
        """The first instability of each probe that has one, by the probe's index."""

    def advance(self, ticks: int) -> Array:
        """Run the loops of the probes that are stable so far, and return a (probes, copies, ticks, columns) log."""
        needed = [k for k in range(len(self._group) * self._copies) if k // self._copies not in self.unstable]
        log = self._loops.advance(ticks, needed)
        return log.swapaxes(0, 1).reshape(len(self._group), self._copies, len(log), -1).copy()

    def leave_alone(self, seconds: float) -> Array:
        """Do as `advance` does for so many `seconds`, and note each probe that diverges or keeps oscillating."""
        dt = self._group[0].dt
        log = self.advance(round(seconds / dt))
        t: Array = np.arange(log.shape[2], dtype=np.float64) * dt
        stopped = self._loops.stopped()
        for k, probe in enumerate(self._group):
            if k in self.unstable:
                continue
            findings = (self._instability_in(probe, t, rows[:, Q] - probe.point.q) for rows in log[k])
            indices = range(k * self._copies, (k + 1) * self._copies)
            if found := divergence(probe, stopped, indices) or next(filter(None, findings), None):
                self.unstable[k] = found
        return log

    def _instability_in(self, probe: Probe, t: Array, deviation: Array) -> Unstable | None:
        """Return the instability that the (ticks, 7) `deviation` from the operating point shows, or None."""
        reach = abs(deviation).max(axis=0) / (_MAX_DEVIATION * probe.mechanism.joint_scale)
        if reach.max() > 1:
            return probe.unstable(reach.argmax(), self._loops.count * probe.dt)
        zero = np.zeros(deviation.shape)
        for oscillation in oscillations(
            {"t": t, "q": deviation, "q_ref": zero, "dq_ref": zero}, mechanism=probe.mechanism
        ):
            if t[-1] - oscillation.unmistakable_until < 1 / oscillation.frequency:
                return probe.unstable(oscillation.signal, MAX_DECAY_TIME)
        return None


def mean_responses(probes: Sequence[Probe], batching: Batching) -> list[MeanResponse | Unstable]:
    """Measure the mean response of each probe's loop, or find it unstable.

    The probes must all be `rough`, or none. Rough ones get one period of the multisine in place of two, and are not
    watched for slow growth. `batching` says what the controller can do.
    """
    periods = 1 if probes[0].rough else 2

    def test(group: Sequence[Probe], loops: Loops) -> list[MeanResponse | Unstable]:
        return _measure(group, loops, periods)

    results = in_lockstep(probes, 7, 3 * _SETTLING_SECONDS + (periods + 0.5) * _PERIOD, batching, test)
    if probes[0].rough:
        return results
    return [
        result if isinstance(result, Unstable) else _slow_growth(probe, batching) or result
        for probe, result in zip(probes, results, strict=True)
    ]


def _measure(group: Sequence[Probe], loops: Loops, periods: int) -> list[MeanResponse | Unstable]:
    """Leave the `loops` alone, disturb them for so many `periods`, leave them alone, and step their references.

    Each probe of the `group` has seven loops, and each of them tests one joint.
    """
    watch = _Watch(group, loops, 7)
    scale = group[0].mechanism.joint_scale
    dt = group[0].dt
    quiet = watch.leave_alone(_SETTLING_SECONDS)
    quiet = quiet[:, :, quiet.shape[2] // 2 :]
    noise = quiet[..., COMMANDED].std(axis=2).mean(axis=1)
    amplitudes = np.maximum(_LINE_TO_NOISE * noise, [_LINE_ACCELERATION * scale * probe.inertia for probe in group])
    amplitudes = np.minimum(amplitudes, [_MAX_LINE_FRACTION * probe.experiment.plant.effort_limit for probe in group])

    lines, wave = _multisine(round(_PERIOD / dt))
    directions = (amplitudes[:, None] * np.eye(7)).reshape(-1, 7)
    rows = []
    for tick in range(-len(wave) // 4, periods * len(wave) + 1):  # the first quarter period lets the start die away
        loops.disturb(wave[tick % len(wave)] * directions)
        rows.append(watch.advance(1))
    loops.disturb(0 * directions)
    disturbed = np.concatenate(rows[-periods * len(wave) :], axis=2)  # a row has the mean effort of the tick before

    rested = watch.leave_alone(_SETTLING_SECONDS)
    start = rested[:, :, -rested.shape[2] // 4 :, Q].mean(axis=2)
    sizes = (_STEP_TO_NOISE * quiet[..., Q].std(axis=2).mean(axis=1)).clip(*np.outer(_STEP_RANGE, scale))
    for k, probe in enumerate(group):
        plant = probe.experiment.plant
        sizes[k] *= np.where(2 * probe.point.q > plant.lower + plant.upper, -1, 1)  # away from the nearer limit
        for joint, step in enumerate(np.diag(sizes[k])):
            loops.move_reference(7 * k + joint, probe.point.q + step)
    stepped = watch.leave_alone(_SETTLING_SECONDS)

    def result(k: int) -> MeanResponse:
        efforts = disturbed[k][..., COMMANDED].reshape(7, periods, len(wave), 7).mean(axis=1)
        ratios = np.fft.rfft(efforts, axis=1)[:, lines] / np.fft.rfft(wave)[lines, None]
        sensitivity = ratios.transpose(1, 2, 0) / amplitudes[k]
        steps = [(stepped[k, j, :, Q][:, j] - start[k, j, j]) / sizes[k, j] for j in range(7)]
        changes = disturbed[k] - disturbed[k].mean(axis=1, keepdims=True)
        motions = [TransientResponse(log[:, Q], log[:, DQ], log[:, COMMAND], log[:, COMMANDED]) for log in changes]
        uncertainty = float((2 * noise[k] / amplitudes[k]).max() / np.sqrt(periods * len(wave)))
        return MeanResponse(lines / (len(wave) * dt), sensitivity, steps, motions, uncertainty)

    return [watch.unstable.get(k) or result(k) for k in range(len(group))]


def _multisine(ticks: int) -> tuple[np.ndarray, Array]:
    """Return the frequencies of a multisine, in cycles for each period of so many `ticks`, and one period of it.

    Each sine has an amplitude of one, and a phase that is random but always the same.
    """
    lines = np.unique(np.geomspace(1, (ticks - 1) // 2, _LINES).round().astype(int))
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(lines))
    return lines, np.cos(2 * np.pi * np.outer(np.arange(ticks), lines) / ticks + phases).sum(axis=1)


def settling_motions(probes: Sequence[Probe], batching: Batching, weights: Array) -> list[Array | Unstable]:
    """Give each probe's loop a pulse that stands out from its noise, and return the (ticks, 7) velocities after it.

    `weights` has the pulse's relative size at each joint. A loop that diverges or keeps oscillating gives an
    `Unstable`. `batching` says what the controller can do.
    """

    def test(group: Sequence[Probe], loops: Loops) -> list[Array | Unstable]:
        watch = _Watch(group, loops, 1)
        for k, probe in enumerate(group):
            send_pulse(loops.drives(k), _PULSE_SIZE * weights * pulse_efforts(probe), with_command=False)
        log = watch.leave_alone(_SETTLING_SECONDS)
        return [watch.unstable.get(k) or log[k, 0, :, DQ] - probe.point.dq for k, probe in enumerate(group)]

    return in_lockstep(probes, 1, _SETTLING_SECONDS, batching, test)


def _slow_growth(probe: Probe, batching: Batching) -> Unstable | None:
    """Watch the probe's loop for `_LONG_SECONDS` after a small step, and return any instability that shows."""

    def test(group: Sequence[Probe], loops: Loops) -> list[Unstable | None]:
        watch = _Watch(group, loops, 1)
        loops.move_reference(0, probe.point.q + _STEP_RANGE[0] * probe.mechanism.joint_scale)
        _, second, _, last = np.array_split(watch.leave_alone(_LONG_SECONDS)[0, 0, :, Q], 4)
        growth = np.ptp(last, axis=0) / (np.ptp(second, axis=0) + 1e-9)
        if not watch.unstable and growth.max() > _GROWTH:
            return [probe.unstable(growth.argmax(), MAX_DECAY_TIME, np.log(growth.max()) / (_LONG_SECONDS / 2))]
        return [watch.unstable.get(0)]

    return in_lockstep([probe], 1, _LONG_SECONDS, batching, test)[0]
