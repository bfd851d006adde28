"""Users' sampled data, whatever it was saved as, read into one `Recording` in SI units."""

from .reading import read_recording
from .recording import Commands, FileOptions, Recording
from .writing import write_joint_trajectory

__all__ = ["Commands", "FileOptions", "Recording", "read_recording", "write_joint_trajectory"]
