"""The linear response of a control loop about one pose: its sensitivity, its step responses and its margins."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array, Complex
from ...common.errors import InputError, LimitError
from ...models import Arm
from ...models.geometry import HOME
from ...models.mechanisms import MTMR
from ...sim import Experiment
from ...sim.compiled.batched_loop import Batching
from .law_traits import LawTraits, inspect_law
from .margins import UNSTABLE_MARGINS, Crossings, Margins, StepMetrics, crossings, overshoot_percent
from .probing import MAX_DECAY_TIME, Probe, Unstable, at_rest
from .random_laws import MeanResponse, mean_responses
from .slow_poles import decays_slowly, growing_pole
from .transients import (
    PULSE_SPEED,
    STEP_SIZE,
    Excitation,
    TransientResponse,
    pulse_efforts,
    step_sizes,
    transient_responses,
)

POSES = (HOME, (0.5, 0.7, 0.22, 1.0, 0.6, -0.6, 0.5), (-0.5, -0.7, 0.07, -1.0, -0.6, 0.6, 0.0))
"""The joint positions about which a PSM's loop is measured by default, in rad (m for the insertion).

They are the home pose, a tilted pose with the tool far in, and a pose tilted the other way with the tool far out.
The inertia about the yaw axis varies by a factor of two among them.
"""
_POSES_BY_KIND = {
    "PSM": POSES,
    "MTM": (MTMR.home, (0.4, 0.8, -0.6, 0.8, 1.5, -0.4, 1.0), (-0.4, -0.1, 0.4, -0.8, -0.6, 0.4, -1.0)),
}
"""The default poses of each kind of arm. An MTM's are its home pose, one stretched out, and one folded up."""
LOWEST_FREQUENCY = 0.3
"""The lowest frequency at which a control loop's sensitivity function is computed, in Hz."""
_COARSE_FREQUENCIES = 100
"""The number of frequencies at which a control loop's sensitivity is computed in a quick (`rough`) measurement."""
_FINE_FREQUENCIES = 300
"""The number of frequencies at which a control loop's sensitivity is computed in a measurement at full accuracy."""
_BLOCK_TICKS = 100
"""The length of the blocks into which a signal is cut to speed up its Fourier transform, in control ticks."""
_LIMIT_MARGIN = 0.005
"""How far each joint must be from its limits in a pose at which stability margins are measured.

The unit is rad, or 0.1 m for the insertion.
"""
_TAIL_SECONDS = 6.0
"""How long the response to a test pulse or step is recorded to reveal a slowly growing mode, in seconds."""
_LONG_TAIL_SECONDS = 40.0
"""How long a test pulse or step is simulated if the control loop's response decays slowly, in seconds.

The extra time is needed because a slowly decaying mode can hide a growing one.
"""
_ALL_JOINTS_STEP = np.linspace(0.5, 1, 7)
"""The relative sizes of a step of all the joints' references at once.

It is searched for growing modes too, since a law may have modes that only a change of its reference excites.
"""
_ALL_JOINTS_PULSES = np.array([np.linspace(1, 0.5, 7), np.cos(2.0 * np.arange(7))])
"""The relative sizes of two different pulses on all the joints at once, which together excite every mode."""


