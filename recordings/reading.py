"""The single entry point for reading every kind of data file."""

import re
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..files.spreadsheet import read_spreadsheet
from ..files.table import Table, parse_table
from ..files.text import read_text
from ..files.yaml import is_yaml
from ..models.mechanisms import Mechanism, mechanism_named
from .arrays import read_named_arrays
from .bags import JOINT_TOPICS, is_bag, read_bag
from .columns import from_table
from .lerobot.reader import is_dataset, read_episode
from .list_cells import expand_list_cells
from .npy import read_npy
from .plans import read_yaml_plan
from .recording import FileOptions, Recording

_MARKUP = re.compile(r"""(?:\s+|//[^\n]*|/\*.*?\*/)*+(?:(?P<JSON>\[?\s*\{\s*["/}])|(?P<XML><[?!\w]))""", re.DOTALL)
"""The pattern of the start of a JSON or an XML document, after any comments."""
_DVRK_CONFIGURATION = re.compile(
    r'"(arms|DH|pid|coupling|IOs?|io|robots|kinematic|components|instruments)"\s*:|dvrk|<Config|<Controller'
)
"""The pattern of the keys and tags that mark one of the dVRK's configuration files."""


def read_recording(
    path: str | Path,
    options: FileOptions | None = None,
    *,
    with_commands: bool = False,
    mechanism: Mechanism | str | None = None,
) -> Recording:
    """Read a motion from a data file, and convert it to SI units.

    docs/formats.md describes the formats and the column names that are understood.

    Args:
        path: A text table such as a CSV, an Excel workbook, a .npy, .npz or .mat file, a ROS 1 or ROS 2 bag, the
            YAML of a `trajectory_msgs/JointTrajectory`, or the folder of a LeRobot dataset.
        options: What the file does not say about itself, such as its units. None means the defaults.
        with_commands: Whether to read the servo's commands too, from a bag's `setpoint_js` or from the `command_`
            columns of a table that `psmlab export` wrote.
        mechanism: The kind of arm whose joints to read, or its name: "psm", "mtmr" or "mtml". With None, it is the one
            that the file's topics, headings or joint names show, or else a PSM.

    Returns:
        The file's signals, with notes on how it was read.

    Raises:
        InputError: The file is missing, malformed, ambiguous or too large; it contradicts `options` or `mechanism`; or
            its format needs an extra that is not installed.
    """
    path = Path(path)
    options = options or FileOptions()
    mechanism = mechanism_named(mechanism) if isinstance(mechanism, str) else mechanism
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if (path / "run.json").is_file():
        raise InputError(
            f"{path} is a run folder. To follow its motion, first save it as a table with: psmlab export {path} --out "
            "motion.csv"
        )
    if options.episode is not None and not is_dataset(path):
        raise InputError(f"{path} is not the folder of a LeRobot dataset, so it has no episodes. Leave out --episode.")
    if is_dataset(path):
        recording = read_episode(path, options, mechanism)
    elif is_bag(path):
        recording = read_bag(path, options, with_commands, mechanism)
    elif options.topic not in (None, *JOINT_TOPICS):
        raise InputError(
            f"{path} is no bag, so its topic can only be measured_js or setpoint_js; got {options.topic}. "
            "Give one of those two with --topic, or leave out --topic."
        )
    elif is_yaml(path):
        recording = read_yaml_plan(path, options, mechanism)
    elif path.suffix.lower() == ".npy":
        recording = read_npy(path, options, mechanism)
    elif path.suffix.lower() in (".mat", ".npz"):
        recording = read_named_arrays(path, options, mechanism)
    else:
        table = read_table_file(path, any_header=bool(options.columns))
        recording = from_table(table, options, with_commands, mechanism)
    if options.trajectory and not recording.is_plan:
        raise InputError(
            f"{path} is read as a recording, and not as joint trajectories: leave out 'trajectory', the option that "
            "chooses one of several JointTrajectory messages."
        )
    if recording.t is not None and options.rate and recording.t[-1] > 0:
        steps = np.diff(recording.t)
        actual_rate = 1 / np.median(steps[steps > 0])
        if abs(actual_rate / options.rate - 1) > 0.05:
            raise InputError(
                f"{path} has times at {actual_rate:.4g} Hz, which contradicts --rate {options.rate:g}. "
                "Leave out --rate to use the file's own times."
            )
    return recording


def read_table_file(path: Path, any_header: bool) -> Table:
    """Read an Excel workbook or a text file as a table, and raise `InputError` if the file is JSON or XML.

    A column whose cells hold lists, such as "[1, 2, 3]", is split into one column for each list entry.
    """
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_spreadsheet(path, any_header, lambda text: expand_list_cells(text, path))
    text = read_text(path)
    if markup := _MARKUP.match(text):
        if "<robot" in text[:2000] and markup.lastgroup == "XML":
            raise InputError(
                f"{path} describes a robot, and is not a motion. Give a file of positions over time, such as a CSV "
                "file or a ROS bag."
            )
        if _DVRK_CONFIGURATION.search(text):
            raise InputError(
                f"{path} is a dVRK configuration, and not a motion. A tool's file goes with --instrument, and a PID "
                "file with --servo."
            )
        raise InputError(f"{path} is {markup.lastgroup}, and not a table. Save a motion as CSV, .xlsx, .mat or .npy.")
    return parse_table(path, expand_list_cells(text, path), any_header)
