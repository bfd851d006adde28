"""The reference that an arm tracks: either a planned trajectory, or one made from a `live_source`'s setpoints."""
