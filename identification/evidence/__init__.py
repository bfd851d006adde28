"""Preparing a recording as filtered samples, and replaying its commands in simulation. Start reading at `samples`."""
