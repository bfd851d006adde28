"""Measurements of a run or a planned path: metrics, forces, task outcomes and clearance. Start at `metrics`."""
