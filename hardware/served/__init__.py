"""The served arms of `psmlab serve`: simulated arms on the dVRK's topics, which dVRK programs can drive."""
