"""The control `loop`, the simulated `plant`, a `scene` of several arms, and the `stored` run. Start at `run`."""

from ..common.aliases import keep_old_paths
from ..common.errors import RunWarning
from .loop import RealArm, execute, run
from .loop.backend import Backend
from .loop.backends import FastBackend, PyBulletBackend
from .loop.experiment import Experiment
from .loop.monitor import SafetyLimits
from .plant.engine import Engine
from .plant.imperfections import Imperfections
from .repeating import repeated_experiment, repeated_scene
from .scene.camera import Images
from .scene.plan import ScenePlan
from .scene.run import execute_scene, run_scene
from .scene.stepping import Scene, SceneArm
from .simulator import Simulator
from .stored.folder import load_run
from .stored.result import Run, RunError
from .stored.scene_run import SceneRun, load_scene_run

__all__ = [
    "Backend", "Engine", "Experiment", "FastBackend", "Images", "Imperfections", "PyBulletBackend", "RealArm", "Run",
    "RunError", "RunWarning", "SafetyLimits", "Scene", "SceneArm", "ScenePlan", "SceneRun", "Simulator", "execute",
    "execute_scene", "load_run", "load_scene_run", "repeated_experiment", "repeated_scene", "run", "run_scene",
]  # fmt: skip
keep_old_paths(__name__)
