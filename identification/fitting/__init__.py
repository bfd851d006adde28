"""Fitting an arm's parameters to samples. Start reading at `fit`."""
