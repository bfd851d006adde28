"""The packing of an arm's parameters into the one record that compiled code reads."""

from functools import cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, layout
from ..dvrk.instrument import Instrument
from ..friction import CABLE_TERMS, N_SLIPS
from ..geometry import FINGERTIPS, anchors
from ..mechanisms import Mechanism
from ..mechanisms.compiled import marker
from ..parameters import ArmParameters, Friction
from .spatial import make_pose

_NO_FRICTION = Friction.model_construct()


@cache
def model_layout(mechanism: Mechanism) -> np.dtype[np.void]:
    """Return the layout of `Arm.model`, the record of an arm's parameters that compiled code reads. Units are SI."""
    links, contacts = len(mechanism.links), len(mechanism.contact_names)
    fields: dict[str, Any] = {
        "offset": len(mechanism.joints),  # added to each joint position, in rad
        "anchor": (links, 3),  # each link's origin in the base frame at q = 0, in m
        "origin": (links, 3),  # each link's origin in its parent's frame, in m
        "home": (4, 4),  # the tip's pose in the base frame where q + offset = 0
        "standard_in_tip": (4, 4),  # the pose of the standard tip frame in the tip's frame
    }
    if mechanism.actuators:
        fields |= {
            "lower": 7,  # the lower joint limits
            "upper": 7,  # the upper joint limits
            "inertia": (links, 10),  # each link's `Inertial.parameters`
            "motor_inertia": (7, 7),  # the motors' inertia, in joint space
            "contacts": (7, contacts),  # q @ contacts gives the friction contacts' coordinates
            "coulomb": (N_SLIPS, contacts),  # each contact's `Friction.coulomb`
            "viscous": contacts,  # each contact's `Friction.viscous`
            "film": contacts,  # each contact's `Friction.film`
            "bias": contacts,  # `Drives.bias`, and zero at the contacts that are not actuators
            "stiffness": contacts,  # `Drives.stiffness`, padded in the same way
            "effort_limit": 7,  # the joints' effort limits
            "gravity": 3,  # gravity's acceleration in the base frame, in m/s^2
            "apparent_inertia": (7, 7),  # the amplifiers' apparent inertia, in joint space
            "fingertips": 3,  # the point that touches surfaces, in the tip's frame, in m
            "to_actuators": (7, 7),  # to_actuators @ q gives the actuators' positions
        }
    if mechanism.springs:
        fields["spring_stiffness"] = len(mechanism.springs)  # in N/m
    if mechanism.cable_joints:
        fields["cable_effort"] = (len(mechanism.cable_joints), CABLE_TERMS)  # polynomials, highest power first
    return layout(**fields, **marker(mechanism))


def pack_kinematics(mechanism: Mechanism) -> Record:
    """Return the record with which compiled code computes the kinematics of a mechanism that has no dynamics."""
    return Record(model_layout(mechanism), **_geometry_fields(mechanism, None))


def _geometry_fields(mechanism: Mechanism, instrument: Instrument | None) -> dict[str, Any]:
    """Return the fields that place the links and the tip, by name. An `instrument` changes those of its wrist."""
    if instrument is None:
        points = mechanism.anchors
        tip, tool_fields = np.eye(4), {}
    else:
        points = anchors(instrument.shaft_length, instrument.wrist_length)
        tip = np.array(instrument.tip)
        fingertips = np.linalg.solve(tip, (0, 0, FINGERTIPS, 1))[:3]
        tool_fields = {"offset": (0, 0, 0, *instrument.offsets, 0), "fingertips": fingertips}
    return {
        "anchor": points,
        "origin": mechanism.offsets_from_parents(points),
        "home": make_pose(mechanism.tip_rotation, points[mechanism.tip_link]) @ tip,
        "standard_in_tip": np.linalg.inv(tip),
        **tool_fields,
    }


def _spring_fields(parameters: ArmParameters) -> dict[str, Any]:
    """Return the fields for those springs and cables that the arm's mechanism has, by name."""
    mechanism = parameters.mechanism
    names = mechanism.joint_names
    fields: dict[str, Any] = {}
    if mechanism.springs:
        fields["spring_stiffness"] = [parameters.springs.get(names[spring.joint], 0.0) for spring in mechanism.springs]
    if mechanism.cable_joints:
        polynomials = [parameters.cable_efforts.get(names[joint], ()) for joint in mechanism.cable_joints]
        fields["cable_effort"] = [(0.0,) * (CABLE_TERMS - len(terms)) + terms for terms in polynomials]
    return fields


def pack(parameters: ArmParameters) -> Record:
    """Return an arm's `parameters` as a record of its mechanism's `model_layout`, for compiled code."""
    mechanism = parameters.mechanism
    drives = parameters.drives
    to_actuators = parameters.actuators_from_joints()
    friction = [parameters.friction.get(name) or _NO_FRICTION for name in mechanism.contact_names]

    def on_contacts(per_actuator: tuple[float, ...]) -> Array:
        """Extend seven values, one for each actuator, with zeros for the other friction contacts."""
        return np.array(per_actuator + (0.0,) * len(mechanism.joint_contacts))

    return Record(
        model_layout(mechanism),
        **_geometry_fields(mechanism, parameters.instrument),
        **_spring_fields(parameters),
        lower=parameters.limits.lower,
        upper=parameters.limits.upper,
        inertia=[parameters.links[name].parameters() for name in mechanism.link_names],
        motor_inertia=to_actuators.T @ np.diag(drives.inertia) @ to_actuators,
        contacts=mechanism.contact_map(to_actuators).T,
        coulomb=np.transpose([contact.coulomb for contact in friction]),
        viscous=[contact.viscous for contact in friction],
        film=[contact.film for contact in friction],
        bias=on_contacts(drives.bias),
        stiffness=on_contacts(drives.stiffness),
        effort_limit=parameters.limits.effort,
        gravity=parameters.base.gravity(),
        apparent_inertia=to_actuators.T @ np.diag(parameters.apparent_inertia()) @ to_actuators,
        to_actuators=to_actuators,
    )
