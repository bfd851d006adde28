"""The dVRK's gravity compensation (gc) file for an MTM: reading it, computing its torques, and writing it.

The model is that of Lin et al. (2019). Each joint's torque is linear in 40 parameters: 10 first moments of mass, and
for each joint but the roll a polynomial of its own angle, which stands for its cables and springs. A file has one set
of parameters for a joint that moves forward and one for a joint that moves backward. They differ by the friction.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...files.atomic import write_text
from .dvrk_files import reading_dvrk_file

N_MODELLED = 6
"""The number of joints that a gc file has a model for. The seventh, the roll, has none."""
N_MOMENTS = 10
"""The number of first moments of mass, which are the first of a gc file's parameters. Their unit is kg m."""
N_POWERS = 5
"""The number of coefficients in each joint's polynomial. They are for the powers 0 to 4 of its angle in rad."""
N_PARAMETERS = N_MOMENTS + N_MODELLED * N_POWERS
"""The number of parameters that a gc file has for each direction of motion."""
_GRAVITY = 9.81
"""The acceleration of gravity that the dVRK uses, in m/s^2, whatever the file says."""
_SECTION = "GC_controller"
"""The key of the only section of a gc file that the dVRK reads, apart from the version."""


def gc_regressor(q: Array) -> Array:
    """Return the (..., 7, 40) matrix that gives the joints' torques in N m when it multiplies a gc file's parameters.

    `q` has the (..., 7) joint positions in rad. The roll has no effect, and may be left out. The first ten columns are
    the gradients of the potential energy of a unit of each moment.
    """
    angles = np.asarray(q, dtype=float)[..., :N_MODELLED]
    _, s2, _, s4, s5, s6 = np.moveaxis(np.sin(angles), -1, 0)
    _, c2, _, c4, c5, c6 = np.moveaxis(np.cos(angles), -1, 0)
    forearm = angles[..., 1] + angles[..., 2]
    s23, c23 = np.sin(forearm), np.cos(forearm)

    def wrist_heights(platform: tuple[Array, Array, Array]) -> list[Array]:
        """Return the heights of the four axes of moments 7 to 10, from the heights of the platform's three axes."""
        z, x, y = platform
        along, across = z * c5 - x * s5, z * s5 + x * c5
        return [along, across, y * s6 - across * c6, y * c6 + across * s6]

    # The heights are linear in those of the platform's axes, so the same rule gives their derivatives.
    along, across, first_of_yaw, second_of_yaw = wrist_heights((c23, s23 * c4, s23 * s4))
    by_forearm = [c23, -s23, c23 * c4, -c23 * s4, *wrist_heights((-s23, c23 * c4, c23 * s4))]
    by_platform = [-s23 * s4, -s23 * c4, *wrist_heights((0 * s23, -s23 * s4, s23 * c4))]
    gradients = {
        1: [s2, c2, *by_forearm],
        2: by_forearm,
        3: by_platform,
        4: [-across, along, -along * c6, along * s6],
        5: [second_of_yaw, -first_of_yaw],
    }
    regressor = np.zeros((*angles.shape[:-1], 7, N_PARAMETERS))
    for joint, columns in gradients.items():  # a joint carries only the moments of the links beyond it
        regressor[..., joint, N_MOMENTS - len(columns) : N_MOMENTS] = _GRAVITY * np.stack(columns, axis=-1)
    for joint in range(N_MODELLED):
        regressor[..., joint, polynomial_columns(joint)] = angles[..., joint, None] ** np.arange(N_POWERS)
    return regressor


def blended_torques(positive: Array, negative: Array, q: Array, direction: Array) -> Array:
    """Return the (..., 7) torques in N m of two sets of (40,) parameters, at the (..., 7) positions `q` in rad.

    Each joint's `direction` goes from -1, which gives the torque of `negative`, to 1, which gives that of `positive`.
    """
    regressor = gc_regressor(q)
    share = (1 + direction) / 2
    return np.asarray(share * (regressor @ positive) + (1 - share) * (regressor @ negative))


