"""A real master for a teleoperation: an MTM or any other CRTK device, with the pedals of its console."""
