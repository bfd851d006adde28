"""An arm's parameters as the one record that compiled code reads."""

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, layout
from ..friction import CONTACT_NAMES, N_CONTACTS, N_SLIPS, contact_map
from ..geometry import FINGERTIPS, LINK_NAMES, N_LINKS, POINTING_DOWN, TIP_LINK, anchors, offsets_from_parents
from ..parameters import ArmParameters, Friction

MODEL = layout(
    offset=7,
    anchor=(N_LINKS, 3),
    origin=(N_LINKS, 3),
    home=(4, 4),
    standard_in_tip=(4, 4),
    lower=7,
    upper=7,
    inertia=(N_LINKS, 10),
    motor_inertia=(7, 7),
    contacts=(7, N_CONTACTS),
    coulomb=(N_SLIPS, N_CONTACTS),
    viscous=N_CONTACTS,
    film=N_CONTACTS,
    bias=N_CONTACTS,
    stiffness=N_CONTACTS,
    effort_limit=7,
    gravity=3,
    apparent_inertia=(7, 7),
    fingertips=3,  # in the tip's frame
    to_actuators=(7, 7),
)
_NO_FRICTION = Friction.model_construct()


def pack(parameters: ArmParameters) -> Record:
    instrument, drives = parameters.instrument, parameters.drives
    points = anchors(instrument.shaft_length, instrument.wrist_length)
    standard_tip = np.eye(4)
    standard_tip[:3, :3], standard_tip[:3, 3] = POINTING_DOWN, points[TIP_LINK]
    to_actuators = instrument.actuators_from_joints()
    apparent_inertia = parameters.amplifiers.apparent_inertia(drives.gear_ratio)
    friction = [parameters.friction.get(name) or _NO_FRICTION for name in CONTACT_NAMES]

    def on_contacts(per_actuator: tuple[float, ...]) -> Array:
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