def polynomial_columns(joint: int) -> slice:
    """Return where the coefficients of a joint's polynomial are among the 40 parameters. `joint` counts from 0."""
    start = N_MOMENTS + N_POWERS * joint
    return slice(start, start + N_POWERS)


@dataclass(frozen=True)
class SineRamp:
    """The rule by which a gc file of version 1 blends its two sets of parameters, by each joint's velocity."""

    amplitude: Array
    """The (7,) speeds at which the friction is fully compensated, in rad/s: the file's `beta_vel_amplitude`."""
    version = 1

    def direction(self, dq: Array) -> Array:
        """Return the signed share of the friction that is compensated at the (..., 7) velocities `dq`, in rad/s.

        The dVRK saturates only at negative velocities. At positive ones it follows the sine beyond its peak.
        """
        return np.where(dq < -self.amplitude, -1.0, np.sin(np.pi / 2 * dq / self.amplitude))

    def entries(self) -> dict[str, Array]:
        """Return the settings under their keys in a gc file."""
        return {"beta_vel_amplitude": self.amplitude}


@dataclass(frozen=True)
class LinearRamp:
    """The rule by which a gc file of version 2 blends its two sets of parameters, by each joint's velocity."""

    dead_band: Array
    """The (7,) speeds up to which no friction is compensated, in rad/s: the file's `db_vel_vec`."""
    saturation: Array
    """The (7,) speeds from which the most friction is compensated, in rad/s: the file's `sat_vec_vec`."""
    ratio: Array
    """The (7,) largest shares of the friction that are compensated: the file's `fric_comp_ratio_vec`."""
    version = 2

    def direction(self, dq: Array) -> Array:
        """Return the signed share of the friction that is compensated at the (..., 7) velocities `dq`, in rad/s."""
        width = np.maximum(self.saturation - self.dead_band, 1e-12)
        rising = ((abs(dq) - self.dead_band) / width).clip(0, 1)
        return np.asarray(self.ratio * np.sign(dq) * np.where(abs(dq) >= self.saturation, 1.0, rising))

    def entries(self) -> dict[str, Array]:
        """Return the settings under their keys in a gc file."""
        return {"db_vel_vec": self.dead_band, "sat_vec_vec": self.saturation, "fric_comp_ratio_vec": self.ratio}


USUAL_RAMP = LinearRamp(
    dead_band=np.array([0.02, 0.02, 0.02, 0.01, 0.008, 0.008, 0.01]),
    saturation=np.array([0.4, 0.2, 0.2, 0.4, 0.4, 0.2, 0.4]),
    ratio=np.array([0.8, 0.8, 0.8, 0.4, 0.6, 0.6, 1.0]),
)
"""The ramp of most of the labs' files of version 2 that came with dVRK 2.2."""


@dataclass(frozen=True)
class GcFile:
    """The content of an MTM's gravity compensation file."""

    positive: Array
    """The (40,) parameters for a joint that moves forward: the file's `gc_dynamic_params_pos`."""
    negative: Array
    """The (40,) parameters for a joint that moves backward: the file's `gc_dynamic_params_neg`."""
    lower: Array
    """The (7,) lowest torques that the dVRK applies, in N m: the file's `safe_lower_torque_limit`."""
    upper: Array
    """The (7,) highest torques that the dVRK applies, in N m: the file's `safe_upper_torque_limit`."""
    ramp: SineRamp | LinearRamp
    """The rule that blends the two sets of parameters, which decides the file's version."""
    arm_name: str = ""
    """The arm that the file says it is for, "MTML" or "MTMR", or "" if it does not say. The dVRK ignores it."""
    serial_number: str = ""
    """The serial number of that arm, or "" if the file has none. The dVRK ignores it."""

    def holding_torques(self, q: Array, direction: Array) -> Array:
        """Return the (..., 7) torques that the model gives at the (..., 7) positions `q`, in N m, before any limit.

        `direction` has the shape of `q`. It is 1 for a joint that last moved forward, -1 for one that last moved
        backward, and 0 to leave out the friction.
        """
        return blended_torques(self.positive, self.negative, q, direction)

    def torques(self, q: Array, dq: Array) -> Array:
        """Return the (..., 7) torques that the dVRK applies, in N m, at positions in rad and velocities in rad/s."""
        return self.holding_torques(q, self.ramp.direction(dq)).clip(self.lower, self.upper)

    def write(self, path: Path, remarks: Mapping[str, object]) -> None:
        """Write the file to `path`, for dVRK 2.2 to 2.4. `remarks` are further entries, which the dVRK ignores."""
        vectors = {
            "safe_upper_torque_limit": self.upper,
            "safe_lower_torque_limit": self.lower,
            **self.ramp.entries(),
            "gc_dynamic_params_pos": self.positive,
            "gc_dynamic_params_neg": self.negative,
        }
        content = {
            "ARM_NAME": self.arm_name,
            "SN": self.serial_number,
            "version": f"{self.ramp.version}.0",
            **remarks,
            _SECTION: {key: values.tolist() for key, values in vectors.items()},
        }
        write_text(path, json.dumps(content, indent=4, allow_nan=False) + "\n")


