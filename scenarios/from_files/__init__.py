"""Users' recordings as scenarios. Start at `recorded`."""
