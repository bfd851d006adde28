"""Paths and their timing, planned into joint trajectories that are known to fit the arm."""

from ..common.aliases import keep_old_paths
from .avoiding.search import NoWay
from .avoiding.surroundings import Collision, Surroundings
from .base import Scenario, TipScenario
from .block_o import BlockO
from .kinds.around import Around
from .kinds.joint_moves import Fourier, PointToPoint, Sweep
from .kinds.probes import Chirp, Step
from .kinds.splines import JointSpline, TipSpline
from .kinds.touching import Palpate, Wipe
from .kinds.waypoints import Waypoints
from .loading import STANDARD, load_scenario, load_world, save_scenario
from .planning.fitting import fit_scenario
from .planning.motion import TipMotion, Trajectory
from .planning.placement import Placement, place_by_corners
from .planning.timing import Progress
from .props import Goal, Prop, Solid
from .scenes import Endoscope, EndoscopeWaypoint, Psm, SceneFile, load_scene
from .shapes import Arc, Circle, Crown, Curve, Line
from .tasks.handover import Handover
from .tasks.needle_pick import NeedlePick
from .tasks.peg_transfer import PegTransfer
from .tasks.task import Script, Stop, Task
from .world import Push, Surface, World

__all__ = [
    "STANDARD", "Arc", "Around", "BlockO", "Chirp", "Circle", "Collision", "Crown", "Curve", "Endoscope",
    "EndoscopeWaypoint", "Fourier",
    "Goal", "Handover", "JointSpline", "Line", "NeedlePick", "NoWay", "Palpate", "PegTransfer", "Placement",
    "PointToPoint", "Progress", "Prop", "Psm", "Push", "Scenario", "SceneFile", "Script", "Solid", "Step", "Stop",
    "Surface", "Surroundings", "Sweep", "Task", "TipMotion", "TipScenario", "TipSpline", "Trajectory", "Waypoints",
    "Wipe", "World", "fit_scenario", "load_scenario", "load_scene", "load_world", "place_by_corners", "save_scenario",
]  # fmt: skip
keep_old_paths(__name__)
