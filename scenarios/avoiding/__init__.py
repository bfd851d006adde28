"""How near the tool comes to the world, and ways that keep clear of it."""
