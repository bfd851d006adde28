"""The control `loop`, the simulated `plant`, and the `stored` run. Start at `run` or `Simulator`."""

from ..common.aliases import keep_old_paths
from ..common.errors import RunWarning
from .loop import RealArm, execute, run
from .loop.backend import Backend
from .loop.backends import FastBackend, PyBulletBackend
from .loop.experiment import Experiment
from .loop.monitor import SafetyLimits
from .plant.engine import Engine
from .plant.imperfections import Imperfections
from .simulator import Simulator
from .stored.folder import load_run
from .stored.result import Run, RunError

__all__ = [
    "Backend", "Engine", "Experiment", "FastBackend", "Imperfections", "PyBulletBackend", "RealArm", "Run", "RunError",
    "RunWarning", "SafetyLimits", "Simulator", "execute", "load_run", "run",
]  # fmt: skip
keep_old_paths(__name__)
