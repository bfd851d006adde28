"""The arm's effort as a linear function of its parameters: actuator_effort = Y(q, dq, ddq, slips) @ theta.

Y is the regressor. The parameter vector theta is in SI units, and `parameter_layout` gives its
order.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, triangular_factor
from ...models import Arm, ArmParameters
from ...models.dynamics import rnea_batch
from ...models.friction import (
    CABLE_TERMS,
    N_SLIPS,
    add_friction_along,
    film_speeds,
    relaxed_memory,
    slips_along,
)
from ...models.maths.inertial import Inertial
from ...models.maths.packing import pack
from ...models.maths.regressor import parameter_names
from ...models.mechanisms import PSM, Mechanism
from ...models.parameters import Friction
from .prior import assumptions_for


class ParameterLayout(NamedTuple):
    """The order of the parameter vector theta, which lists the values that identification fits for one mechanism."""

    names: list[str]
    """The name of each entry of theta, such as "back_link.xx" or "yaw.viscous"."""
    slices: dict[str, slice]
    """The slice of theta for each kind of parameter, such as "links" or "viscous". A slice may be empty."""


@cache
def parameter_layout(mechanism: Mechanism) -> ParameterLayout:
    """Return the order of a mechanism's parameter vector theta.

    It has the links' inertial parameters, the motors' inertias, the drives' offsets, the cables' polynomials, the
    drives' springs, the mechanism's own springs, and the friction coefficients. None from the springs on may be
    negative.
    """
    joints, actuators, contacts = mechanism.joint_names, mechanism.actuator_names, mechanism.contact_names
    inertial = parameter_names(mechanism)
    powers = range(CABLE_TERMS - 1, -1, -1)
    groups = {
        "links": inertial[:-7],
        "inertia": inertial[-7:],
        "bias": [f"{name}.bias" for name in actuators],
        "cable": [f"{joints[joint]}.cable_{power}" for joint in mechanism.cable_joints for power in powers],
        "stiffness": [f"{actuators[a]}.stiffness" for a in assumptions_for(mechanism).sprung_actuators],
        "spring": [f"{joints[spring.joint]}.spring" for spring in mechanism.springs],
        "viscous": [f"{name}.viscous" for name in contacts],
        "film": [f"{name}.film" for name in contacts],
        "coulomb": [f"{name}.coulomb_{k + 1}" for k in range(N_SLIPS) for name in contacts],
    }
    layout = ParameterLayout([], {})
    for group, names in groups.items():
        layout.slices[group] = slice(len(layout.names), len(layout.names) + len(names))
        layout.names.extend(names)
    return layout


PARAMETER_SLICES = parameter_layout(PSM).slices
"""The slice of a PSM's parameter vector theta for each kind of parameter, such as "links" or "viscous"."""


class States(NamedTuple):
    """The joint positions, velocities, accelerations and friction states at n instants, as input to the regressor.

    The regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic
    parameters.
    """

    q: Array
    """The (n, 7) joint positions, in rad, and m for the insertion."""
    dq: Array
    """The (n, 7) joint velocities, in rad/s and m/s."""
    ddq: Array
    """The (n, 7) joint accelerations, in rad/s^2 and m/s^2."""
    slips: Array
    """The (n, 5, contacts) state of the Maxwell-slip friction model at each of the n samples.

    The model has 5 springs at each contact, or place where friction acts. Each entry is one spring's stretch, as a
    fraction from -1 to 1 of the stretch at which it slides. The state depends on the path that the joints took, and on
    no fitted parameter.
    """


def slips_of(arm: Arm, q: Array) -> Array:
    """Return the (n, 5, contacts) states of the Maxwell-slip friction model along the (n, 7) joint positions `q`.

    Each entry is the stretch, from -1 to 1, of one of 5 springs at one of the places where friction acts. All the
    springs start unstretched.
    """
    slips = np.empty((len(q), N_SLIPS, len(arm.mechanism.contact_names)))
    slips_along(q @ arm.model.contacts, relaxed_memory(arm.model, q[0]), slips, arm.model)
    return slips


