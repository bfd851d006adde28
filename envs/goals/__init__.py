"""Manipulation tasks with goals, such as peg transfer, as Gymnasium environments.

A task (`task.py`) is defined separately from the arm and the objects. The environment (`env.py`) combines the three.
"""
