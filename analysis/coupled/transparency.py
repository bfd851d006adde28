"""The transparency of a teleoperation: the impedance that the hand feels, against the true one (Lawrence, 1993)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array, Complex
from ...common.text import format_short
from .cases import TISSUES, Case, describe_tissue
from .rig import Rig
from .small_signals import CoupledProbe

BAND_HZ = (0.1, 1.0)
"""The frequencies of voluntary motion, in Hz, over which the transparency error is taken."""
_DRAG_HZ = 0.5
"""The frequency at which the drag in free space is read, in Hz."""
_HIGHEST_HZ = 30.0
"""The highest frequency that is kept, in Hz."""


@dataclass(frozen=True)
class Transparency:
    """The impedance that the hand feels along the PSM's z axis, on each tissue, and the true one.

    An impedance is a force over a velocity, in N s/m. The true one is that of the tissue in series with the arm's own
    structure, times the motion scale, since the hand moves further than the tool and forces are not scaled.
    """

    frequency: Array
    """The (n,) frequencies, in Hz."""
    tissues: Sequence[float]
    """The stiffness of each tissue, in N/m. The first is zero, for free space."""
    felt: Complex
    """The (tissues, n) impedances that the hand feels, with the master's own inertia, in N s/m."""
    true_stiffness: Array
    """Each tissue's true stiffness at the scale of the hand, in N/m."""

    @property
    def true(self) -> Complex:
        """The (tissues, n) true impedances, in N s/m."""
        return np.asarray(self.true_stiffness[:, None] / self._s)

    @property
    def felt_stiffness(self) -> Array:
        """The stiffness that the hand feels on each tissue at the lowest frequency, in N/m."""
        return np.asarray((self.felt * self._s)[:, 0].real)

    @property
    def drag(self) -> float:
        """The damping that the hand feels in free space at 0.5 Hz, in N s/m."""
        return float(np.interp(_DRAG_HZ, self.frequency, self.felt[0].real))

    @property
    def error(self) -> float:
        """The RMS error of the force that the hand feels for a given motion, as a fraction of the RMS true force.

        It is taken over all the tissues, and from 0.1 to 1 Hz on a logarithmic scale. Zero is perfect, and a law with
        no force feedback has about 1.
        """
        band = np.geomspace(*BAND_HZ, 30)
        errors = [np.interp(band, self.frequency, abs(row)) for row in (self.felt - self.true) * self._s]
        return float(np.sqrt(np.mean(np.square(errors)) / np.mean(self.true_stiffness**2)))

    def describe(self) -> str:
        """Return a sentence with the error, the stiffness that is felt in hard contact, and the drag in free space."""
        felt, true, drag = (
            format_short(round(float(value), 1) + 0.0)
            for value in (self.felt_stiffness[-1], self.true_stiffness[-1], self.drag)
        )
        return (
            f"The transparency error is {self.error:.0%}: in hard contact the hand feels {felt} N/m of a true {true} "
            f"N/m, and in free space a drag of {drag} N s/m."
        )

    def as_dict(self) -> dict[str, Any]:
        """Return the error, the drag, and each tissue's stiffnesses and impedances, as plain values for JSON."""
        tissues = [
            {
                "tissue": describe_tissue(tissue),
                "true_stiffness": float(self.true_stiffness[k]),
                "felt_stiffness": float(self.felt_stiffness[k]),
                "true_impedance": abs(self.true[k]).tolist(),
                "felt_impedance": abs(self.felt[k]).tolist(),
                "felt_phase_deg": np.degrees(np.angle(self.felt[k])).tolist(),
            }
            for k, tissue in enumerate(self.tissues)
        ]
        return {"error": self.error, "drag": self.drag, "frequency_hz": self.frequency.tolist(), "tissues": tissues}

    @property
    def _s(self) -> Complex:
        """The Laplace variable at each frequency, in rad/s."""
        return np.asarray(1j * math.tau * self.frequency)


def measure_transparency(rig: Rig, probes: dict[Case, CoupledProbe]) -> Transparency:
    """Return the transparency from the stable `probes` that have the rig's own hand on each of the `TISSUES`."""
    measured = [probes[Case(rig.own_hand, tissue)].felt_impedance() for tissue in TISSUES]
    hertz = measured[0][0]
    kept = (hertz >= 0.99 * BAND_HZ[0]) & (hertz <= _HIGHEST_HZ)
    structure, tissues = rig.experiment.trajectory.world.arm_stiffness, np.array(TISSUES)
    true_stiffness = rig.settings.scale * tissues * structure / (tissues + structure)
    return Transparency(hertz[kept], TISSUES, np.array([felt[kept] for _, felt in measured]), true_stiffness)
