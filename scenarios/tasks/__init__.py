"""Scenarios that pick things up: a `task` is a seeded layout of `kit`, and a script that any controller runs."""
