"""What no sensor of a PSM measures: friction's memory, the force on the tool, and the true joints behind the cables."""
