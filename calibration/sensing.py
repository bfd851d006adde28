"""How what was measured depends on the true joints: as those joints themselves, or as a tracker sees the tip."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm, pose_error
from ..models.geometry import JAW
from ..models.maths.spatial import make_pose, skew
from .pairs import Pair

_USUAL_MARKER = 0.01
"""How far the point that a tracker follows may be from the tip, along the fingers: a deviation, in metres."""


class Linearised(NamedTuple):
    """For n rows of m measurements: what is left to explain, and how the joints and the sensor's own unknowns would."""

    residual: Array
    by_joints: Array
    by_own: Array


class Joints:
    """A sensor with no unknowns."""

    groups = [[j] for j in range(JAW)]  # noqa: RUF012
    """Measurements that have one level of noise, and are outliers together."""
    own_precision = own_values = np.zeros(0)

    def __init__(self, arm: Arm, pair: Pair) -> None:
        self._arm, self._measured = arm, pair.measured[pair.seen]

    def linearise(self, q: Array) -> Linearised:
        return Linearised(
            self._measured - q, np.broadcast_to(np.eye(JAW), (len(q), JAW, JAW)), np.zeros((len(q), JAW, 0))
        )

    def adjust(self, change: Array) -> None:
        pass

    def error_mm(self, q: Array) -> Array:
        """At the fingertips."""
        return np.asarray(1e3 * np.linalg.norm(self._arm.fingertips(q) - self._arm.fingertips(self._measured), axis=1))


class Tracker:
    """Its unknowns are its own frame, and the distance of the point that it follows from the tip."""

    own_precision = np.r_[np.full(6, 1e-6), _USUAL_MARKER**-2]

    def __init__(self, arm: Arm, pair: Pair, q: Array | None = None, marker: float = 0.0) -> None:
        """It is registered to the joints `q` of the rows that were seen: by default, to the commanded ones."""
        self._arm, self.marker = arm, marker
        rotation = np.eye(3) if pair.rotation is None else pair.rotation[pair.seen]
        self._poses = make_pose(rotation, pair.measured[pair.seen])
        self.groups = [[0, 1, 2]] if pair.rotation is None else [[0, 1, 2], [3, 4, 5]]
        self._rows = slice(3 if pair.rotation is None else 0, 6)
        points = self._followed(pair.commanded[pair.seen] if q is None else q)[:, :3, 3]
        self.tracker_in_base = _register(self._poses[:, :3, 3], points, pair.names)

    @property
    def own_values(self) -> Array:
        """Its frame is always taken about where it is now."""
        return np.append(np.zeros(6), self.marker)

    def _followed(self, q: Array) -> Array:
        return np.asarray(self._arm.forward_kinematics(q) @ make_pose(np.eye(3), np.array([0, 0, self.marker])))

    def linearise(self, q: Array) -> Linearised:
        ours, jacobian = self._followed(q), self._arm.tip_jacobian(np.pad(q, ((0, 0), (0, 1))))[..., :JAW]
        fingers, own = ours[:, :3, 2], np.zeros((len(q), 6, 7))
        jacobian[:, 3:] -= self.marker * skew(fingers) @ jacobian[:, :3]
        own[:, :, :6], own[:, 3:, :3], own[:, 3:, 6] = -np.eye(6), skew(ours[:, :3, 3]), fingers
        residual = pose_error(ours, self.tracker_in_base @ self._poses)
        return Linearised(residual[:, self._rows], jacobian[:, self._rows], own[:, self._rows])

    def adjust(self, change: Array) -> None:
        from scipy.spatial.transform import Rotation

        self.tracker_in_base = (
            make_pose(Rotation.from_rotvec(change[:3]).as_matrix(), change[3:6]) @ self.tracker_in_base
        )
        self.marker += float(change[6])

    def error_mm(self, q: Array) -> Array:
        """At the point that it follows."""
        return np.asarray(1e3 * np.linalg.norm(self.linearise(q).residual[:, -3:], axis=1))


def _register(seen: Array, points: Array, names: tuple[str, str]) -> Array:
    """The pose that brings `seen` nearest to `points`, by Kabsch's method, with ever less weight on outliers."""
    from scipy.spatial.transform import Rotation

    distances = [np.linalg.norm(x - np.median(x, axis=0), axis=1) for x in (seen, points)]
    size, usual = (np.median(distance) + 1e-12 for distance in distances)
    if not 0.5 < size / usual < 2:
        raise InputError(
            f"The motion in {names[1]} is {size / usual:.3g} times as large as that of {names[0]}. "
            "Lengths are read as metres unless you add, say, --measured-units mm."
        )
    weights = 1.0 * (distances[0] < 10 * size)
    for _ in range(8):
        here, there = (np.average(x, axis=0, weights=weights) for x in (seen, points))
        turn = Rotation.align_vectors(points - there, seen - here, weights)[0].as_matrix()
        gaps = np.linalg.norm((seen - here) @ turn.T + there - points, axis=1)
        weights = 1 / (1 + (gaps / (2 * np.median(gaps) + 1e-9)) ** 2) ** 2
    if np.median(gaps) > 0.5 * usual:
        raise InputError(
            f"{' and '.join(names)} are not of one motion: no frame brings them together. Check that they start "
            "together, that the tracker's frame is right-handed, and that the tip moves a few centimetres each way."
        )
    return make_pose(turn, there - turn @ here)
