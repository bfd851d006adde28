"""The arm's description for other simulators: the URDF, the code that writes URDF and MJCF, and the visual shapes."""
