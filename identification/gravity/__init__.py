"""An MTM's gravity compensation: designing poses, fitting the dVRK's gc file to them, and trying a gc file."""
