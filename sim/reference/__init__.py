"""Where an arm's reference comes from: a planned trajectory, or the setpoints of a `live_source`."""
