"""Several arms and an endoscope in one world: its `plan`, its `backends`, `stepping` by hand, and the `camera`."""
