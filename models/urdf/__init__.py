"""The URDF, the code that writes it, and the shapes that it shows."""
