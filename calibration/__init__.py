"""Fitting a calibration of the cables to what a camera or a tracker saw, and the motion to record for that."""

from .fit import Fitted, calibrate
from .motion import design_stops
from .pairs import Pair, load_pair

__all__ = ["Fitted", "Pair", "calibrate", "design_stops", "load_pair"]