@dataclass(frozen=True)
class PoseResponse:
    """The linear response of a control loop about one pose.

    If the loop is unstable, only `pose`, `dt` and `unstable` are filled in.
    """

    pose: Array
    """The 7 joint positions about which the loop was measured, in rad (m for the insertion)."""
    dt: float
    """The control period (the time between two ticks) of the control loop that was measured, in seconds."""
    unstable: Unstable | None = None
    """The `Unstable` error that says which joint's response grew or did not die away, or None for a stable loop."""
    frequency: Array = field(default_factory=lambda: np.empty(0))
    """The frequencies of `sensitivity`, in Hz, log-spaced from about 0.3 Hz to about the Nyquist frequency."""
    sensitivity: Complex = field(default_factory=lambda: np.empty((0, 7, 7), complex))
    """The control loop's complex sensitivity matrix S at the arm's effort input, of shape (frequencies, 7, 7).

    Entry [k, i, j] is the net effort at joint i, after feedback, when a unit disturbance effort at frequency k is added
    at joint j. To make the joints comparable, each effort is divided by the square root of its joint's inertia. That
    scaling does not change the diagonal.
    """
    steps: Sequence[Array] = ()
    """Each joint's step response: its displacement on every tick, divided by the size of its reference step."""
    pulses: Sequence[TransientResponse] = ()
    """The loop's transient response to a pulse of effort at each of the 7 joints.

    Under a random controller, it is the motion under a periodic disturbance of each joint instead.
    """
    servo: dict[str, Array] | None = None
    """The gains of the arm's servo, which turn a position command into an effort, or None under effort control.

    The keys are "kp", "kd" and "ki", and each value is a 7x7 matrix in joint space, in SI units.
    """
    peaks: Array | None = None
    """Each joint's largest sensitivity magnitude, computed on a finer grid of frequencies than `frequency`.

    It is set only by a quick (`rough`) measurement, whose coarse grid could miss a sharp resonance. Otherwise it is
    None.
    """
    uncertainty: float = 0.0
    """The standard error of the sensitivity that a random controller's noise causes, as a fraction. Otherwise zero."""
    where: str = ""
    """A phrase that names the point of a path at which the loop was measured, or "" for a pose that was given."""

    @cached_property
    def crossings(self) -> Crossings:
        """Each joint's gain, phase and delay margins, and its crossover frequency."""
        return crossings(self.frequency, self.sensitivity, rough=len(self.frequency) == _COARSE_FREQUENCIES)

    @cached_property
    def step_metrics(self) -> list[StepMetrics]:
        """Each joint's overshoot (in percent), rise time and settling time (in seconds)."""
        return [StepMetrics.of(position, self.dt) for position in self.steps]

    @cached_property
    def margins(self) -> list[Margins]:
        """The stability margins of each of the 7 joints. If the loop is unstable, each is `UNSTABLE_MARGINS`."""
        if self.unstable:
            return [UNSTABLE_MARGINS] * 7
        peaks = abs(self.diagonal_sensitivity).max(axis=0) if self.peaks is None else self.peaks
        overshoots = list(map(overshoot_percent, self.steps))
        rows = np.transpose([*self.crossings[:3], peaks, overshoots, self.crossings.downward_gain_margin]).tolist()
        return [Margins(*row).with_downward(downward) for *row, downward in rows]

    @property
    def diagonal_sensitivity(self) -> Complex:
        """Each joint's complex sensitivity with the other loops closed, of shape (frequencies, 7).

        This is the diagonal of `sensitivity`. One minus it is the closed-loop response.
        """
        return self.sensitivity.diagonal(axis1=1, axis2=2)

    def curves(self) -> dict[str, Any]:
        """Return the closed-loop and sensitivity curves by name, as `psmlab response --json` gives them.

        Returns:
            `pose`, `stable` and `frequency_hz`; and `closed_loop_gain`, `closed_loop_phase_deg`, `sensitivity_gain` and
                `sensitivity_phase_deg`, each of shape (frequencies, 7). Gains are ratios, and not in dB.
        """
        diagonal = self.diagonal_sensitivity
        data = {"pose": self.pose, "stable": not self.unstable, "frequency_hz": self.frequency}
        for name, curve in (("closed_loop", 1 - diagonal), ("sensitivity", diagonal)):
            data |= {f"{name}_gain": abs(curve).round(5), f"{name}_phase_deg": np.angle(curve, deg=True).round(2)}
        return data

    @cached_property
    def impedance(self) -> Array:
        """The stiffness (row 0) and damping (row 1) of each joint of a stable loop, of shape (2, 7).

        They are the gains of the PID controller that best explains the efforts, so they are exact for a PID. The units
        are N m/rad and N m s/rad, and N/m and N s/m for the insertion.

        Raises:
            InputError: The linear loop is unstable, so that its responses could not be measured.
        """
        if self.unstable:
            raise InputError("The loop is unstable, so its stiffness and damping were not measured. See its `verdict`.")
        q, dq, command = (
            np.vstack([getattr(response, key) for response in self.pulses]) for key in ("q", "dq", "command")
        )
        integral = np.vstack([np.cumsum(response.q, axis=0) - response.q for response in self.pulses])
        effort = command if self.servo is None else (command - q) @ self.servo["kp"] - dq @ self.servo["kd"]
        signals = np.hstack([q, dq, integral])
        scale = np.linalg.norm(signals, axis=0) + 1e-300
        gains = np.linalg.lstsq(signals / scale, -effort)[0] / scale[:, None]
        return np.array([np.diag(gains[:7]), np.diag(gains[7:14])])


