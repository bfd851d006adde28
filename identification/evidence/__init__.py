"""A recording as samples, and its commands replayed. Start at `samples`."""
