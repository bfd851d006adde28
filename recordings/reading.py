"""The one entry for every kind of data file."""

import re
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..files.spreadsheet import read_spreadsheet
from ..files.table import Table, parse_table
from ..files.text import read_text
from ..files.yaml import is_yaml
from .arrays import read_named_arrays
from .bags import JOINT_TOPICS, is_bag, read_bag
from .columns import from_table
from .list_cells import with_lists_spread
from .npy import read_npy
from .plans import read_printed
from .recording import FileOptions, Recording

_MARKUP = re.compile(r"""(?:\s+|//[^\n]*|/\*.*?\*/)*+(?:(?P<JSON>\[?\s*\{\s*["/}])|(?P<XML><[?!\w]))""", re.DOTALL)
_OF_THE_DVRK = re.compile(
    r'"(arms|DH|pid|coupling|IOs?|io|robots|kinematic|components|instruments)"\s*:|dvrk|<Config|<Controller'
)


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
        recording = from_table(_table_in(path, any_header=bool(options.columns)), options, with_commands)
    if options.trajectory and not recording.is_plan:
        raise InputError(f"{path} is read as a recording, and not as joint trajectories: leave out 'trajectory'.")
    if recording.t is not None and options.rate and recording.t[-1] > 0:
        steps = np.diff(recording.t)
        found = 1 / np.median(steps[steps > 0])
        if abs(found / options.rate - 1) > 0.05:
            raise InputError(f"{path} has times at {found:.4g} Hz, which contradicts --rate {options.rate:g}.")
    return recording


def _table_in(path: Path, any_header: bool) -> Table:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_spreadsheet(path, any_header, lambda text: with_lists_spread(text, path))
    text = read_text(path)
    if markup := _MARKUP.match(text):
        if "<robot" in text[:2000] and markup.lastgroup == "XML":
            raise InputError(f"{path} describes a robot, and is not a motion.")
        if _OF_THE_DVRK.search(text):
            raise InputError(
                f"{path} is a dVRK configuration, and not a motion. A tool's file goes with --instrument, and a PID "
                "file with --servo."
            )
        raise InputError(f"{path} is {markup.lastgroup}, and not a table. Save a motion as CSV, .xlsx, .mat or .npy.")
    return parse_table(path, with_lists_spread(text, path), any_header)
