"""The backend interface, the loop, the run log, and the simulated backends. Start at `run` or `Simulator`."""

from ..common.errors import RunWarning
from .backend import Backend
from .experiment import Experiment
from .fast_backend import FastBackend
from .folder import load_run
from .imperfections import Imperfections
from .loop import execute, run
from .monitor import SafetyLimits
from .pybullet_backend import PyBulletBackend
from .result import Run, RunError
from .simulator import Simulator

__all__ = [
    "Backend",
    "Experiment",
    "FastBackend",
    "Imperfections",
    "PyBulletBackend",
    "Run",
    "RunError",
    "RunWarning",
    "SafetyLimits",
    "Simulator",
    "execute",
    "load_run",
    "run",
]
