"""A master that was recorded: reading its file, and playing it."""

from .playback import RecordedMaster

__all__ = ["RecordedMaster"]
