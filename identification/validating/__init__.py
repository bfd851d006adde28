"""Validating an arm by comparing its simulation with a recording. Start reading at `validation`."""
