"""The built-in scenarios beyond the four standard paths."""
