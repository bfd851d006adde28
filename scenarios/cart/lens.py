"""OpenCV's model of a camera: a camera matrix and a distortion, which take points to pixels and pixels to rays.

Points are in the camera's optical frame, which has z ahead, x to the right and y down. A pixel is (column, row), and
(0, 0) is the centre of the top left one.
"""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.schema import FromArray, Rows, Schema

MAX_PIXELS = 4096
"""The largest width or height of a picture, in pixels."""
Pixels = Annotated[int, Field(ge=16, le=MAX_PIXELS)]
"""A field type for the width or the height of a picture."""
MAX_SLOPE = math.tan(math.radians(80))
"""The tangent of the largest angle from the optical axis at which a camera sees anything."""
_COEFFICIENTS = {"plumb_bob": (0, 4, 5), "rational_polynomial": (8, 12), "equidistant": (4,)}
"""The numbers of coefficients that each model of distortion may have."""


class Lens(Schema):
    """The intrinsic calibration of one camera, as OpenCV and ROS define it."""

    width: Pixels
    """The width of the picture, in pixels."""
    height: Pixels
    """The height of the picture, in pixels."""
    camera_matrix: Rows
    """The rows (fx, 0, cx), (0, fy, cy) and (0, 0, 1), in pixels. As in OpenCV, a skew has no effect."""
    distortion_model: Literal["plumb_bob", "rational_polynomial", "equidistant"] = "plumb_bob"
    """The model of the distortion, by its name in ROS. OpenCV calls the last one "fisheye"."""
    distortion: Annotated[tuple[float, ...], FromArray] = ()
    """The coefficients in OpenCV's order, k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4, or for a fisheye k1 k2 k3 k4."""
    rectification: Rows | None = None
    """For one eye of a stereo pair, the 3x3 rotation from its optical frame to its rectified frame, or None."""
    rectified_matrix: Rows | None = None
    """The 3x3 camera matrix of the rectified picture, in pixels, or None."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("camera_matrix", "rectification", "rectified_matrix"):
            rows = getattr(self, name)
            if rows is not None and [len(row) for row in rows] != [3, 3, 3]:
                raise ValueError(f"`{name}` must have 3 rows of 3 numbers")
        (fx, _, cx), (zero, fy, cy), last_row = self.camera_matrix
        if zero or last_row != (0, 0, 1) or not (1 <= fx <= 1e6 and 1 <= fy <= 1e6):
            raise ValueError(
                "the camera matrix must have the rows (fx, 0, cx), (0, fy, cy) and (0, 0, 1), with focal lengths in "
                f"pixels; got {self.camera_matrix}. ROS gives zeros for a camera that is not calibrated, and MATLAB's "
                "IntrinsicMatrix is the transpose"
            )
        if not (0 < cx < self.width and 0 < cy < self.height):
            raise ValueError(
                f"the principal point ({cx:g}, {cy:g}) is outside the picture of {self.width} x {self.height} pixels"
            )
        counts = _COEFFICIENTS[self.distortion_model]
        if len(self.distortion) not in counts:
            raise ValueError(
                f"the distortion model {self.distortion_model} takes {' or '.join(str(n) for n in counts if n)} "
                f"coefficients, but there are {len(self.distortion)}"
            )
        return self

    @classmethod
    def pinhole(cls, width: int, height: int, field_of_view: float) -> Self:
        """Build a lens with no distortion, with square pixels, and with its axis through the middle of the picture.

        Args:
            width: The picture's width, in pixels.
            height: The picture's height, in pixels.
            field_of_view: The angle from the top of the picture to its bottom, in degrees.

        Returns:
            The lens.
        """
        focal = height / 2 / math.tan(math.radians(field_of_view / 2))
        matrix = ((focal, 0, (width - 1) / 2), (0, focal, (height - 1) / 2), (0, 0, 1))
        return cls(width=width, height=height, camera_matrix=matrix)

    @property
    def intrinsics(self) -> Array:
        """The 3x3 camera matrix, in pixels."""
        return np.array(self.camera_matrix)

    @property
    def field_of_view(self) -> float:
        """The vertical field of view, in degrees, that the lens would have if it were a centred pinhole."""
        return math.degrees(2 * math.atan(self.height / 2 / self.camera_matrix[1][1]))

    def resized(self, width: int, height: int) -> Self:
        """Return the lens of this camera's pictures once they are scaled to another size, as by `cv2.resize`.

        Args:
            width: The new width, in pixels.
            height: The new height, in pixels.

        Returns:
            The lens, which has the same field of view and distortion.
        """
        x, y = width / self.width, height / self.height
        scale = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        rectified = None if self.rectified_matrix is None else scale @ self.rectified_matrix
        return self.replace(
            width=width, height=height, camera_matrix=scale @ self.camera_matrix, rectified_matrix=rectified
        )

    def project(self, points: ArrayLike) -> Array:
        """Return the pixels at which points appear, with the distortion.

        Args:
            points: The (..., 3) points in the optical frame.

        Returns:
            The (..., 2) pixels. They are NaN for a point behind the camera, and for one so far to the side that the
                polynomial of the distortion has turned back.
        """
        points = np.asarray(points, float)
        slopes = points[..., :2] / np.where(points[..., 2:] > 0, points[..., 2:], np.nan)
        if any(self.distortion) or self.distortion_model == "equidistant":
            slopes[np.linalg.norm(slopes, axis=-1) > self._radial_profile()[0][-1]] = np.nan
            slopes = self._distorted(slopes)
        return np.asarray(slopes * self.intrinsics.diagonal()[:2] + self.intrinsics[:2, 2])

    def rays(self, pixels: ArrayLike) -> Array:
        """Return the direction in which each pixel looks. This is the inverse of `project`.

        Args:
            pixels: The (..., 2) pixels.

        Returns:
            The (..., 3) points at z = 1 in the optical frame. They are NaN for a pixel that the distortion never
                reaches, as in the corners of a picture that was calibrated only in its middle.
        """
        wanted = (np.asarray(pixels, float) - self.intrinsics[:2, 2]) / self.intrinsics.diagonal()[:2]
        radii, distorted_radii = self._radial_profile()
        # Undo the radial distortion by a table, and move the target to make up for the small terms that are left.
        target = wanted.copy()
        for _ in range(30):
            length = np.linalg.norm(target, axis=-1, keepdims=True).clip(1e-12)
            slopes = target * np.interp(length, distorted_radii, radii) / length
            error = wanted - self._distorted(slopes)
            if not (abs(error[length[..., 0] < distorted_radii[-1]]) > 1e-7).any():
                break
            target += error
        rays = np.concatenate([slopes, np.ones_like(length)], axis=-1)
        return np.where(abs(error).max(axis=-1, keepdims=True) < 1e-5, rays, np.nan)

    def _distorted(self, slopes: Array) -> Array:
        """Apply the distortion to the (..., 2) `slopes`, which are (x/z, y/z)."""
        x, y = slopes[..., 0], slopes[..., 1]
        r2 = x * x + y * y
        radial = slopes * self._radial_factor(r2)[..., None]
        if self.distortion_model == "equidistant":
            return np.asarray(radial)
        _, _, p1, p2, _, _, _, _, s1, s2, s3, s4 = self._twelve_coefficients()
        sideways = 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + (s1 + s2 * r2) * r2
        downward = 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + (s3 + s4 * r2) * r2
        return np.asarray(radial + np.stack([sideways, downward], axis=-1))

    def _radial_factor(self, r2: Array) -> Array:
        """Return the factor by which the distortion lengthens slopes whose squared length is `r2`."""
        if self.distortion_model == "equidistant":
            radius = np.sqrt(r2).clip(1e-12)
            angle = np.arctan(radius)
            return np.asarray(angle * polyval(angle**2, (1, *self.distortion)) / radius)
        k1, k2, _, _, k3, k4, k5, k6, *_ = self._twelve_coefficients()
        return np.asarray(polyval(r2, (1, k1, k2, k3)) / polyval(r2, (1, k4, k5, k6)))

    def _radial_profile(self) -> tuple[Array, Array]:
        """Return lengths of slopes, and their lengths after the radial distortion, for as long as both rise."""
        radii = np.tan(np.linspace(0, math.atan(MAX_SLOPE), 4000))
        with np.errstate(all="ignore"):
            distorted = radii * self._radial_factor(radii**2)
            end = np.append(np.diff(distorted) > 0, False).argmin() + 1
        return radii[:end], distorted[:end]

    def _twelve_coefficients(self) -> tuple[float, ...]:
        return self.distortion + (0.0,) * (12 - len(self.distortion))


class CameraCalibration(Schema):
    """The calibration of a camera, or of the two eyes of a stereo camera."""

    left: Lens
    """The lens of the only camera, or of the left eye."""
    right: Lens | None = None
    """The lens of the right eye. With None, it is the same as that of the left."""
    right_in_left: Rows | None = None
    """The 4x4 pose of the right eye's optical frame in the left eye's, in m. With None, the eyes are parallel."""

    @model_validator(mode="after")
    def _check_pose(self) -> Self:
        if self.right_in_left is None:
            return self
        if [len(row) for row in self.right_in_left] != [4] * 4:
            raise ValueError("`right_in_left` must have 4 rows of 4 numbers")
        pose = np.array(self.right_in_left)
        rotation, (x, y, z) = pose[:3, :3], pose[:3, 3]
        if not (abs(rotation).max() < 2 and np.allclose(rotation.T @ rotation, np.eye(3), atol=1e-6)):
            raise ValueError("the rotation between the two eyes is not a rotation matrix")
        if rotation.diagonal().min() < math.cos(math.radians(30)):
            raise ValueError("the two eyes are turned by over 30 degrees from each other, so they are no stereo pair")
        if x <= math.hypot(y, z):
            raise ValueError(
                f"the right eye is at ({x:.3g}, {y:.3g}, {z:.3g}) in the left eye's frame, which is not to its right. "
                "Check that the left eye comes first"
            )
        if (baseline := math.hypot(x, y, z)) > 0.1:
            raise ValueError(
                f"the eyes would be {baseline:.3g} m apart, and the limit is 0.1 m. If the calibration's lengths are "
                'in millimetres, add calibration_units = "mm"'
            )
        if baseline < 2e-4:
            raise ValueError(f"the eyes would be only {1e3 * baseline:.3g} mm apart. Check `calibration_units`")
        return self
