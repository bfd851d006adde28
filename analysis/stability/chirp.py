"""The closed loop's frequency response from a chirp, on an arm that has friction: a real one, or its simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Array, Complex, resample
from ...common.errors import InputError, PsmlabError
from ...models.mechanisms import PSM, Mechanism
from ...scenarios import Chirp
from ...sim import Experiment, Run, execute

MAX_COMPARED_HZ = 10.0
"""The highest frequency at which a real arm is compared with its simulation, in Hz.

Above this frequency a real arm's flexible modes begin to show, which the model does not have.
"""
MAX_MISMATCH_DB = 3.0
"""The largest difference between a real arm's closed-loop gain and its simulation's that is acceptable, in dB."""
_SMOOTHING_BAND = 1.12
"""The frequency response at each frequency is averaged over the FFT bins within this factor of that frequency."""


def chirp_frequencies(chirp: Chirp) -> Array:
    """Return 40 log-spaced frequencies, in Hz, from the part of the chirp between its fade-in and its fade-out."""
    span = chirp.high / chirp.low
    return np.geomspace(chirp.low * span**0.2, chirp.low * span**0.93, 40)


def chirp_response(run: Run, chirp: Chirp) -> dict[str, Complex]:
    """Estimate the closed-loop frequency response of each joint from a run of `chirp`.

    Returns:
        The complex ratio of position to reference at `chirp_frequencies`, by joint name. A joint is left out if the run
            ended before its sweep did.
    """
    t = run.log["t"]
    dt = 1 / run.settings["control_rate"]
    responses: dict[str, Complex] = {}
    sweep_time = chirp.total_duration() / len(chirp.joint)
    for k, name in enumerate(chirp.joint):
        if t[-1] < (k + 0.99) * sweep_time:
            break
        times = np.arange(k * sweep_time, (k + 1) * sweep_time, dt)
        j = run.arm.mechanism.joint_index(name)
        signals = resample(times, t, np.column_stack([run.log["q_ref"][:, j], run.log["q"][:, j]]))
        signals -= np.linspace(signals[0], signals[-1], len(times))  # remove any sag or drift before the FFT
        reference, position = np.fft.rfft(signals.T, 4 * len(times))
        hertz = np.fft.rfftfreq(4 * len(times), dt)
        bands = abs(np.log(hertz[1:] / chirp_frequencies(chirp)[:, None])) < np.log(_SMOOTHING_BAND)
        responses[name] = (bands @ (position * reference.conj())[1:]) / (bands @ abs(reference[1:]) ** 2)
    return responses


@dataclass(frozen=True)
class ChirpComparison:
    """A real arm's frequency response to a chirp (sine sweep), compared with that of its simulation."""

    chirp: Chirp
    """The chirp (sine sweep) scenario that the real arm and its simulation both followed."""
    real: Run
    """The run in which the real arm followed the chirp (sine sweep)."""
    simulated: Run
    """The run in simulation, with the delay that the real arm had."""

    @property
    def delay(self) -> float:
        """The delay from a command to its effect in the simulated run, in seconds."""
        return self.simulated.delay

    @property
    def frequency(self) -> Array:
        """The frequencies at which the real and the simulated frequency responses are evaluated, in Hz."""
        return chirp_frequencies(self.chirp)

    @cached_property
    def curves(self) -> dict[str, tuple[Complex, Complex]]:
        """The complex closed-loop frequency responses as (real arm, simulation), by joint name.

        A joint is left out if either run ended before that joint's sine sweep was complete.
        """
        real, simulated = (chirp_response(run, self.chirp) for run in (self.real, self.simulated))
        return {name: (curve, simulated[name]) for name, curve in real.items() if name in simulated}

    @property
    def gaps_db(self) -> dict[str, float]:
        """Each joint's largest difference between the real and the simulated gain up to `MAX_COMPARED_HZ`, in dB."""
        compared = self.frequency <= MAX_COMPARED_HZ
        return {
            name: float(abs(20 * np.log10(abs(real / simulated)))[compared].max())
            for name, (real, simulated) in self.curves.items()
        }

    @property
    def matches(self) -> bool:
        """Whether the real arm's frequency response agrees with that of its simulation.

        The real run must have ended without a fault, and both runs must have completed every joint's sine sweep. Each
        joint's two closed-loop gains must then differ by at most `MAX_MISMATCH_DB`, up to `MAX_COMPARED_HZ`.
        """
        return (
            self.real.ok and len(self.curves) == len(self.chirp.joint) and max(self.gaps_db.values()) <= MAX_MISMATCH_DB
        )

    @property
    def verdict(self) -> str:
        """Sentences that say whether the real arm matches its simulation, or why the two could not be compared."""
        if failed := [run for run in (self.real, self.simulated) if not run.ok]:
            where = "arm" if failed[0] is self.real else "simulation"
            return f"The chirp on the {where} did not finish. {failed[0].reason}"
        if self.matches:
            return (
                f"The arm is within {max(self.gaps_db.values()):.1f} dB of its simulation up to "
                f"{MAX_COMPARED_HZ:g} Hz, in closed-loop gain."
            )
        mismatches = ", ".join(f"{name} by {gap:.1f} dB" for name, gap in self.gaps_db.items() if gap > MAX_MISMATCH_DB)
        return (
            f"The arm differs from its simulation ({mismatches}), so do not trust these margins. "
            "They come from the arm's model. Identify it again with `psmlab identify`."
        )


def compare_chirp(experiment: Experiment, real: Run) -> ChirpComparison:
    """Simulate the chirp of `experiment`, and compare the result with the `real` run of that chirp.

    The simulation has the delay that the real run had, and measures positions in whole encoder counts.

    Raises:
        InputError: The experiment's scenario is not a chirp.
        PsmlabError: The simulation was interrupted.
    """
    chirp = experiment.scenario
    if not isinstance(chirp, Chirp):
        raise InputError(
            f"A frequency response takes a chirp, not a {chirp.kind}. Use the 'chirp' scenario (a sine sweep)."
        )
    imperfections = experiment.imperfections.replace(delay=real.delay, encoders=True)
    simulated = execute(experiment.varied(imperfections=imperfections), "fast")
    if simulated.status == "interrupted":
        raise PsmlabError("Interrupted by Ctrl-C.")
    return ChirpComparison(chirp, real, simulated)


def probing_chirp(pose: Sequence[float] | Array, joints: Sequence[str] = (), mechanism: Mechanism = PSM) -> Chirp:
    """Return the chirp that measures the feedback loops of the named `joints` about the joint positions `pose`.

    The chirp has no acceleration feedforward. By default it sweeps every joint but the jaw, which a real arm cannot
    move under effort control.
    """
    return Chirp(joint=joints or mechanism.joint_names[: mechanism.tip_joints], start=pose, feedforward=False)
