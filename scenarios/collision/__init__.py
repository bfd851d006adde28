"""Collision checking between the tool and the world, and planning of paths that keep clear of obstacles."""
