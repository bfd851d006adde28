"""The client that drives a real arm: the backend, the checks before the arm moves, and the guard process."""
