"""Users' triangle meshes: reading them, measuring distances to them, and cutting them into convex pieces."""