def regressor(
    arm: Arm, states: States, columns: NDArray[np.intp] | None = None, at_motors: Array | None = None
) -> Array:
    """Return the (n, motors, parameters) regressor Y, for which Y @ theta gives the efforts at the motors.

    The column of a link's parameter is the result of RNEA with that parameter at one, and all others at zero.

    The parameter vector theta lists the values that identification fits: the links' inertial parameters, the motors'
    inertias, the offsets, cables and springs, and the friction coefficients. RNEA is the recursive Newton-Euler
    algorithm for the inverse dynamics.

    Args:
        arm: The arm, for its geometry, its gravity and its instrument's coupling.
        states: The n samples of the motion.
        columns: The indices of the parameters to include, or None for all of them.
        at_motors: The (7, motors) matrix that maps joint efforts to the motors, or None for all 7 actuators.
    """
    q, dq, ddq = (np.ascontiguousarray(x) for x in states[:3])
    names, slices = parameter_layout(arm.mechanism)
    columns = np.arange(len(names)) if columns is None else columns
    coupling = arm.parameters.joints_from_actuators() if at_motors is None else at_motors
    y = np.zeros((len(names), len(q), coupling.shape[1]))
    contacts = arm.model.contacts

    unit_model = pack(arm.parameters)
    effort = np.empty(q.shape)
    unit_model.motor_inertia[:] = 0.0
    for column in columns[columns < slices["links"].stop]:
        unit_model.inertia[:] = 0.0
        unit_model.inertia.flat[column] = 1.0
        rnea_batch(unit_model, q, dq, ddq, effort)
        y[column] = effort @ coupling

    x, v, a = q @ contacts, dq @ contacts, ddq @ contacts
    to_motors = contacts.T @ coupling  # (contacts, 7): how each contact's force divides among the actuators
    film = v / (abs(v) + film_speeds(arm.mechanism))
    sprung = list(assumptions_for(arm.mechanism).sprung_actuators)
    for group, signal, distribution in (
        ("inertia", a[:, :7], to_motors[:7]),
        ("bias", np.ones_like(q), to_motors[:7]),
        ("stiffness", x[:, sprung], to_motors[sprung]),
        ("viscous", v, to_motors),
        ("film", film, to_motors),
        ("coulomb", states.slips.reshape(len(q), -1), np.tile(to_motors, (N_SLIPS, 1))),
    ):
        y[slices[group]] = signal.T[:, :, None] * distribution[:, None, :]

    for field in ("coulomb", "viscous", "film", "bias", "stiffness", *_own_fields(arm).values()):
        getattr(unit_model, field)[:] = 0.0
    for group, field in _own_fields(arm).items():
        values, first = getattr(unit_model, field), slices[group].start
        for column in columns[(first <= columns) & (columns < slices[group].stop)]:
            values.flat[column - first], effort[:] = 1.0, 0.0
            add_friction_along(unit_model, q, dq, relaxed_memory(unit_model, q[0]), effort)
            values[:] = 0.0
            y[column] = effort @ coupling
    return np.moveaxis(y[columns], 0, -1)


def _own_fields(arm: Arm) -> dict[str, str]:
    """Return the fields of `arm.model` for the mechanism's cables and springs, by their group in theta, if it has any."""
    slices = parameter_layout(arm.mechanism).slices
    fields = {"cable": "cable_effort", "spring": "spring_stiffness"}
    return {group: field for group, field in fields.items() if slices[group].stop > slices[group].start}


def random_states(arm: Arm, count: int = 300) -> States:
    """Return `count` random sets of joint positions, velocities, accelerations and friction states.

    The positions are within the limits of `arm`. The seed is fixed, so every call gives the same result.
    """
    random = np.random.default_rng(0)
    q = random.uniform(arm.lower, arm.upper, (count, 7))
    dq, ddq = random.normal(size=(2, count, 7)) * arm.mechanism.joint_scale
    return States(q, dq, 5 * ddq, random.uniform(-1, 1, (count, N_SLIPS, len(arm.mechanism.contact_names))))


