"""Seeing the arm, in a window or in a browser: a live run, sliders for its joints, a replay, and video."""

from .live import Mirror, run_in_window
from .one_page import save_replay
from .viewers import replay, view
from .window import Web

__all__ = ["Mirror", "Web", "replay", "run_in_window", "save_replay", "view"]