def read_gc_file(path: Path) -> GcFile:
    """Read an MTM's gravity compensation file, of version 1 or 2. Raises `InputError` if it cannot be used."""
    with reading_dvrk_file(path, "gc") as content:
        if not isinstance(content, dict) or not isinstance(content.get(_SECTION.lower()), dict):
            raise InputError(
                f"this is no gravity compensation file, as it has no section '{_SECTION}'. Give the file that the "
                "MTM's own configuration names for gravity compensation, such as gc-MTML-12345.json."
            )
        section = content[_SECTION.lower()]
        lower, upper = _vector(section, "safe_lower_torque_limit"), _vector(section, "safe_upper_torque_limit")
        if (lower > upper).any():
            joint = (lower > upper).argmax() + 1
            raise InputError(f"'safe_lower_torque_limit' is above 'safe_upper_torque_limit' for joint {joint}.")
        return GcFile(
            positive=_vector(section, "gc_dynamic_params_pos", N_PARAMETERS),
            negative=_vector(section, "gc_dynamic_params_neg", N_PARAMETERS),
            lower=lower,
            upper=upper,
            ramp=_ramp(section, content["version"]),
            arm_name=str(content.get("arm_name") or "").upper(),
            serial_number=str(content.get("sn") or ""),
        )


def _ramp(section: dict[str, Any], version: str | float) -> SineRamp | LinearRamp:
    """Return the ramp in the main `section` of a gc file. Like the dVRK, this ignores the fraction of `version`."""
    if 1 <= float(version) < 2:
        return SineRamp(_speeds(section, "beta_vel_amplitude"))
    if not 2 <= float(version) < 3:
        raise InputError(f"the dVRK reads gravity compensation files of versions 1 and 2, but this one has {version}.")
    dead_band = _vector(section, "db_vel_vec")
    if (dead_band < 0).any():
        raise InputError("'db_vel_vec' holds speeds in rad/s, so none may be negative.")
    return LinearRamp(dead_band, _speeds(section, "sat_vec_vec"), _vector(section, "fric_comp_ratio_vec"))


def _speeds(section: dict[str, Any], key: str) -> Array:
    """Return `section[key]` as an array, or raise `InputError` if it is not a list of 7 positive numbers."""
    speeds = _vector(section, key)
    if (speeds <= 0).any():
        raise InputError(f"'{key}' holds speeds in rad/s, and each must be above zero.")
    return speeds


def _vector(section: dict[str, Any], key: str, length: int = 7) -> Array:
    """Return `section[key]` as an array, or raise `InputError` if it is not a list of `length` finite numbers."""
    values = section[key]
    if not isinstance(values, list) or len(values) != length:
        found = f"{len(values)} entries" if isinstance(values, list) else "no list"
        raise InputError(f"'{key}' must be a list of {length} numbers, but the file has {found} there.")
    for number, value in enumerate(values, 1):
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
            raise InputError(f"entry {number} of '{key}' must be a finite number; got {value!r}.")
    return np.array(values, dtype=float)
