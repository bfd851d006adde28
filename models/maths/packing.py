"""The packing of an arm's parameters into the one record that compiled code reads."""

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, layout
from ..friction import CONTACT_NAMES, N_CONTACTS, N_SLIPS, contact_map
from ..geometry import FINGERTIPS, LINK_NAMES, N_LINKS, POINTING_DOWN, TIP_LINK, anchors, offsets_from_parents
from ..parameters import ArmParameters, Friction

MODEL = layout(
    offset=7,  # added to each joint position, in rad
    anchor=(N_LINKS, 3),  # each link's origin in the base frame at q = 0, in m
    origin=(N_LINKS, 3),  # each link's origin in its parent's frame, in m
    home=(4, 4),  # the tip's pose in the base frame where q + offset = 0
    standard_in_tip=(4, 4),  # the pose of the standard tip frame in the tip's frame
    lower=7,  # the lower joint limits
    upper=7,  # the upper joint limits
    inertia=(N_LINKS, 10),  # each link's `Inertial.parameters`
    motor_inertia=(7, 7),  # the motors' inertia, in joint space
    contacts=(7, N_CONTACTS),  # q @ contacts gives the friction contacts' coordinates
    coulomb=(N_SLIPS, N_CONTACTS),  # each contact's `Friction.coulomb`
    viscous=N_CONTACTS,  # each contact's `Friction.viscous`
    film=N_CONTACTS,  # each contact's `Friction.film`
    bias=N_CONTACTS,  # `Drives.bias`, and zero at the contacts that are not actuators
    stiffness=N_CONTACTS,  # `Drives.stiffness`, padded in the same way
    effort_limit=7,  # the joints' effort limits
    gravity=3,  # gravity's acceleration in the base frame, in m/s^2
    apparent_inertia=(7, 7),  # the amplifiers' apparent inertia, in joint space
    fingertips=3,  # the fingertips' position in the tip's frame, in m
    to_actuators=(7, 7),  # to_actuators @ q gives the actuators' positions
)
"""The layout of `Arm.model`, the record of an arm's parameters that compiled code reads. Units are SI."""
_NO_FRICTION = Friction.model_construct()


def pack(parameters: ArmParameters) -> Record:
    """Return an arm's `parameters` as a record of the layout `MODEL`, for compiled code."""
    instrument = parameters.instrument
    drives = parameters.drives
    points = anchors(instrument.shaft_length, instrument.wrist_length)
    standard_tip = np.eye(4)
    standard_tip[:3, :3], standard_tip[:3, 3] = POINTING_DOWN, points[TIP_LINK]
    to_actuators = instrument.actuators_from_joints()
    apparent_inertia = parameters.amplifiers.apparent_inertia(drives.gear_ratio)
    friction = [parameters.friction.get(name) or _NO_FRICTION for name in CONTACT_NAMES]

    def on_contacts(per_actuator: tuple[float, ...]) -> Array:
        """Extend seven values, one for each actuator, with zeros for the other friction contacts."""
        return np.array(per_actuator + (0.0,) * (N_CONTACTS - 7))

    return Record(
        MODEL,
        offset=(0, 0, 0, *instrument.offsets, 0),
        anchor=points,
        origin=offsets_from_parents(points),
        home=standard_tip @ instrument.tip,
        standard_in_tip=np.linalg.inv(instrument.tip),
        lower=parameters.limits.lower,
        upper=parameters.limits.upper,
        inertia=[parameters.links[name].parameters() for name in LINK_NAMES],
        motor_inertia=to_actuators.T @ np.diag(drives.inertia) @ to_actuators,
        contacts=contact_map(to_actuators).T,
        coulomb=np.transpose([contact.coulomb for contact in friction]),
        viscous=[contact.viscous for contact in friction],
        film=[contact.film for contact in friction],
        bias=on_contacts(drives.bias),
        stiffness=on_contacts(drives.stiffness),
        effort_limit=parameters.limits.effort,
        gravity=parameters.base.gravity(),
        apparent_inertia=to_actuators.T @ np.diag(apparent_inertia) @ to_actuators,
        fingertips=np.linalg.solve(instrument.tip, (0, 0, FINGERTIPS, 1))[:3],
        to_actuators=to_actuators,
    )
