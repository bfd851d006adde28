"""A simulated arm that dVRK programs can drive."""
