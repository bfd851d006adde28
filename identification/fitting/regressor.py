"""The arm's effort as a linear function of its parameters: actuator_effort = Y(q, dq, ddq, slips) @ theta.

Y is the regressor. The parameter vector theta is in SI units, and `NAMES` gives its order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, triangular_factor
from ...models import Arm, ArmParameters
from ...models.dynamics import rnea_batch
from ...models.friction import CONTACT_NAMES, FILM_SPEED, N_CONTACTS, N_SLIPS, relaxed_memory, slips_along
from ...models.geometry import ACTUATOR_NAMES, JOINT_SCALE, LINK_NAMES, N_LINKS, ROLL
from ...models.maths.inertial import Inertial
from ...models.maths.packing import pack
from ...models.maths.regressor import PARAMETER_NAMES
from ...models.parameters import Friction

_GROUPS: dict[str, Sequence[str]] = {
    "links": PARAMETER_NAMES[: 10 * N_LINKS],
    "inertia": PARAMETER_NAMES[10 * N_LINKS :],
    "bias": [f"{name}.bias" for name in ACTUATOR_NAMES],
    "stiffness": [f"{name}.stiffness" for name in ACTUATOR_NAMES[ROLL:]],
    "viscous": [f"{name}.viscous" for name in CONTACT_NAMES],
    "film": [f"{name}.film" for name in CONTACT_NAMES],
    "coulomb": [f"{name}.coulomb_{k + 1}" for k in range(N_SLIPS) for name in CONTACT_NAMES],
}
"""The names of an arm's identifiable parameters, by group, such as "links" or "viscous".

The groups and the names are in the order of the parameter vector theta that identification fits.
"""
NAMES = [name for names in _GROUPS.values() for name in names]
"""The name of each entry of the parameter vector theta, such as "back_link.xx" or "yaw.viscous".

The parameter vector theta lists the values that identification fits: the links' inertial parameters, the motors'
inertias, the drives' offsets and springs, and the friction coefficients.
"""
PARAMETER_SLICES = {group: slice(NAMES.index(names[0]), NAMES.index(names[-1]) + 1) for group, names in _GROUPS.items()}
"""The slice of the parameter vector theta for each kind of parameter, such as "links" or "viscous".

