"""The Block "O" path of Eubel et al. (2021), which is an octagon."""

import numpy as np

from ..common.arrays import Array
from ..common.schema import Positive, Triple
from ..models.maths.spatial import make_pose, rotation_from_degrees
from .kinds.waypoints import PoseMoves

_BLOCK_O = np.array([(48, 0), (0, 48), (0, 208), (48, 256), (148, 256), (196, 208), (196, 48), (148, 0)]) / 1000
"""The eight (x, y) corners of the full-size Block "O" octagon, in m, clockwise from the bottom edge's left end."""


class BlockO(PoseMoves):
    """The Block "O" of Eubel et al. (2021): an octagon that the tip traces once, with a stop at each corner.

    The tool stands perpendicular to the figure's plane, and rotates about its own axis at each corner to line up with
    the next edge. At full size the figure is 196 mm along x and 256 mm along y. Its point w goes to `scale * R @ w +
    offset`, where R is the matrix of `rotation`.
    """

    kind = "block-o"
    scale: Positive = 0.5
    """The size of the octagon that the tip traces, as a multiple of its full size of 196 x 256 mm."""
    rotation: Triple = (0.0, 0.0, 0.0)
    """The octagon's rotation, in degrees about the base frame's fixed x, then y, then z axis.

    The centre of rotation is the lower left corner of the octagon's bounding rectangle, which is at `offset`.
    """
    offset: Triple = (-0.049, -0.064, -0.12)
    """The position of the octagon, in m in the base frame: that of the lower left corner of its bounding rectangle."""

    def corners(self) -> Array:
        """Return the octagon's (8, 3) corners, in m in the base frame, before `placement` is applied.

        The first corner is the left end of the bottom edge. The others follow clockwise, as seen from above.
        """
        return np.asarray(self.scale * _BLOCK_O @ rotation_from_degrees(self.rotation)[:, :2].T + self.offset)

    def poses(self) -> Array:
        """Return the tip's (16, 4, 4) poses in the base frame, at the start and the end of each of the octagon's edges.

        Each corner thus has two poses: the tool arrives in one, and rotates to the other. The user's scaling, rotation
        and shift of the whole path (`placement`) is not yet applied.
        """
        corners = self.corners()
        z = -rotation_from_degrees(self.rotation)[:, 2]
        poses: list[Array] = []
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            x = (start - end) / np.linalg.norm(start - end)
            poses.extend(make_pose(np.column_stack([x, np.cross(z, x), z]), [start, end]))
        return np.array(poses)
