"""Paths and their timing, planned into joint trajectories that are known to fit the arm."""

from .base import Scenario, TipScenario
from .fitting import fit_scenario
from .joint_moves import Fourier, PointToPoint, Sweep
from .loading import STANDARD, load_scenario, load_world, save_scenario
from .motion import TipMotion, Trajectory
from .placement import Placement, place_by_corners
from .probes import Chirp, Step
from .shapes import Arc, Circle, Crown, Line
from .splines import JointSpline, TipSpline
from .touching import Palpate, Wipe
from .waypoints import BlockO, Waypoints
from .world import Push, Surface, World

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
    "Palpate",
    "Placement",
    "PointToPoint",
    "Push",
    "Scenario",
    "Step",
    "Surface",
    "Sweep",
    "TipMotion",
    "TipScenario",
    "TipSpline",
    "Trajectory",
    "Waypoints",
    "Wipe",
    "World",
    "fit_scenario",
    "load_scenario",
    "load_world",
    "place_by_corners",
    "save_scenario",
]
