"""Optimisations of the control loop, which give its very log: compiled `batches` of ticks, and arms `together`."""
