"""A served MTM, and the parts that only an MTM has: its gripper, and the states of its homing."""
