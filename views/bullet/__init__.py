"""What PyBullet draws: its window, and pictures that need no display."""
