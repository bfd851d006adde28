"""The Block "O" of Eubel et al. (2021)."""

import numpy as np

from ..common.arrays import Array
from ..common.schema import Positive, Triple
from ..models.maths.spatial import make_pose, rotation_from_degrees
from .kinds.waypoints import PoseMoves

_BLOCK_O = np.array([(48, 0), (0, 48), (0, 208), (48, 256), (148, 256), (196, 208), (196, 48), (148, 0)]) / 1000


class BlockO(PoseMoves):
    """An octagon placed by scale R w + offset. The tool stands on its plane, and turns with it at each corner."""

    kind = "block-o"
    scale: Positive = 0.5
    rotation: Triple = (0.0, 0.0, 0.0)
    """R, in degrees about the fixed x, y and z."""
    offset: Triple = (-0.049, -0.064, -0.12)

    def corners(self) -> Array:
        return np.asarray(self.scale * _BLOCK_O @ rotation_from_degrees(self.rotation)[:, :2].T + self.offset)

    def poses(self) -> Array:
        """Two at each corner: the tool arrives in one, and turns to the other."""
        corners, z = self.corners(), -rotation_from_degrees(self.rotation)[:, 2]
        poses: list[Array] = []
        for here, there in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            x = (here - there) / np.linalg.norm(here - there)
            poses.extend(make_pose(np.column_stack([x, np.cross(z, x), z]), [here, there]))
        return np.array(poses)
