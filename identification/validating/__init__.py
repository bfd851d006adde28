"""An arm held against a recording. Start at `validation`."""