@dataclass(frozen=True)
class BaseParameters:
    """The base parameters of an arm: the linear combinations of its parameters that affect its efforts.

    Data can identify only these combinations, however rich the motion is (Gautier, 1991). With Y the regressor and
    theta the full parameter vector, the efforts of any motion are Y @ theta = Y[..., columns] @ (grouping @ theta).
    """

    columns: NDArray[np.intp]
    """The indices of the regressor's linearly independent columns, one for each base parameter.

    The regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic
    parameters. A base parameter is a linear combination of the arm's dynamic parameters that recorded data can
    identify.
    """
    grouping: Array
    """The matrix that maps the vector of all the arm's dynamic parameters to its base parameters.

    Its shape is (base parameters, all parameters). A base parameter is a linear combination of the arm's dynamic
    parameters that recorded data can identify.
    """

    @classmethod
    def of(cls, arm: Arm) -> "BaseParameters":
        """Find the combinations of an arm's parameters that data can identify, which are its base parameters.

        The regressor is evaluated at random states and decomposed by QR. Each of its columns that is linearly
        independent of the columns before it gives one base parameter.
        """
        y = regressor(arm, random_states(arm))
        y = y.reshape(-1, y.shape[-1])
        length = np.linalg.norm(y, axis=0)
        r = triangular_factor(y / np.where(length > 1e-9, length, np.inf))
        columns = np.flatnonzero(abs(np.diag(r)) > 1e-8)
        return cls(columns, np.linalg.lstsq(y[:, columns] / length[columns], y)[0] / length[columns, None])


def to_vector(arm: Arm) -> Array:
    """Return an arm's dynamic parameters as one vector, called theta, in the order of `parameter_layout`."""
    model = arm.model
    drives = arm.parameters.drives
    names, slices = parameter_layout(arm.mechanism)
    parts = {
        "links": model.inertia,
        "inertia": drives.inertia,
        "bias": drives.bias,
        "stiffness": np.take(drives.stiffness, assumptions_for(arm.mechanism).sprung_actuators),
        "viscous": model.viscous,
        "film": model.film,
        "coulomb": model.coulomb,
        **{group: getattr(model, field) for group, field in _own_fields(arm).items()},
    }
    theta = np.empty(len(names))
    for group, values in parts.items():
        theta[slices[group]] = np.ravel(values)
    return theta


def from_vector(theta: Array, rest: ArmParameters) -> ArmParameters:
    """Return a copy of the arm parameters `rest` in which the dynamic parameters are taken from the vector `theta`.

    `theta` is laid out as `to_vector` returns it. It holds the links' inertial parameters, the motors' inertias, the
    offsets, cables and springs, and the friction coefficients.

    Raises:
        InputError: `theta` is not physically consistent.
    """
    mechanism = rest.mechanism
    part = {group: theta[where] for group, where in parameter_layout(mechanism).slices.items()}
    links = dict(zip(mechanism.link_names, map(Inertial.from_parameters, part["links"].reshape(-1, 10)), strict=True))
    coulomb = part["coulomb"].reshape(N_SLIPS, -1)
    friction = {
        name: Friction(coulomb=coulomb[:, c], viscous=part["viscous"][c], film=part["film"][c])
        for c, name in enumerate(mechanism.contact_names)
    }
    stiffness = np.zeros(7)
    stiffness[list(assumptions_for(mechanism).sprung_actuators)] = part["stiffness"]
    drives = rest.drives.replace(inertia=part["inertia"], bias=part["bias"], stiffness=stiffness)
    joints = mechanism.joint_names
    springs = {joints[spring.joint]: value for spring, value in zip(mechanism.springs, part["spring"], strict=True)}
    polynomials = part["cable"].reshape(-1, CABLE_TERMS)
    cables = {joints[joint]: terms for joint, terms in zip(mechanism.cable_joints, polynomials, strict=True)}
    return rest.replace(links=links, friction=friction, drives=drives, springs=springs, cable_efforts=cables)
