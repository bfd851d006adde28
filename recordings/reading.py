"""The one entry for every kind of data file."""

from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..files.spreadsheet import read_spreadsheet
from ..files.table import read_table
from ..files.yaml import is_yaml
from .arrays import read_named_arrays
from .bags import JOINT_TOPICS, is_bag, read_bag
from .columns import from_table
from .npy import read_npy
from .plans import read_printed
from .recording import FileOptions, Recording


def read_recording(path: str | Path, options: FileOptions | None = None, *, with_commands: bool = False) -> Recording:
    """Read a table, a workbook, arrays, a ROS bag or a plan's YAML; `with_commands`, any commands in it too."""
    path, options = Path(path), options or FileOptions()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if (path / "run.json").is_file():
        raise InputError(f"{path} is a run folder. To follow its motion, first: psmlab export {path} --out motion.csv")
    if is_bag(path):
        recording = read_bag(path, options, with_commands)
    elif options.topic not in (None, *JOINT_TOPICS):
        raise InputError(f"{path} is no bag, so its topic can only be measured_js or setpoint_js; got {options.topic}.")
    elif is_yaml(path):
        recording = read_printed(path, options)
    elif path.suffix.lower() == ".npy":
        recording = read_npy(path, options)
    elif path.suffix.lower() in (".mat", ".npz"):
        recording = read_named_arrays(path, options)
    else:
        read = read_spreadsheet if path.suffix.lower() in (".xlsx", ".xlsm") else read_table
        recording = from_table(read(path, any_header=bool(options.columns)), options, with_commands)
    if options.trajectory and not recording.is_plan:
        raise InputError(f"{path} is read as a recording, and not as joint trajectories: leave out 'trajectory'.")
    if recording.t is not None and options.rate and recording.t[-1] > 0:
        steps = np.diff(recording.t)
        found = 1 / np.median(steps[steps > 0])
        if abs(found / options.rate - 1) > 0.05:
            raise InputError(f"{path} has times at {found:.4g} Hz, which contradicts --rate {options.rate:g}.")
    return recording
