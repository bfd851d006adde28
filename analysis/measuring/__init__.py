"""The numbers of a run. Start at `metrics`."""
