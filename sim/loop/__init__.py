"""The control loop. Read `backend`, then `ticks`, then `running`."""

from .backends import BACKENDS, backend_for, simulated_backend
from .real_arm import RealArm
from .running import Closed, Sink, Watcher, execute, run, warm_up
from .ticks import Loop

__all__ = [
    "BACKENDS", "Closed", "Loop", "RealArm", "Sink", "Watcher", "backend_for", "execute", "run", "simulated_backend",
    "warm_up",
]  # fmt: skip