The parameter vector theta lists the values that identification fits: the links' inertial parameters, the motors'
inertias, the drives' offsets and springs, and the friction coefficients.
"""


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
    """The (n, 5, 10) state of the Maxwell-slip friction model at each of the n samples.

    The model has 5 springs at each of the 10 places where friction acts. Each entry is one spring's stretch, as a
    fraction from -1 to 1 of the stretch at which it slides. The state depends on the path that the joints took, and on
    no fitted parameter.
    """


def slips_of(arm: Arm, q: Array) -> Array:
    """Return the (n, 5, 10) states of the Maxwell-slip friction model along the (n, 7) joint positions `q`.

    Each entry is the stretch, from -1 to 1, of one of 5 springs at one of the 10 places where friction acts. All the
    springs start unstretched.
    """
    slips = np.empty((len(q), N_SLIPS, N_CONTACTS))
    slips_along(q @ arm.model.contacts, relaxed_memory(arm.model, q[0]), slips)
    return slips


def regressor(
    arm: Arm, states: States, columns: NDArray[np.intp] | None = None, at_motors: Array | None = None
) -> Array:
    """Return the (n, motors, parameters) regressor Y, for which Y @ theta gives the efforts at the motors.

    The column of a link's parameter is the result of RNEA with that parameter at one, and all others at zero.

    The parameter vector theta lists the values that identification fits: the links' inertial parameters, the motors'
    inertias, the drives' offsets and springs, and the friction coefficients. RNEA is the recursive Newton-Euler
    algorithm for the inverse dynamics.

    Args:
        arm: The arm, for its geometry, its gravity and its instrument's coupling.
        states: The n samples of the motion.
        columns: The indices of the parameters to include, or None for all of them.
        at_motors: The (7, motors) matrix that maps joint efforts to the motors, or None for all 7 actuators.
    """
    q, dq, ddq = (np.ascontiguousarray(x) for x in states[:3])
    columns = np.arange(len(NAMES)) if columns is None else columns
    coupling = arm.parameters.joints_from_actuators() if at_motors is None else at_motors
    y = np.zeros((len(NAMES), len(q), coupling.shape[1]))
    contacts = arm.model.contacts

    unit_model = pack(arm.parameters)
    effort = np.empty(q.shape)
    unit_model.motor_inertia[:] = 0.0
    for column in columns[columns < 10 * N_LINKS]:
        unit_model.inertia[:] = 0.0
        unit_model.inertia.flat[column] = 1.0
        rnea_batch(unit_model, q, dq, ddq, effort)
        y[column] = effort @ coupling

    x, v, a = q @ contacts, dq @ contacts, ddq @ contacts
    to_motors = contacts.T @ coupling  # (10, 7): how each contact's force divides among the actuators
    film = v / (abs(v) + FILM_SPEED)
    for group, signal, distribution in (
        ("inertia", a[:, :7], to_motors[:7]),
        ("bias", np.ones_like(q), to_motors[:7]),
        ("stiffness", x[:, ROLL:7], to_motors[ROLL:7]),
        ("viscous", v, to_motors),
        ("film", film, to_motors),
        ("coulomb", states.slips.reshape(len(q), -1), np.tile(to_motors, (N_SLIPS, 1))),
    ):
        y[PARAMETER_SLICES[group]] = signal.T[:, :, None] * distribution[:, None, :]
    return np.moveaxis(y[columns], 0, -1)


def random_states(arm: Arm, count: int = 300) -> States:
    """Return `count` random sets of joint positions, velocities, accelerations and friction states.

    The positions are within the limits of `arm`. The seed is fixed, so every call gives the same result.
    """
    random = np.random.default_rng(0)
    q = random.uniform(arm.lower, arm.upper, (count, 7))
    dq, ddq = random.normal(size=(2, count, 7)) * JOINT_SCALE
    return States(q, dq, 5 * ddq, random.uniform(-1, 1, (count, N_SLIPS, N_CONTACTS)))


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
        y = regressor(arm, random_states(arm)).reshape(-1, len(NAMES))
        length = np.linalg.norm(y, axis=0)
        r = triangular_factor(y / np.where(length > 1e-9, length, np.inf))
        columns = np.flatnonzero(abs(np.diag(r)) > 1e-8)
        return cls(columns, np.linalg.lstsq(y[:, columns] / length[columns], y)[0] / length[columns, None])


def to_vector(arm: Arm) -> Array:
    """Return an arm's dynamic parameters as one vector, called theta, in the order of `NAMES`.

    They are the links' inertial parameters, the motors' inertias, the drives' offsets and springs, and the friction
    coefficients.
    """
    model = arm.model
    drives = arm.parameters.drives
    parts = (arm.parameter_vector, drives.bias, drives.stiffness[ROLL:], model.viscous, model.film)
    return np.concatenate([np.ravel(part) for part in (*parts, model.coulomb)])


def from_vector(theta: Array, rest: ArmParameters) -> ArmParameters:
    """Return a copy of the arm parameters `rest` in which the dynamic parameters are taken from the vector `theta`.

    `theta` is laid out as `to_vector` returns it. It holds the links' inertial parameters, the motors' inertias, the
    drives' offsets and springs, and the friction coefficients.

    Raises:
        InputError: `theta` is not physically consistent.
    """
    part = {group: theta[where] for group, where in PARAMETER_SLICES.items()}
    links = dict(zip(LINK_NAMES, map(Inertial.from_parameters, part["links"].reshape(-1, 10)), strict=True))
    coulomb = part["coulomb"].reshape(N_SLIPS, -1)
    friction = {
        name: Friction(coulomb=coulomb[:, c], viscous=part["viscous"][c], film=part["film"][c])
        for c, name in enumerate(CONTACT_NAMES)
    }
    stiffness = np.pad(part["stiffness"], (ROLL, 0))
    drives = rest.drives.replace(inertia=part["inertia"], bias=part["bias"], stiffness=stiffness)
    return rest.replace(links=links, friction=friction, drives=drives)
