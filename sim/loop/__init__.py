"""The control loop, with its safety monitor and its backends.

To learn how it works, read `backend`, then `control_loop` and `controlled_arm`, and then `running`.
"""

from .backends import BACKENDS, backend_for, simulated_backend
from .control_loop import Loop
from .controlled_arm import ControlledArm
from .real_arm import RealArm
from .running import Closed, Sink, Watcher, execute, run, warm_up

__all__ = [
    "BACKENDS", "Closed", "ControlledArm", "Loop", "RealArm", "Sink", "Watcher", "backend_for", "execute", "run",
    "simulated_backend", "warm_up",
]  # fmt: skip
