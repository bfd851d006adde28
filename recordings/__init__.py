"""Users' sampled data, whatever it was saved as, read into one `Recording` in SI units."""

from .reading import read_recording
from .recording import Commands, FileOptions, Recording

__all__ = ["Commands", "FileOptions", "Recording", "read_recording"]
