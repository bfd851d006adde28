"""Several arms and an endoscope in one world: its `plan`, a `run` of that, `stepping` by hand, and the `camera`."""
