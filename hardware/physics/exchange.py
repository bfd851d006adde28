"""The messages between `psmlab physics` and its component in the dVRK.

component/psmlab_physics.cpp defines the same messages. All vectors are in actuator space (for a PSM: yaw, pitch,
insertion and the four discs), and in SI units.
"""

import struct

VERSION = 1
"""The version number of the socket protocol between `psmlab physics` and psmlab's plug-in in the dVRK software.

Increase it here and in the plug-in's source, psmlab_physics.cpp, whenever the layout of a message changes.
"""
PERIOD = 1 / 1500
"""The time, in seconds, by which the simulated arm advances each time that the dVRK software sends it efforts.

It equals the period of the dVRK's PID controller.
"""

GREETING = struct.Struct("=d d 7d 7d 7d 128s")
"""The binary layout of the first message that `psmlab physics` sends to the dVRK software when that connects.

The message has the protocol's version, the simulation step in seconds, the seven actuators' lower position limits,
upper position limits and effort limits, and the tool's type, which is empty for an MTM.
"""
REQUEST = struct.Struct("=d 7d")
"""The binary layout of the message that the dVRK software sends to `psmlab physics` in each cycle of its PID.

The message says whether the motor amplifiers have power, and has the efforts of the seven actuators.
"""
REPLY = struct.Struct("=7d 7d 7d d")
"""The binary layout of the simulated arm's state, which `psmlab physics` sends back for each set of efforts.

The state is that after the dVRK's efforts have acted for one period of its PID. The message has the seven actuators'
positions, velocities and efforts. Its last number is 1 while a PSM's clutch button is pressed. For an MTM, it is the
angle in rad by which the gripper is closed from fully open.
"""


def socket_address(arm_name: str) -> str:
    """Return the abstract Unix socket address at which the physics of the arm `arm_name` is served.

    Such an address leaves no file behind, and only programs on this machine can reach it.
    """
    return f"\0psmlab/physics/{arm_name}"
