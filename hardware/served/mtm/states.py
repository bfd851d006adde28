"""The part of an MTM's state machine that homes it, which takes more steps than on other arms."""

from ..operating import OperatingStates

_SECONDS_TO_RESET = 0.01
"""How long the dVRK waits for the roll's encoder to take its new value."""


class MtmStates(OperatingStates):
    """The state machine of a simulated MTM.

    The roll has no potentiometer. So a first homing turns it to its lower stop (CALIBRATING_ROLL) and sets its encoder
    there. Every homing then takes all the joints to zero (HOMING). The arm ends both of those phases itself.
    """

    _phase_that_biases_encoders = "ROLL_ENCODER_RESET"
    _homes_again_after_unhome = False  # it ignores `home` until it has been disabled and enabled

    def _next_phase(self) -> str | None:
        """Return the dVRK's next internal state, such as "CALIBRATING_ROLL", if it is time to enter it; or None."""
        if self.phase == "CALIBRATING_ROLL":
            return "ROLL_CALIBRATED" if self.encoders_biased else None
        if self.phase == "RESETTING_ROLL_ENCODER":
            return "ROLL_ENCODER_RESET" if self._seconds_in_phase >= _SECONDS_TO_RESET else None
        following = {
            "ENCODERS_BIASED": "CALIBRATING_ROLL",
            "ROLL_CALIBRATED": "HOMING" if self.encoders_biased else "RESETTING_ROLL_ENCODER",
            "ROLL_ENCODER_RESET": "HOMING",
            "HOMING": None,
        }
        return following[self.phase] if self.phase in following else super()._next_phase()
