"""From a motion to a trajectory that fits the arm. Start at `motion`."""
