"""Grasping tasks: a seeded layout of objects, and a script of gripper waypoints that any controller can follow.

Start at `task`. The standard objects and their grasp poses are in `kit`.
"""
