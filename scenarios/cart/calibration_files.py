"""Reading a camera's calibration from the files that ROS and OpenCV save."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import json5
import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, about
from ...common.limits import MAX_SETTINGS_BYTES
from ...files.arrays import read_npz
from ...files.text import read_text
from ...files.yaml import read_yaml
from ...models.maths.spatial import invert, make_pose, nearest_rigid_pose, rotation_from_vector
from .lens import CameraCalibration, Lens

_NAMES = {
    "camera_matrix": "k m mtx cameramatrix intrinsics intrinsicmatrix",
    "distortion": "d dist distcoeff distcoeffs distortion distortioncoefficients distortioncoeffs",
    "rectification": "rectificationmatrix",
    "projection": "p projectionmatrix",
    "rotation": "r rotation rotationmatrix",
    "translation": "t translation translationvector",
    "width": "width imagewidth",
    "height": "height imageheight",
    "size": "size imagesize",
    "model": "distortionmodel",
    "fisheye": "fisheye fisheyemodel",
}
"""The keys under which files give each entry, in lower case and without underscores."""
_ENTRY_OF_KEY = {key: entry for entry, keys in _NAMES.items() for key in keys.split()}

_Entries = dict[str, Any]
"""What the files say of one eye, by the keys of `_NAMES`."""


def read_camera_calibration(
    paths: Sequence[Path], size: tuple[int | None, int | None], metres: float = 1.0
) -> CameraCalibration:
    """Read the calibration of a camera or a stereo pair.

    Args:
        paths: One or more files. Of two files that each describe one camera, the first is the left eye's.
        size: The width and the height of the calibrated pictures in pixels, for files that do not give them.
        metres: The length of the files' unit, in m.

    Raises:
        InputError: A file cannot be read, or the files do not make a valid calibration.
    """
    shared: _Entries = {}
    eyes: tuple[_Entries, _Entries] = ({}, {})
    for path in paths:
        unmarked, *marked = _sort_by_eye(_read_keys(path))
        if not (unmarked or any(marked)):
            raise InputError(f"{path} is not a camera's calibration: it has no key such as camera_matrix, K or M1.")
        for eye, entries in zip(eyes, marked, strict=True):
            eye |= entries
        if "camera_matrix" not in unmarked:
            shared |= unmarked
            continue
        if "projection" in unmarked and "rotation" in unmarked:  # in a CameraInfo message, R is the rectification
            unmarked["rectification"] = unmarked.pop("rotation")
        free_eye = next((eye for eye in eyes if "camera_matrix" not in eye), None)
        if free_eye is None:
            raise InputError(f"{path} describes a third camera. Give the files of one camera, or of a stereo pair.")
        free_eye |= unmarked
    with about(" and ".join(map(str, paths))):
        left = _lens(shared | eyes[0], size)
        if not eyes[1]:
            return CameraCalibration(left=left.replace(rectification=None))
        right = _lens(shared | eyes[1], size)
        pose = _right_in_left(shared, *eyes)
        if pose is None:
            return CameraCalibration(left=left.replace(rectification=None), right=right.replace(rectification=None))
        pose[:3, 3] *= metres
        return CameraCalibration(left=left, right=right, right_in_left=pose)


def _read_keys(path: Path) -> dict[str, Any]:
    """Return the top-level keys of a YAML, XML, JSON or .npz file. Numbers may still be text."""
    suffix = path.suffix.lower()
    if suffix == ".npz":
        return read_npz(path)
    if suffix in (".xml", ".json"):
        text = read_text(path, MAX_SETTINGS_BYTES)
        try:  # OpenCV's JSON may have comments
            documents = [_xml_value(ElementTree.fromstring(text)) if suffix == ".xml" else json5.loads(text)]
        except (ElementTree.ParseError, ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid {suffix[1:].upper()}: {error}.") from None
    else:
        documents = read_yaml(path)
    return documents[0] if documents and isinstance(documents[0], dict) else {}


def _xml_value(node: ElementTree.Element) -> Any:
    """Return a node of OpenCV's XML as its YAML would be read: a dictionary of its children, or else its words."""
    if len(node):
        return {child.tag: _xml_value(child) for child in node}
    words = (node.text or "").split()
    return words[0] if len(words) == 1 else words


def _sort_by_eye(keys: dict[str, Any]) -> list[_Entries]:
    """Return the known entries among a file's `keys`: those of no particular eye, of the left, and of the right.

    An eye's keys are marked as in `M1`, `K_right` or `left_dist`.
    """
    values = dict(_flattened(keys))
    counts_from_zero = any(_ENTRY_OF_KEY.get(key[:-1]) == "camera_matrix" for key in values if key.endswith("0"))
    groups: list[_Entries] = [{}, {}, {}]
    for key, value in values.items():
        if key in _ENTRY_OF_KEY:
            groups[0][_ENTRY_OF_KEY[key]] = value
        elif not (re.fullmatch("[kp][0-9]", key) and np.isscalar(value)):  # such a k1 is a coefficient, and no matrix
            for group, side, digit in zip(
                groups[1:], ("left", "right"), "01" if counts_from_zero else "12", strict=True
            ):
                match = re.fullmatch(f"{side}(.+)|(.+?)(?:{side}|{side[0]}|{digit})", key)
                if match and (entry := _ENTRY_OF_KEY.get(match[1] or match[2])):
                    group["rectification" if entry == "rotation" else entry] = value
    return groups


