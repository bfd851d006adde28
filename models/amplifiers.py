"""The current amplifiers of the dVRK Classic, which follow a command late, and later still while the motor speeds up.

At each actuator, with u the effort that the motor's current gives and v the actuator's speed,

    lag du/dt + u = u_commanded - apparent_inertia dv/dt,        apparent_inertia = back_emf T (Kt N)^2 / G.

The current loop of the dVRK's amplifier board, the QLA (sheet 9 of the schematics in jhu-cisst/QLA), is an integrator
with time constant T and gain G, which sets the motor's voltage. It takes time to drive a current through the motor's
resistance, which causes the lag. It also has to keep up with the back-EMF of a motor with torque constant Kt behind a
gear of ratio N, which acts like added inertia. The equation is inferred from that circuit and from recordings, and
docs/drives.md has the evidence.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..common.arrays import Array
from ..common.schema import FromArray, Schema

INTEGRATOR_TIME = 0.001
"""The time constant T of the integrator in an amplifier's current loop, in s."""
LOOP_GAIN = 0.4
"""The gain G of a motor amplifier's current loop, from the error in the current to the motor's voltage, in ohms."""
TORQUE_CONSTANT = 0.0438
"""The torque constant Kt of a PSM's motors, in N m/A."""
FILTER_DELAY = 0.00361
"""The delay of the second-order 60 Hz Bessel filter in the feedback of an amplifier's current loop, in s."""
MAX_LAG = 0.2
"""The largest time constant with which a motor's effort may follow its command (`Amplifiers.lag`), in s."""
MAX_BACK_EMF = 3.0
"""The largest value that `Amplifiers.back_emf` may have, as a multiple of what the amplifier's circuit predicts."""

_SEVEN = Field(min_length=7, max_length=7)


class Amplifiers(Schema):
    """The lag and back-EMF of the seven actuators' current amplifiers.

    The defaults describe ideal amplifiers, whose effort equals the command.

    An amplifier drives the current of one motor. Its lag is the time constant with which the effort follows the
    command. Its back-EMF value is the strength of the effort's shortfall while the motor accelerates.
    """

    lag: Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_LAG)], ...], FromArray, _SEVEN] = (0.0,) * 7
    """The time constant with which each actuator's effort follows its command, in s."""
    back_emf: Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_BACK_EMF)], ...], FromArray, _SEVEN] = (0.0,) * 7
    """The strength of each actuator's back-EMF effect, as a multiple of the value that `circuit_inertia` predicts.

    While a motor accelerates, its rising back-EMF makes its current fall short of the command, which acts like added
    inertia. A value of 1 gives the added inertia that the amplifier's circuit diagram implies, and 0 gives none.
    """
    form: Literal["lag", "circuit"] = "lag"
    """Which model of the amplifiers to use: "lag" or "circuit".

    "lag" is a first-order lag. "circuit" also models the 60 Hz filter in the feedback of the amplifier's current loop,
    which makes a difference above 10 Hz. Both have the same lag and apparent inertia.
    """
    fitted: tuple[str, ...] = ()
    """The names of the actuators whose amplifier lag and back-EMF were fitted to a recording of this arm.

    The lag and back-EMF of the other actuators are assumed values.
    """

    def check(self, actuators: Sequence[str]) -> None:
        """Check that the values agree with each other, and with the arm that they are for.

        Args:
            actuators: The names of the arm's seven actuators.

        Raises:
            ValueError: If an actuator has back-EMF and no lag, or `fitted` has an unknown name.
        """
        for name, lag, back_emf in zip(actuators, self.lag, self.back_emf, strict=True):
            if back_emf and not lag:
                raise ValueError(
                    f"amplifiers: {name} has back_emf and no lag: its `back_emf` is {back_emf:g}, but back-EMF acts "
                    "only on an amplifier that lags. Set this actuator's `lag` above 0 s, or its `back_emf` to 0"
                )
        if unknown := set(self.fitted) - set(actuators):
            name = next(iter(unknown))
            raise ValueError(
                f"amplifiers: `fitted` lists '{name}', which is not an actuator; the actuators are "
                f"{', '.join(actuators)}"
            )

    @property
    def ideal(self) -> bool:
        """Whether no amplifier lags, so that every effort equals its command."""
        return not any(self.lag)

    def apparent_inertia(self, gear_ratio: ArrayLike, torque_constant: ArrayLike = TORQUE_CONSTANT) -> Array:
        """Return the inertia that back-EMF seems to add to each actuator.

        Args:
            gear_ratio: The seven actuators' gear ratios, as in `Drives.gear_ratio`.
            torque_constant: The torque constant of the motors, or of each one, in N m/A.

        Returns:
            Seven inertias, in kg m^2, and in kg for the insertion.
        """
        return np.asarray(self.back_emf * circuit_inertia(gear_ratio, torque_constant))


def circuit_inertia(gear_ratio: ArrayLike, torque_constant: ArrayLike = TORQUE_CONSTANT) -> Array:
    """Return the inertia that back-EMF seems to add to each actuator, as predicted from the amplifier's circuit.

    The result is T (Kt N)^2 / G, in kg m^2 (kg for the insertion). N is `gear_ratio`, and Kt is the motor's torque
    constant. T and G are the time constant and the gain of the amplifier's current loop. `Amplifiers.apparent_inertia`
    multiplies this result by `Amplifiers.back_emf`.
    """
    return np.asarray(INTEGRATOR_TIME * np.multiply(torque_constant, gear_ratio) ** 2 / LOOP_GAIN)


TYPICAL_AMPLIFIERS = Amplifiers(lag=(0.011, 0.011, 0.020, *(0.022,) * 4), back_emf=(0.7,) * 7)
"""The amplifier values to assume for an actuator whose own values cannot be fitted from a recording.

They are midway between those fitted to two real PSMs, at Worcester Polytechnic Institute (WPI) and Johns Hopkins
University. The four discs that drive the tool each have the mean of the values for WPI's discs.
"""
TYPICAL_VELOCITY_NOISE = (0.6, 0.6, 0.6, 1.6, 1.6, 1.6, 1.6)
"""The noise on each actuator's measured velocity on a real PSM, in rad/s RMS at the motor's shaft.

The values come from recordings made at Worcester Polytechnic Institute (WPI).
"""
