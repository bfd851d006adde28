"""The current amplifiers of a PSM Classic, which follow a command late, and later still while the motor speeds up.

At each actuator, with u the effort that the motor's current gives and v its speed,

    lag du/dt + u = u_commanded - apparent_inertia dv/dt,        apparent_inertia = back_emf T (Kt N)^2 / G.

The QLA board's current loop (sheet 9 of the schematics in jhu-cisst/QLA) is an integrator, of time T and gain G, that
sets the motor's voltage. It takes time to drive a current through the motor's resistance, which is the lag. It also
has to keep up with the back-EMF of a motor of torque constant Kt behind a gear N, which feels like added inertia.
The equation is inferred from that circuit and from recordings; docs/drives.md has the evidence.
"""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..common.arrays import Array
from ..common.schema import FromArray, Schema
from .geometry import ACTUATOR_NAMES

INTEGRATOR_TIME = 0.001
"""T, in seconds."""
LOOP_GAIN = 0.4
"""G, in ohms."""
TORQUE_CONSTANT = 0.0438
"""Kt, in N m/A."""
FILTER_DELAY = 0.00361
"""Seconds: that of the second-order 60 Hz Bessel filter in the loop's feedback."""
LONGEST_LAG, MOST_BACK_EMF = 0.2, 3.0

_SEVEN = Field(min_length=7, max_length=7)


class Amplifiers(Schema):
    """For each actuator. The defaults are ideal: the effort is the command."""

    lag: Annotated[tuple[Annotated[float, Field(ge=0, le=LONGEST_LAG)], ...], FromArray, _SEVEN] = (0.0,) * 7
    """Seconds."""
    back_emf: Annotated[tuple[Annotated[float, Field(ge=0, le=MOST_BACK_EMF)], ...], FromArray, _SEVEN] = (0.0,) * 7
    """A share of what the circuit predicts."""
    form: Literal["lag", "circuit"] = "lag"
    """`circuit` has the same lag and apparent inertia, and the loop's filter too, which shows above 10 Hz."""
    fitted: tuple[str, ...] = ()
    """The actuators whose values come from a recording of this very arm. The others' are assumed."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, lag, back_emf in zip(ACTUATOR_NAMES, self.lag, self.back_emf, strict=True):
            if back_emf and not lag:
                raise ValueError(f"{name} has back_emf and no lag, and only an amplifier that lags feels back-EMF")
        for name in set(self.fitted) - set(ACTUATOR_NAMES):
            raise ValueError(f"fitted names '{name}', and the actuators are {', '.join(ACTUATOR_NAMES)}")
        return self

    @property
    def ideal(self) -> bool:
        return not any(self.lag)

    def apparent_inertia(self, gear_ratio: ArrayLike) -> Array:
        """What back-EMF adds to each actuator's inertia, in kg m^2 or kg."""
        return np.asarray(self.back_emf * circuit_inertia(gear_ratio))


def circuit_inertia(gear_ratio: ArrayLike) -> Array:
    """The apparent inertia at a `back_emf` of one."""
    return np.asarray(INTEGRATOR_TIME * (TORQUE_CONSTANT * np.asarray(gear_ratio)) ** 2 / LOOP_GAIN)


TYPICAL = Amplifiers(lag=(0.011, 0.011, 0.020, *(0.022,) * 4), back_emf=(0.7,) * 7)
"""For an actuator that a recording says nothing about: midway between WPI's arm and JHU's, with WPI's mean disc."""
TYPICAL_VELOCITY_NOISE = (0.6, 0.6, 0.6, 1.6, 1.6, 1.6, 1.6)
"""rad/s RMS at each motor's shaft, as in WPI's recordings."""
