"""Paths and their timing, planned into joint trajectories that are known to fit the arm."""

from .base import Scenario, TipScenario
from .fitting import fit_scenario
from .joint_moves import Fourier, PointToPoint, Sweep
from .loading import STANDARD, load_scenario, save_scenario
from .motion import TipMotion, Trajectory
from .placement import Placement, place_by_corners
from .probes import Chirp, Step
from .shapes import Arc, Circle, Crown, Line
from .splines import JointSpline, TipSpline
from .waypoints import BlockO, Waypoints

__all__ = [
    "STANDARD",
    "Arc",
    "BlockO",
    "Chirp",
    "Circle",
    "Crown",
    "Fourier",
    "JointSpline",
    "Line",
    "Placement",
    "PointToPoint",
    "Scenario",
    "Step",
    "Sweep",
    "TipMotion",
    "TipScenario",
    "TipSpline",
    "Trajectory",
    "Waypoints",
    "fit_scenario",
    "load_scenario",
    "place_by_corners",
    "save_scenario",
]
