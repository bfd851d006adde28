"""Scenarios that follow a user's data file, such as a recording or a planner's output. Start at `recorded`."""
