"""From samples to an arm. Start at `fit`."""