def standard_poses(arm: Arm) -> list[Array]:
    """Return the three poses about which a loop is measured by default.

    Args:
        arm: The arm, whose tool determines the joint limits.

    Returns:
        The `POSES` of a PSM or those of an MTM, moved inside the arm's limits. Each is 7 joint positions, in rad (m for
            the insertion).
    """
    return list(away_from_limits(arm, np.array(_POSES_BY_KIND[arm.mechanism.kind])))


def away_from_limits(arm: Arm, q: Array) -> Array:
    """Move joint positions far enough inside their limits for a loop to be measured about them.

    Args:
        arm: The arm whose joint limits apply.
        q: Joint positions of shape (7,) or (n, 7), in rad (m for the insertion).

    Returns:
        The nearest joint positions that are at least 0.01 rad (1 mm for the insertion) inside the limits.
    """
    margin = 2 * _LIMIT_MARGIN * arm.mechanism.joint_scale
    return np.asarray(q.clip(arm.lower + margin, arm.upper - margin))


def check_room_to_move(arm: Arm, pose: Array) -> None:
    """Raise `LimitError` if the (7,) joint positions `pose` are too near a limit of `arm` to measure a loop there."""
    excess = arm.describe_excess(pose)
    margin = _LIMIT_MARGIN * arm.mechanism.joint_scale
    if excess or (pose > arm.upper - margin).any() or (pose < arm.lower + margin).any():
        raise LimitError(
            f"A pose must leave each joint room to move: {excess or 'a joint is at its limit'}. To measure the "
            "margins, choose a pose further inside the joint limits."
        )


def measure_pose(experiment: Experiment, pose: Array, backend: str = "fast", rough: bool = False) -> PoseResponse:
    """Measure a control loop's linear response about one pose, without friction or noise.

    Args:
        experiment: The controller, gains, arm, model, control rate and delay to measure.
        pose: The 7 joint positions at which the arm rests, in rad (m for the insertion).
        backend: The name of the simulated backend.
        rough: Whether to make a quick, coarse measurement, as when many variants of the arm must be tested. It is far
            faster, but misses poles that grow slowly. The peak sensitivity and the overshoot are as accurate as in a
            full measurement. A sharp resonance can put the phase margin 5% off, and a gain margin that is far above 2
            may be overstated.

    Returns:
        The response. If the loop is unstable, its `unstable` says how.

    Raises:
        InputError: The backend is unknown, or the controller raises an exception or returns an invalid command.
    """
    return measure_probes([Probe(experiment, at_rest(pose), backend, rough)], inspect_law([experiment]))[0]


