"""The control loop. Read `backend`, then `ticks`, then `running`."""

from .backends import BACKENDS, simulated_backend
from .real_arm import RealArm
from .running import Closed, Sink, Watcher, execute, run, warm_up
from .ticks import Loop

__all__ = ["BACKENDS", "Closed", "Loop", "RealArm", "Sink", "Watcher", "execute", "run", "simulated_backend", "warm_up"]
