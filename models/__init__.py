"""The arm. `load_arm` gives an `Arm`, which has its kinematics and its dynamics.

Eight files make up the model, and are best read in this order:

1. `geometry`: the links and joints, with the parallelogram.
2. `parameters`: what makes one arm differ from another, which is the content of an arm file.
3. `kinematics`: where the tip is, and its Jacobians.
4. `dynamics`: the efforts that the rigid bodies need.
5. `friction`: what the joints and the cables add to those.
6. `amplifiers`: how late the motors give an effort.
7. `arm`: all of that as one class, with checked inputs.
8. `loading`: an arm from its name or its file.

The subfolders `maths`, `dvrk`, `urdf`, `estimation` and `toolbox` support them, or build on them.
"""

from ..common.aliases import keep_old_paths
from .arm import Arm, TipState, pose_error
from .dvrk.instrument import Instrument
from .estimation.calibration import Calibration, load_calibration
from .estimation.friction_tracker import FrictionTracker
from .estimation.observer import MomentumObserver
from .geometry import JOINT_NAMES, POINTING_DOWN
from .loading import load_arm
from .parameters import ArmParameters

__all__ = [
    "JOINT_NAMES", "POINTING_DOWN", "Arm", "ArmParameters", "Calibration", "FrictionTracker", "Instrument",
    "MomentumObserver", "TipState", "load_arm", "load_calibration", "pose_error",
]  # fmt: skip
keep_old_paths(__name__)
