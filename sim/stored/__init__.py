"""What a run leaves behind: a `result` in memory, and a `folder` on disk."""
