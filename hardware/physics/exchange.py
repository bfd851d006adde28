"""The messages between `psmlab physics` and its component in the dVRK. component/psmlab_physics.cpp has the same.

All vectors are in actuator space: yaw, pitch, insertion and the four discs, in SI units.
"""

import struct

VERSION = 1
"""Raise this in both files whenever a message changes."""
PERIOD = 1 / 1500
"""Seconds of physics for each request: the period of the dVRK's PID."""

GREETING = struct.Struct("=d d 7d 7d 7d 128s")
"""Sent once to a new connection: the version, the period, the lower and the upper position limits, the effort limits,
and the tool's type."""
REQUEST = struct.Struct("=d 7d")
"""From the dVRK, in each cycle: whether the amplifiers have power, and the efforts."""
REPLY = struct.Struct("=7d 7d 7d d")
"""The positions, velocities and efforts one period later, and whether the clutch is pressed."""


def socket_address(arm_name: str) -> str:
    """An abstract Unix address. It leaves no file behind, and only programs on this machine can reach it."""
    return f"\0psmlab/physics/{arm_name}"