def measure_probes(probes: Sequence[Probe], law: LawTraits) -> list[PoseResponse]:
    """Measure the linear response of each of the `probes`, which must all be `rough` or none.

    `law` has the traits of their controller, which decide the method, and how many loops can run at once.
    """
    if law.random:
        return list(map(_from_mean_response, probes, mean_responses(probes, law.batching)))
    if probes[0].rough:
        excitations = [Excitation(0.01, pulse=joint) for joint in np.eye(7)]
        excitations += [Excitation(0.2, step=joint) for joint in np.eye(7)]
    else:
        excitations = [Excitation(0.001, pulse=joint, tail=_TAIL_SECONDS) for joint in np.eye(7)]
        excitations += [Excitation(0.001, step=joint) for joint in np.eye(7)]
        excitations.append(Excitation(0.001, step=_ALL_JOINTS_STEP, tail=_TAIL_SECONDS))
    results = []
    for probe, responses in zip(probes, transient_responses(probes, excitations, law.batching), strict=True):
        if isinstance(responses, Unstable):
            results.append(unstable_response(probe, responses))
        elif not probe.rough and (slow := _slow_instability(probe, [*responses[:7], responses[14]], law.batching)):
            results.append(unstable_response(probe, slow))
        else:
            results.append(_from_transients(probe, responses[:7], responses[7:14]))
    return results


def unstable_response(probe: Probe, unstable: Unstable) -> PoseResponse:
    """Return the response that says that the probe's loop is `unstable`."""
    return PoseResponse(probe.point.q, probe.experiment.dt, unstable, where=probe.where)


def _from_transients(probe: Probe, pulses: list[TransientResponse], steps: list[TransientResponse]) -> PoseResponse:
    """Return the response of a stable loop, from its transients after a pulse and after a step of each joint."""
    efforts = []  # the Fourier transform of efforts[j] is column j of the sensitivity
    for joint, (response, amplitude) in enumerate(zip(pulses, pulse_efforts(probe), strict=True)):
        if probe.positions:
            efforts.append(response.commanded_effort[1:] / amplitude)
        else:
            efforts.append(probe.experiment.imperfections.effort_scale * response.command / amplitude)
            efforts[joint][0, joint] += 1.0
    frequency = _frequencies(probe.dt, _COARSE_FREQUENCIES if probe.rough else _FINE_FREQUENCIES)
    sensitivity = _fourier_transform(probe.dt, len(frequency), efforts, probe.rough)
    peaks = None
    if probe.rough:
        diagonal = [effort[:, joint, None] for joint, effort in enumerate(efforts)]
        peaks = abs(_fourier_transform(probe.dt, _FINE_FREQUENCIES, diagonal, rough=True)).max(axis=(0, 1))
    positions = [response.q[:, joint] / step_sizes(probe)[joint] for joint, response in enumerate(steps)]
    return _stable_response(probe, frequency, sensitivity, positions, pulses, peaks=peaks)


def _from_mean_response(probe: Probe, mean: MeanResponse | Unstable) -> PoseResponse:
    """Return the response of a loop under a random controller."""
    if isinstance(mean, Unstable):
        return unstable_response(probe, mean)
    return _stable_response(probe, *mean[:4], uncertainty=mean.uncertainty)


def _stable_response(
    probe: Probe, frequency: Array, sensitivity: Complex, steps: list[Array], pulses: Any, **more: Any
) -> PoseResponse:
    """Return the `PoseResponse` with these fields, after scaling the `sensitivity` by the joints' inertia."""
    weight = np.sqrt(probe.inertia)
    parameters = probe.experiment.plant.parameters
    servo = parameters.servo.in_joint_space(parameters) if probe.positions else None
    scaled = sensitivity * weight / weight[:, None]
    return PoseResponse(
        probe.point.q, probe.dt, None, frequency, scaled, steps, pulses, servo, where=probe.where, **more
    )


