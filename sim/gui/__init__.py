"""Seeing the arm: a live run, sliders for its joints, a replay, and video."""

from .live import Mirror, run_in_window
from .viewers import replay, view

__all__ = ["Mirror", "replay", "run_in_window", "view"]
