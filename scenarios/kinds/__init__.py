"""The built-in scenarios other than the four standard paths and the grasping tasks."""
