"""Demonstrations for imitation learning, as LeRobot datasets: from stored runs, or from the oracle of a task."""
