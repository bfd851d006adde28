"""Driving a real arm: the backend, what it checks before the arm moves, and its guard."""
