"""The messages between `psmlab physics` and its component in the dVRK.

component/psmlab_physics.cpp defines the same messages. All vectors are in actuator space (yaw, pitch, insertion and the
four discs), and in SI units.
"""

import struct

VERSION = 1
"""The version of the protocol. Raise it here and in psmlab_physics.cpp whenever a message changes."""
PERIOD = 1 / 1500
"""The time that is simulated for each request, in seconds. It is the period of the dVRK's PID."""

GREETING = struct.Struct("=d d 7d 7d 7d 128s")
"""The layout of the message that psmlab sends once to each new connection.

It has the protocol's version, the period, the lower and upper position limits, the effort limits and the tool's type.
"""
REQUEST = struct.Struct("=d 7d")
"""The layout of the message that the dVRK sends in each cycle: whether the amplifiers have power, and the efforts."""
REPLY = struct.Struct("=7d 7d 7d d")
"""The layout of psmlab's reply to a request, with the state one period later.

It has the positions, the velocities and the efforts, and whether the clutch is pressed.
"""


def socket_address(arm_name: str) -> str:
    """Return the abstract Unix socket address at which the physics of the arm `arm_name` is served.

    Such an address leaves no file behind, and only programs on this machine can reach it.
    """
    return f"\0psmlab/physics/{arm_name}"
