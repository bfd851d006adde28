"""The views that PyBullet draws: its interactive window, and still images that need no display."""