def _flattened(keys: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each key in lower case without punctuation, with its value. A table `left` or `right` is opened."""
    for key, value in keys.items():
        name = re.sub(r"[\W_]", "", key.lower())
        if name in ("left", "right") and isinstance(value, dict):
            yield from ((name + inner, entry) for inner, entry in _flattened(value))
        else:
            yield name, value


def _numbers(entries: _Entries, name: str, *counts: int) -> Array:
    """Return the entry `name` as a flat array, and raise `InputError` unless it has one of the `counts` of numbers."""
    label = name.replace("_", " ")
    if name not in entries:
        raise InputError(f"the {label} is missing.")
    value = entries[name]
    try:
        numbers = np.array(value["data"] if isinstance(value, dict) else value, float).ravel()
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"the {label} is not a list of numbers.") from None
    if not (abs(numbers) < 1e12).all():
        raise InputError(f"the {label} has a number that is not finite, or is far too large.")
    if len(numbers) not in counts:
        raise InputError(f"the {label} has {len(numbers)} numbers, and needs {' or '.join(map(str, counts))}.")
    return numbers


def _lens(entries: _Entries, size: tuple[int | None, int | None]) -> Lens:
    """Return the lens that one eye's `entries` describe. `size` is used if they give no width and height."""
    values: dict[str, Any] = {"camera_matrix": _numbers(entries, "camera_matrix", 9).reshape(3, 3)}
    if "size" in entries:
        width, height = _numbers(entries, "size", 2)
    elif "width" in entries or "height" in entries:
        (width,), (height,) = _numbers(entries, "width", 1), _numbers(entries, "height", 1)
    elif None in size:
        raise InputError("the size of the pictures is missing. Give `width` and `height` beside `calibration`.")
    else:
        width, height = size
    distortion = _numbers(entries, "distortion", 0, 4, 5, 8, 12, 14)
    if distortion[12:].any():
        raise InputError("the distortion has a tilted sensor, which is not simulated. Calibrate without that model.")
    usual_model = "plumb_bob" if len(distortion) <= 5 else "rational_polynomial"
    named_model = str(entries.get("model", "")).lower()
    is_fisheye = named_model in ("fisheye", "equidistant") or str(entries.get("fisheye")).lower() in ("1", "true")
    if named_model in ("", "plumb_bob", "rational_polynomial") or is_fisheye:
        named_model = "equidistant" if is_fisheye else usual_model
    if "projection" in entries and "rectification" in entries:
        values["rectification"] = _rotation(entries, "rectification")
        values["rectified_matrix"] = _projection(entries)[:, :3]
    return Lens(width=width, height=height, distortion=distortion[:12], distortion_model=named_model, **values)


def _projection(entries: _Entries) -> Array:
    """Return the 3x4 projection matrix of the rectified picture."""
    projection = _numbers(entries, "projection", 12).reshape(3, 4)
    if min(projection[0, 0], projection[1, 1]) < 1:
        raise InputError("the projection matrix has no focal length. ROS gives zeros if a camera is not calibrated.")
    return projection


def _rotation(entries: _Entries, name: str) -> Array:
    """Return the entry `name`, which is a matrix or a rotation vector, as an exact 3x3 rotation."""
    numbers = _numbers(entries, name, 3, 9)
    matrix = rotation_from_vector(numbers) if len(numbers) == 3 else numbers.reshape(3, 3)
    return nearest_rigid_pose(make_pose(matrix, np.zeros(3)), f"the {name} matrix")[:3, :3]


def _right_in_left(shared: _Entries, left: _Entries, right: _Entries) -> Array | None:
    """Return the 4x4 pose of the right eye in the left eye's frame, in the files' unit, or None if they have none."""
    everything = left | right | shared
    if "translation" in everything or "rotation" in everything:
        # OpenCV's R and T take a point from the left eye's frame to the right eye's.
        return invert(make_pose(_rotation(everything, "rotation"), _numbers(everything, "translation", 3)))
    if "projection" not in left or "projection" not in right:
        return None
    # ROS gives each eye's rotation into a rectified frame. A projection's last column is -f times the eye's position.
    poses = []
    for eye in (left, right):
        projection = _projection(eye)
        position = -projection[:, 3] / (projection[0, 0], projection[1, 1], 1)
        poses.append(make_pose(_rotation(eye, "rectification"), position))
    pose = invert(poses[0]) @ poses[1]
    return pose if pose[:3, 3].any() else None
