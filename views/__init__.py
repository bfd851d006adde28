"""Views of the arm in PyBullet's window or in a browser: a live run, sliders for the joints, and replays.

Drawing never changes the physics. The browser views need the `web` extra, and no display.
"""

from .live import Mirror, run_in_window
from .one_page import save_replay
from .viewers import replay, view
from .window import Web

__all__ = ["Mirror", "Web", "replay", "run_in_window", "save_replay", "view"]
