"""Estimators for what a PSM's sensors do not measure: friction, the force on the tool, and the cable-drive error."""
