"""Turning a motion into a joint trajectory that is within the arm's limits. Start at `motion`."""
