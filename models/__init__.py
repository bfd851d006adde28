"""The model of the arm. `load_arm` returns an `Arm`, which computes the kinematics and dynamics of a PSM or an MTM.

These make up the model, and are best read in this order:

1. `mechanisms`: the links, joints and motors of each kind of arm. `geometry` adds what only a PSM has.
2. `parameters`: what makes one arm differ from another of its kind, which is the content of an arm file.
3. `kinematics`: the tip's pose and its Jacobians.
4. `dynamics`: the efforts that the rigid bodies need.
5. `friction`: the efforts that friction in the joints and cables adds.
6. `amplifiers`: how the motors' efforts lag behind their commands.
7. `arm`: all of the above as one class, with checked inputs.
8. `loading`: finding an arm by its name or its file.

The subfolders `maths`, `dvrk`, `urdf`, `estimation` and `toolbox` support these files, or build on them. `ecm` has the
endoscope's camera, `hand` a hand on a master's handle, and `meshes` handles users' triangle meshes.
"""

from .amplifiers import Amplifiers
from .arm import Arm, TipState, pose_error
from .dvrk.instrument import Instrument
from .estimation.calibration import Calibration, load_calibration
from .estimation.friction_tracker import FrictionTracker
from .estimation.observer import MomentumObserver
from .geometry import JOINT_NAMES, POINTING_DOWN
from .loading import load_arm
from .maths.inertial import Inertial
from .mechanisms import Mechanism
from .parameters import ArmParameters, Base, Drives, Friction, Limits, Servo

__all__ = [
    "JOINT_NAMES",
    "POINTING_DOWN",
    "Amplifiers",
    "Arm",
    "ArmParameters",
    "Base",
    "Calibration",
    "Drives",
    "Friction",
    "FrictionTracker",
    "Inertial",
    "Instrument",
    "Limits",
    "Mechanism",
    "MomentumObserver",
    "Servo",
    "TipState",
    "load_arm",
    "load_calibration",
    "pose_error",
]  # fmt: skip
