"""The arm's effort as a linear function of its parameters: actuator_effort = Y(q, dq, ddq, slips) @ theta."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, triangular_factor
from ...models import Arm, ArmParameters
from ...models.dynamics import rnea_batch
from ...models.friction import CONTACT_NAMES, FILM_SPEED, N_CONTACTS, N_SLIPS, relaxed_memory, slips_along
from ...models.geometry import ACTUATOR_NAMES, LINK_NAMES, N_LINKS, ROLL, SIZE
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
NAMES = [name for names in _GROUPS.values() for name in names]
PART = {group: slice(NAMES.index(names[0]), NAMES.index(names[-1]) + 1) for group, names in _GROUPS.items()}
"""Where each group of parameters is in theta."""


class States(NamedTuple):
    q: Array
    dq: Array
    ddq: Array
    slips: Array
    """(n, 5, 10): friction's memory, which depends on the path and on no parameter."""


def slips_of(arm: Arm, q: Array) -> Array:
    slips = np.empty((len(q), N_SLIPS, N_CONTACTS))
    slips_along(q @ arm.model.contacts, relaxed_memory(arm.model, q[0]), slips)
    return slips


def regressor(
    arm: Arm, states: States, columns: NDArray[np.intp] | None = None, at_motors: Array | None = None
) -> Array:
    """(n, 7, parameters), or only `columns` of it. A link's column is RNEA with that parameter alone at one.

    The rows are the actuators, or the columns of `at_motors`, which maps the joints' efforts to them.
    """
    q, dq, ddq = (np.ascontiguousarray(x) for x in states[:3])
    columns = np.arange(len(NAMES)) if columns is None else columns
    coupling = arm.parameters.instrument.joints_from_actuators() if at_motors is None else at_motors
    y, contacts = np.zeros((len(NAMES), len(q), coupling.shape[1])), arm.model.contacts

    unit, effort = pack(arm.parameters), np.empty(q.shape)
    unit.motor_inertia[:] = 0.0
    for column in columns[columns < 10 * N_LINKS]:
        unit.inertia[:] = 0.0
        unit.inertia.flat[column] = 1.0
        rnea_batch(unit, q, dq, ddq, effort)
        y[column] = effort @ coupling

    x, v, a = q @ contacts, dq @ contacts, ddq @ contacts
    felt_at = contacts.T @ coupling  # (10, 7): how each contact's force divides among the actuators
    film = v / (abs(v) + FILM_SPEED)
    for group, signal, where in (
        ("inertia", a[:, :7], felt_at[:7]),
        ("bias", np.ones_like(q), felt_at[:7]),
        ("stiffness", x[:, ROLL:7], felt_at[ROLL:7]),
        ("viscous", v, felt_at),
        ("film", film, felt_at),
        ("coulomb", states.slips.reshape(len(q), -1), np.tile(felt_at, (N_SLIPS, 1))),
    ):
        y[PART[group]] = signal.T[:, :, None] * where[:, None, :]
    return np.moveaxis(y[columns], 0, -1)


def random_states(arm: Arm, count: int = 300) -> States:
    random = np.random.default_rng(0)
    q, (dq, ddq) = random.uniform(arm.lower, arm.upper, (count, 7)), random.normal(size=(2, count, 7)) * SIZE
    return States(q, dq, 5 * ddq, random.uniform(-1, 1, (count, N_SLIPS, N_CONTACTS)))


@dataclass(frozen=True)
class BaseParameters:
    """The most that any data can tell apart (Gautier, 1991): Y @ theta = Y[..., columns] @ (grouping @ theta)."""

    columns: NDArray[np.intp]
    grouping: Array

    @classmethod
    def of(cls, arm: Arm) -> "BaseParameters":
        """By QR of the regressor at random states: a column is kept if it adds a direction to those before it."""
        y = regressor(arm, random_states(arm)).reshape(-1, len(NAMES))
        length = np.linalg.norm(y, axis=0)
        r = triangular_factor(y / np.where(length > 1e-9, length, np.inf))
        columns = np.flatnonzero(abs(np.diag(r)) > 1e-8)
        return cls(columns, np.linalg.lstsq(y[:, columns] / length[columns], y)[0] / length[columns, None])


def to_vector(arm: Arm) -> Array:
    model, drives = arm.model, arm.parameters.drives
    parts = (arm.parameter_vector, drives.bias, drives.stiffness[ROLL:], model.viscous, model.film)
    return np.concatenate([np.ravel(part) for part in (*parts, model.coulomb)])


def from_vector(theta: Array, rest: ArmParameters) -> ArmParameters:
    """`rest` with every identified parameter replaced. Raises `InputError` if theta is not physically consistent."""
    part = {group: theta[where] for group, where in PART.items()}
    links = dict(zip(LINK_NAMES, map(Inertial.from_parameters, part["links"].reshape(-1, 10)), strict=True))
    coulomb = part["coulomb"].reshape(N_SLIPS, -1)
    friction = {
        name: Friction(coulomb=coulomb[:, c], viscous=part["viscous"][c], film=part["film"][c])
        for c, name in enumerate(CONTACT_NAMES)
    }
    stiffness = np.pad(part["stiffness"], (ROLL, 0))
    drives = rest.drives.replace(inertia=part["inertia"], bias=part["bias"], stiffness=stiffness)
    return rest.replace(links=links, friction=friction, drives=drives)
