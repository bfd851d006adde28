"""The optics that a scene gives a camera, and the camera that a tool may carry on its wrist."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import unknown_name
from ...common.schema import Triple
from ...files.units import LENGTHS
from ...models import Arm
from ...models.geometry import JAW, WRIST_PITCH
from ..props import Placed
from .calibration_files import read_camera_calibration
from .lens import CameraCalibration, Lens, Pixels

_UNITS = ("m", "cm", "mm")
"""The units of length that `calibration_units` may name."""


class Optics(Placed):
    """The base class of the cameras: an ideal pinhole with a field of view, or a lab's own calibration.

    Beside a calibration's files, `calibration_units` may say that their lengths are in "mm" or "cm", and not in m.
    """

    width: Pixels = 640
    """The width of each picture, in pixels. With a calibration, the default is the calibration's."""
    height: Pixels = 480
    """The height of each picture, in pixels. With a calibration, the default is the calibration's."""
    field_of_view: Annotated[float, Field(ge=5, le=140)] = 50.0
    """The vertical field of view, in degrees from the top of the picture to its bottom. A calibration overrides it."""
    calibration: CameraCalibration | None = None
    """A lab's own calibration, or None for a pinhole. Give the path of a file of ROS or OpenCV, or a list of paths.

    The files are read at once, so this field has their numbers. At another `width` or `height` than the calibration's,
    the whole picture is scaled. In `replace`, a new calibration brings its own size.
    """

    _supersedes: ClassVar[Mapping[str, tuple[str, ...]]] = {**Placed._supersedes, "calibration": ("width", "height")}

    @model_validator(mode="before")
    @classmethod
    def _read_calibration(cls, values: Any) -> Any:
        """Return the unvalidated settings `values`, with a calibration's files read and its size as the default."""
        if not isinstance(values, dict) or values.get("calibration") is None:
            return values
        values = dict(values)
        calibration, size = values["calibration"], (values.get("width"), values.get("height"))
        if paths := _paths(calibration):
            units = str(values.pop("calibration_units", "m"))
            if units not in _UNITS:
                raise unknown_name("calibration_units", units, _UNITS)
            calibration = read_camera_calibration(paths, size, LENGTHS[units])
        elif isinstance(calibration, dict):
            calibration = CameraCalibration.parse(calibration, "calibration")
        elif not isinstance(calibration, CameraCalibration):
            raise ValueError("`calibration` must be the path of a camera's calibration file, or a list of such paths")
        lens = calibration.left
        return {"width": lens.width, "height": lens.height} | values | {"calibration": calibration}

    @property
    def lens(self) -> Lens:
        """The camera's lens at its `width` and `height`. For a stereo camera, it is the left eye's."""
        if self.calibration:
            return self.calibration.left.resized(self.width, self.height)
        return Lens.pinhole(self.width, self.height, self.field_of_view)

    @property
    def intrinsics(self) -> Array:
        """The 3x3 camera matrix of `lens`, in pixels. As in OpenCV, the centre of the top left pixel is (0, 0)."""
        return self.lens.intrinsics


class WristCamera(Optics):
    """A camera on a tool. It has no mass and no body, so nothing collides with it.

    Its pose is that of its optical frame, with z ahead, x to the right and y down, in the dVRK's standard tip frame.
    That frame has its origin on the wrist's yaw axis, and its z along the fingers. By default the camera is beside the
    wrist, and sees the fingertips near the middle of its picture.
    """

    center: Triple = (-0.012, 0.0, -0.008)
    """The position of the camera in the tip frame, in m."""
    rotation: Triple = (-25.0, 0.0, -90.0)
    """The orientation of the optical frame, in degrees about the tip frame's fixed x, then y, then z axis."""
    field_of_view: Annotated[float, Field(ge=5, le=140)] = 80.0
    """The vertical field of view, in degrees from the top of the picture to its bottom. A calibration overrides it."""
    mount: Literal["gripper", "shaft"] = "gripper"
    """What the camera is fixed to. On the "shaft", its pose is in the tip frame of a straight wrist."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(map(abs, self.center)) > 0.5:
            raise ValueError(f"the wrist camera would be at {self.center} from the wrist. Give its `center` in metres")
        if self.calibration and self.calibration.right:
            raise ValueError("a wrist camera has one eye, but its calibration is of a stereo pair")
        return self

    def pose_in_base(self, arm: Arm, q: Array) -> Array:
        """Return the pose of the camera's optical frame in the base frame of the arm that carries it.

        Args:
            arm: The arm.
            q: Its (7,) joint positions, in rad (m for the insertion).

        Returns:
            The 4x4 pose.
        """
        if self.mount == "shaft":
            q = q.copy()
            q[WRIST_PITCH:JAW] = 0
        pose: Array = arm.forward_kinematics(q) @ arm.model.standard_in_tip @ self.pose
        return pose


def resolve_calibration_paths(camera: Any, folder: Path) -> None:
    """Make the calibration's paths in a `camera`'s table of a scene file relative to that file's `folder`."""
    if isinstance(camera, dict) and (paths := _paths(camera.get("calibration"))):
        camera["calibration"] = [folder / path for path in paths]


def _paths(calibration: Any) -> list[Path]:
    """Return the paths in an unvalidated `calibration`, or an empty list if it is not a path or a list of paths."""
    entries = calibration if isinstance(calibration, list | tuple) else [calibration]
    return [Path(entry) for entry in entries] if all(isinstance(entry, str | Path) for entry in entries) else []
