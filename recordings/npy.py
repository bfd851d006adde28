"""Reading NumPy's .npy files, which are never unpickled."""

from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import check_samples
from ..files.table import Table
from ..files.text import check_readable
from ..files.units import LENGTHS
from ..models.arm import pose_array
from ..models.mechanisms import Mechanism
from .columns import from_table
from .recording import FileOptions, Recording


def read_npy(path: Path, options: FileOptions, mechanism: Mechanism | None = None) -> Recording:
    """Read a .npy file as a recording: a 2-D array as a table with no header, or 4x4 matrices as tip poses."""
    check_readable(path)
    try:
        stored = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"{path} is not a plain array of numbers; pickled objects are not loaded ({error}). "
            "Save an array of floats with numpy.save."
        ) from None
    if stored.dtype.kind not in "fiu" or not stored.size:
        raise InputError(
            f"{path} holds {stored.size} values of type {stored.dtype}, not an array of real numbers. "
            "Save a nonempty array of floats or integers with numpy.save."
        )
    check_samples(max(stored.shape, default=0), str(path))
    return from_array(path, np.array(stored, dtype=float), options, mechanism)


def from_array(path: Path, array: Array, options: FileOptions, mechanism: Mechanism | None = None) -> Recording:
    """Convert an unnamed array from the file `path` to a recording.

    A 2-D array is read as a table with no header. An (n, 4, 4) or (4, 4, n) array is read as the tip's poses.
    """
    shape = array.shape
    if array.ndim == 2:
        return from_table(Table(path, array), options, mechanism=mechanism)
    if array.ndim == 3 and array.shape[1:] != (4, 4):
        array = np.moveaxis(array, 2, 0)  # MATLAB stacks along the last axis
    if array.shape[1:] != (4, 4):
        raise InputError(
            f"{path} has shape {shape}; expected n x 3 for tip positions, or n x 4 x 4 for tip poses. For joint "
            "positions, give n x 6 or n x 7, with --joints."
        )
    if options.columns:
        raise InputError(f"{path} holds 4 x 4 poses, so it has no columns to choose: leave out --columns.")
    return _from_poses(path, array, options)


def _from_poses(path: Path, array: np.ndarray, options: FileOptions) -> Recording:
    """Convert (n, 4, 4) homogeneous poses to a recording of positions in metres and quaternions (x, y, z, w)."""
    from scipy.spatial.transform import Rotation

    # A tracker writes NaN or zeros while it cannot see its marker.
    lost = (np.isnan(array).any(axis=(1, 2)) | ~array[:, :3].any(axis=(1, 2)))[:, None] & options.from_tracker
    try:
        poses = pose_array(np.where(lost[:, None], np.eye(4), array))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    wrong = np.flatnonzero(abs(poses[:, 3] - (0, 0, 0, 1)).max(axis=1) > 1e-6)
    if wrong.size:
        raise InputError(
            f"{path}: the last row of pose {wrong[0]} is not 0 0 0 1. Are the poses transposed? "
            "Each must be a 4 x 4 homogeneous transform, with the position in its last column."
        )
    position = np.where(lost, np.nan, poses[:, :3, 3] * LENGTHS[options.units or "m"])
    return Recording(str(path), position=position, quaternion=Rotation.from_matrix(poses[:, :3, :3]).as_quat())
