"""The hardware code on simulated time: see docs/development.md."""
