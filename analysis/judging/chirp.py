"""The closed loop's frequency response from a chirp, on an arm that has friction: a real one, or its simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Array, Complex, resample
from ...common.errors import InputError, PsmlabError
from ...models import JOINT_NAMES
from ...scenarios import Chirp
from ...sim import Experiment, Run, execute

COMPARED_UP_TO = 10.0
"""Hz. Above it a real arm's flexible modes begin to show, which the model does not have."""
MATCH_DB = 3.0
_BAND = 1.12
"""Each estimate is over the frequencies within this factor of its own."""


def chirp_frequencies(chirp: Chirp) -> Array:
    """Those at which the swing has its full size."""
    span = chirp.high / chirp.low
    return np.geomspace(chirp.low * span**0.2, chirp.low * span**0.93, 40)


def chirp_response(run: Run, chirp: Chirp) -> dict[str, Complex]:
    """Position over reference at `chirp_frequencies`, for each joint whose turn the run finished."""
    t, dt, found = run.log["t"], 1 / run.settings["control_rate"], dict[str, Complex]()
    each = chirp.total_duration() / len(chirp.joint)
    for turn, name in enumerate(chirp.joint):
        if t[-1] < (turn + 0.99) * each:
            break
        even, j = np.arange(turn * each, (turn + 1) * each, dt), JOINT_NAMES.index(name)
        signals = resample(even, t, np.column_stack([run.log["q_ref"][:, j], run.log["q"][:, j]]))
        signals -= np.linspace(signals[0], signals[-1], len(even))  # a sag or a drift is no part of the response
        (reference, position), hertz = np.fft.rfft(signals.T, 4 * len(even)), np.fft.rfftfreq(4 * len(even), dt)
        bands = abs(np.log(hertz[1:] / chirp_frequencies(chirp)[:, None])) < np.log(_BAND)
        found[name] = (bands @ (position * reference.conj())[1:]) / (bands @ abs(reference[1:]) ** 2)
    return found


@dataclass(frozen=True)
class ChirpComparison:
    chirp: Chirp
    real: Run
    simulated: Run

    @property
    def delay(self) -> float:
        return self.simulated.delay

    @property
    def frequency(self) -> Array:
        return chirp_frequencies(self.chirp)

    @cached_property
    def curves(self) -> dict[str, tuple[Complex, Complex]]:
        """The real and the simulated response of each joint that has both."""
        real, simulated = (chirp_response(run, self.chirp) for run in (self.real, self.simulated))
        return {name: (curve, simulated[name]) for name, curve in real.items() if name in simulated}

    @property
    def gaps_db(self) -> dict[str, float]:
        """The largest difference in gain, up to `COMPARED_UP_TO`."""
        compared = self.frequency <= COMPARED_UP_TO
        return {
            name: float(abs(20 * np.log10(abs(real / simulated)))[compared].max())
            for name, (real, simulated) in self.curves.items()
        }

    @property
    def matches(self) -> bool:
        return self.real.ok and len(self.curves) == len(self.chirp.joint) and max(self.gaps_db.values()) <= MATCH_DB

    @property
    def verdict(self) -> str:
        if failed := [run for run in (self.real, self.simulated) if not run.ok]:
            where = "arm" if failed[0] is self.real else "simulation"
            return f"The chirp on the {where} did not finish. {failed[0].reason}"
        if self.matches:
            return (
                f"The arm is within {max(self.gaps_db.values()):.1f} dB of its simulation up to {COMPARED_UP_TO:g} Hz."
            )
        odd = ", ".join(f"{name} by {gap:.1f} dB" for name, gap in self.gaps_db.items() if gap > MATCH_DB)
        return f"The arm differs from its simulation ({odd}), so do not trust these margins. Identify it again."


def compare_chirp(experiment: Experiment, real: Run) -> ChirpComparison:
    """Simulate the experiment, whose chirp `real` made, with the delay that `real` had."""
    if not isinstance(chirp := experiment.scenario, Chirp):
        raise InputError(f"A frequency response takes a chirp, not a {chirp.kind}.")
    flaws = experiment.imperfections.replace(delay=real.delay, encoders=True)
    simulated = execute(experiment.varied(imperfections=flaws), "fast")
    if simulated.status == "interrupted":
        raise PsmlabError("Interrupted by Ctrl-C.")
    return ChirpComparison(chirp, real, simulated)


def probing_chirp(pose: Sequence[float] | Array, joints: Sequence[str] = ()) -> Chirp:
    """By default of every joint but the jaw, which a real arm cannot move under effort control."""
    return Chirp(joint=joints or JOINT_NAMES[:-1], start=pose, feedforward=False)
