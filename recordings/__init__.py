"""Reading users' sampled data, in any supported file format, into a `Recording` in SI units."""

from .reading import read_recording
from .recording import Commands, FileOptions, Recording
from .writing import write_joint_trajectory

__all__ = ["Commands", "FileOptions", "Recording", "read_recording", "write_joint_trajectory"]