def _slow_instability(probe: Probe, responses: list[TransientResponse], batching: Batching) -> Unstable | None:
    """Return the finding that the probe's loop has a mode that grows, however slowly, or None if it has none.

    The mode is looked for in the transient `responses`. If they decay slowly, longer ones are simulated instead, since
    a slowly decaying mode can hide a growing one, or be mistaken for one.
    """
    if decays_slowly(_normalised(probe, responses)):
        excitations = [Excitation(1.0, pulse=pulse, tail=_LONG_TAIL_SECONDS) for pulse in _ALL_JOINTS_PULSES]
        excitations.append(Excitation(1.0, step=_ALL_JOINTS_STEP, tail=_LONG_TAIL_SECONDS))
        (longer,) = transient_responses([probe], excitations, batching, _LONG_TAIL_SECONDS)
        if isinstance(longer, Unstable):
            return longer
        responses = longer
    pole = growing_pole(_normalised(probe, responses), probe.dt)
    return probe.unstable(pole.joint, MAX_DECAY_TIME, pole.rate) if pole else None


def _normalised(probe: Probe, responses: list[TransientResponse]) -> list[Array]:
    """Return (ticks, 14) responses with no units: positions over `STEP_SIZE`, and velocities over `PULSE_SPEED`."""
    scale = probe.mechanism.joint_scale
    return [np.hstack([one.q / (STEP_SIZE * scale), one.dq / (PULSE_SPEED * scale)]) for one in responses]


@lru_cache(maxsize=8)
def _frequencies(dt: float, count: int) -> Array:
    """Return `count` log-spaced frequencies, in Hz, for a loop whose period is `dt` seconds.

    They end just past the Nyquist frequency, where a sampled loop's Nyquist curve meets the real axis.
    """
    return np.geomspace(LOWEST_FREQUENCY, 0.502 / dt, count)


@lru_cache(maxsize=32)
def _fourier_basis(dt: float, count: int, stride: int, times: int, dtype: Any) -> Complex:
    """Return the (times, count) matrix exp(-2 pi i f t) of a Fourier transform, as the complex type `dtype`.

    The frequencies f are `_frequencies(dt, count)`, in Hz. The times t start at 0, and are `stride` * `dt` seconds
    apart.
    """
    return np.exp(-2j * np.pi * dt * np.outer(stride * np.arange(times), _frequencies(dt, count))).astype(dtype)


def _fourier_transform(dt: float, count: int, signals: Sequence[Array], rough: bool) -> Complex:
    """Return the Fourier transforms of `signals`, with shape (count, columns, number of signals).

    Each signal has shape (ticks, columns), with ticks `dt` seconds apart. The frequencies are `_frequencies(dt,
    count)`. The signals must have nearly died away. The last third of each is tapered to zero, so that its end leaves
    no ripple in the spectrum.

    For speed, the signals are cut into blocks of `_BLOCK_TICKS` ticks. Every block is multiplied by the same Fourier
    matrix, which stays in the cache. Each block's result is then shifted in phase by the block's start time. A
    `rough` transform is computed in single precision, so that each vector instruction takes twice as many numbers.
    """
    real, complex_type = (np.float32, np.complex64) if rough else (np.float64, np.complex128)
    blocks = -(-max(map(len, signals)) // _BLOCK_TICKS)
    faded = np.zeros((signals[0].shape[1], len(signals), blocks * _BLOCK_TICKS), real)
    for k, signal in enumerate(signals):
        faded[:, k, : len(signal)] = signal.T * _taper(len(signal))
    basis = _fourier_basis(dt, count, 1, _BLOCK_TICKS, complex_type)
    block_spectra = (faded.reshape(-1, _BLOCK_TICKS) @ basis.view(real)).view(complex_type)
    shifts = _fourier_basis(dt, count, _BLOCK_TICKS, 2 ** blocks.bit_length(), complex_type)[:blocks]
    spectra = (block_spectra.reshape(-1, blocks, count) * shifts).sum(axis=1)
    return np.ascontiguousarray(spectra.T, complex).reshape(-1, *faded.shape[:2])


@lru_cache(maxsize=64)
def _taper(count: int) -> Array:
    """Return `count` weights that fade out a signal: 1 for the first two thirds, then falling smoothly to 0."""
    return np.asarray(np.sin(np.pi / 2 * np.linspace(3, 0, count).clip(0, 1)) ** 2)
