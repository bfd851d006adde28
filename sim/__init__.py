"""Run a controller on a simulated or real arm, step a simulation by hand, and open stored runs.

Start at `run`, which does a whole run in one call. `Simulator` and `Scene` are simulations to step by hand. `loop` has
the control loop, `plant` the simulated arm, `reference` what the loop tracks, `scene` several arms in one world,
`compiled` the faster forms of the loop, and `stored` the result of a run.

Joint vectors have 7 entries: yaw, pitch, insertion, roll, wrist pitch, wrist yaw and jaw. Positions are in rad and
efforts in N m, except that the insertion's are in m and N. An arm's base frame has its origin at the remote centre of
motion (RCM).
"""

from ..common.aliases.functions import execute_scene
from ..common.errors import RunWarning
from .loop import Closed, RealArm, execute, run
from .loop.backend import Backend
from .loop.backends import FastBackend, PyBulletBackend
from .loop.experiment import Experiment
from .loop.monitor import SafetyLimits
from .loop.running import run_scene
from .plant.engine import Engine
from .plant.imperfections import Imperfections
from .plant.simulation import Snapshot
from .reference.live_source import LiveSource
from .repeating import repeated_experiment, repeated_scene
from .scene.camera import CameraView, Images
from .scene.clearance import measure_clearance
from .scene.plan import ScenePlan
from .scene.randomisation import Randomisation
from .scene.stepping import Scene, SceneArm
from .simulator import ArmView, Simulator
from .stored.folder import load_run
from .stored.result import Run, RunError
from .stored.scene_run import SceneRun, load_scene_run

__all__ = [
    "ArmView",
    "Backend",
    "CameraView",
    "Closed",
    "Engine",
    "Experiment",
    "FastBackend",
    "Images",
    "Imperfections",
    "LiveSource",
    "PyBulletBackend",
    "Randomisation",
    "RealArm",
    "Run",
    "RunError",
    "RunWarning",
    "SafetyLimits",
    "Scene",
    "SceneArm",
    "ScenePlan",
    "SceneRun",
    "Simulator",
    "Snapshot",
    "execute",
    "execute_scene",
    "load_run",
    "load_scene_run",
    "measure_clearance",
    "repeated_experiment",
    "repeated_scene",
    "run",
    "run_scene",
]  # fmt: skip
