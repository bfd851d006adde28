"""Scenarios: motions for an arm to follow, and the worlds and scenes that they take place in.

A `Scenario` holds the settings of a motion. Its `plan` method turns them into a joint `Trajectory` that has been
checked against the arm's limits and the obstacles. Start with `load_scenario`, or subclass `Curve`, `TipScenario`,
`Scenario` or `Task` for a motion of your own.

These conventions hold throughout the package:

- An arm's base frame has its origin at the remote centre of motion (RCM). With all joints at zero, the tool points
  along -z, and the arm's linkage lies toward -y.
- The tip is the frame that the dVRK reports, on the wrist-yaw axis. The fingertips are 10.2 mm further out.
- Lengths are in metres, and a pose is a 4x4 homogeneous matrix.
- A `rotation` or a tilt is three angles (rx, ry, rz) in degrees: first about the fixed x axis, then about the fixed y
  axis, then about the fixed z axis. Its matrix is `Rz(rz) @ Ry(ry) @ Rx(rx)`, as for a URDF's roll, pitch and yaw.
- A joint vector has 7 entries: yaw, pitch, insertion, roll, wrist pitch, wrist yaw and jaw. They are in rad, except for
  the insertion, which is in m.
"""

from .base import Scenario, TipScenario
from .block_o import BlockO
from .cart.endoscope import Endoscope, EndoscopeWaypoint
from .cart.lens import CameraCalibration, Lens
from .cart.mounting import PortRegion
from .cart.optics import WristCamera
from .collision.arm_clearance import Approach
from .collision.checker import Collision, CollisionChecker
from .collision.search import NoPathFound
from .kinds.around import Around
from .kinds.contact import Palpate, Wipe
from .kinds.joint_moves import Fourier, PointToPoint, Sweep
from .kinds.probes import Chirp, Step
from .kinds.splines import JointSpline, TipSpline
from .kinds.waypoints import Waypoints
from .loading import STANDARD, load_scenario, load_world, save_scenario
from .planning.fitting import fit_scenario
from .planning.motion import TipMotion, Trajectory
from .planning.placement import Placement, place_by_corners
from .planning.timing import Progress
from .props import Goal, Prop, Solid
from .scenes import Psm, SceneFile, load_scene
from .shapes import Arc, Circle, Crown, Curve, Line
from .tasks.handover import Handover
from .tasks.kit import pose_from
from .tasks.needle_pick import NeedlePick
from .tasks.peg_transfer import PegTransfer
from .tasks.task import JAW_CLOSED, JAW_OPEN, Script, Task, Waypoint
from .world import Push, Surface, World

__all__ = [
    "JAW_CLOSED",
    "JAW_OPEN",
    "STANDARD",
    "Approach",
    "Arc",
    "Around",
    "BlockO",
    "CameraCalibration",
    "Chirp",
    "Circle",
    "Collision",
    "CollisionChecker",
    "Crown",
    "Curve",
    "Endoscope",
    "EndoscopeWaypoint",
    "Fourier",
    "Goal",
    "Handover",
    "JointSpline",
    "Lens",
    "Line",
    "NeedlePick",
    "NoPathFound",
    "Palpate",
    "PegTransfer",
    "Placement",
    "PointToPoint",
    "PortRegion",
    "Progress",
    "Prop",
    "Psm",
    "Push",
    "Scenario",
    "SceneFile",
    "Script",
    "Solid",
    "Step",
    "Surface",
    "Sweep",
    "Task",
    "TipMotion",
    "TipScenario",
    "TipSpline",
    "Trajectory",
    "Waypoint",
    "Waypoints",
    "Wipe",
    "World",
    "WristCamera",
    "fit_scenario",
    "load_scenario",
    "load_scene",
    "load_world",
    "place_by_corners",
    "pose_from",
    "save_scenario",
]  # fmt: skip
