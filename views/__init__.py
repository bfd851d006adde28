"""Views of the arm in PyBullet's window or in a browser: a live run, sliders for the joints, and replays.

Drawing never changes the physics. The browser views need the `web` extra, and no display.
"""

from .html_replay import save_replay
from .live import Mirror, run_in_window
from .viewers import replay, view
from .window import Web

__all__ = ["Mirror", "Web", "replay", "run_in_window", "save_replay", "view"]
