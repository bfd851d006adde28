"""Calibration of the cable-drive error from a camera's or a tracker's measurements, and the motion to record for it."""

from .fit import Fitted, calibrate
from .motion import design_stops
from .pairs import Pair, load_pair

__all__ = ["Fitted", "Pair", "calibrate", "design_stops", "load_pair"]
