"""Turning the picture of a centred pinhole camera, which is all that OpenGL draws, into that of a calibrated lens."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...scenarios.cart.lens import MAX_PIXELS, Lens


class LensWarp:
    """The pinhole camera to render for a `lens`, and the map from its pixels to those of the lens."""

    def __init__(self, lens: Lens) -> None:
        from scipy.sparse import csr_array

        self._shape = (lens.height, lens.width)
        columns, rows = np.meshgrid(np.arange(lens.width), np.arange(lens.height))
        slopes = lens.rays(np.stack([columns, rows], axis=-1)).reshape(-1, 3)[:, :2]
        self._is_blind = np.isnan(slopes[:, 0])
        if self._is_blind.mean() > 0.9:
            raise InputError(
                "The camera's distortion folds its picture over, so that under a tenth of it would show anything. "
                "Check the calibration's distortion coefficients and their model."
            )
        slopes = np.nan_to_num(slopes)
        reach = abs(slopes).max(axis=0)
        # Render as finely as the lens sees, unless that would make the picture too large.
        focal = min(lens.intrinsics.diagonal().max(), (MAX_PIXELS / 2 - 2) / reach.max())
        width, height = (max(16, 2 * math.ceil(focal * slope) + 2) for slope in reach)
        self.pinhole = Lens.pinhole(width, height, math.degrees(2 * math.atan(height / 2 / focal)))
        """The camera whose picture covers all that the lens sees."""

        x, y = (focal * slopes + self.pinhole.intrinsics[:2, 2]).T
        self._nearest = (y.round() * width + x.round()).astype(np.int32)
        top_left = (np.floor(y) * width + np.floor(x)).astype(np.int32)
        right, down = x % 1, y % 1
        corners = top_left[:, None] + np.array([0, 1, width, width + 1], np.int32)
        weights = np.column_stack([(1 - right) * (1 - down), right * (1 - down), (1 - right) * down, right * down])
        weights[self._is_blind] = 0
        row_starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
        self._bilinear = csr_array((np.float32(weights).ravel(), corners.ravel(), row_starts), (len(x), width * height))

    def colours(self, picture: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return the lens's RGB picture, interpolated from the pinhole's. A pixel with no ray is black."""
        blended = self._bilinear @ picture.reshape(-1, 3).astype(np.float32)
        return np.asarray(blended + 0.5).astype(np.uint8).reshape(*self._shape, 3)

    def values(self, picture: NDArray[Any], nothing: float) -> NDArray[Any]:
        """Return the lens's depth or mask, from the pinhole's nearest pixels. A pixel with no ray gets `nothing`."""
        values = picture.ravel()[self._nearest]
        values[self._is_blind] = nothing
        return np.reshape(values, self._shape)


@lru_cache(maxsize=4)
def warp_for(lens: Lens) -> LensWarp:
    """Return the `LensWarp` of a lens. It is cached, since an environment makes a new renderer for each episode."""
    return LensWarp(lens)
