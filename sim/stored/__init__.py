"""The outcome of a run: its `result` in memory, and its `folder` on disk."""
