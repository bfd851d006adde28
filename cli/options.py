"""The options that several commands share, declared once so that they mean the same everywhere.

Each dataclass here is an option group: `as_command` turns its fields into options.
"""

import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..analysis.stability.margins import Requirements
    from ..identification import Samples
    from ..models import Arm, ArmParameters
    from ..models.mechanisms import Mechanism
    from ..recordings import FileOptions
    from ..scenarios import Scenario, World
    from ..sim import Imperfections
    from ..views import Web

_SCENARIO = (
    "The motion to follow: a built-in name (crown, circle, line, block-o, peg-transfer and others); a "
    "scenario file; a data file (a table, arrays or a ROS bag); a JointTrajectory as YAML; or your own "
    "class as file.py:Class."
)
ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help=_SCENARIO, show_default=False)]
ScenarioNames = Annotated[
    list[str], Argument(metavar="SCENARIO...", help=f"{_SCENARIO} Give one or more.", show_default=False)
]
RunFolder = Annotated[
    Path, Argument(metavar="RUN", help="The folder of a stored run, as `psmlab run` writes it.", show_default=False)
]

CONTROLLER_HELP = (
    "'ik' (inverse kinematics, tracked by the arm's own servo), 'computed-torque', 'pid', 'feedforward', "
    "'active-inference', 'impedance', or your own as file.py:Class."
)
BACKEND_HELP = (
    "The physics engine: 'pybullet', 'mujoco', or 'fast' (psmlab's own). By default 'pybullet', or 'mujoco' if the "
    "world has objects to grasp."
)
ARM_HELP = (
    "the built-in arm 'blender' (idealised, with no friction), the built-in arm 'identified' (fitted to a real PSM), "
    "'mtmr' or 'mtml' (the right or the left master arm), or an arm file."
)
ControllerName = Annotated[
    str | None,
    Option(
        help=f"The controller: {CONTROLLER_HELP} By default the one that the --gains file names, or else "
        "'computed-torque'."
    ),
]
ArmName = Annotated[str, Option(help=f"The model of the arm: {ARM_HELP}")]
GainsPath = Annotated[
    Path | None,
    Option(
        help="A file with the controller's gains, as `psmlab tune` writes it. The controller, arm, control "
        "rate and delay that the file names are used too, unless other options set them. Without one, the "
        "controller uses its default gains."
    ),
]
ModelName = Annotated[
    str | None, Option(help=f"The controller's model of the arm: {ARM_HELP} By default the same as --arm.")
]
ControlRate = Annotated[
    float | None,
    Option(
        help="The control rate, in Hz. By default that of the --gains file, or else 1000 in simulation and 250 on "
        "a real arm or in `psmlab drive`."
    ),
]
Gain = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="Set one of the controller's gains, in SI units, as in --gain kp=900. A per-joint gain takes one "
        "number or seven. It overrides the --gains file and the controller's default. Repeatable.",
    ),
]
Overwrite = Annotated[bool, Option("--force", help="Overwrite the output if it exists already.")]
Degrees = Annotated[
    bool,
    Option(
        "--degrees",
        help="Joint angles, both given and printed, are in degrees instead of radians. The insertion stays in metres.",
    ),
]
Seed = Annotated[int, Option(min=0, help="Seed for the simulated sensor noise. The same seed gives the same run.")]
Workers = Annotated[
    int | None, Option(min=1, help="The number of processes to work in parallel. By default one for each core.")
]
Gui = Annotated[bool, Option("--gui", help="Show the arm in PyBullet's window.")]
Speed = Annotated[
    float | None,
    Option(
        min=0.01,
        help="The playback speed of the view or the video, as a multiple of real time. By default 1, but a video "
        "is sped up to last at most 12 s.",
    ),
]
Video = Annotated[
    Path | None,
    Option(
        help="Render the run as a video to this .mp4 or .gif file. This works on a machine with no screen. By "
        "default no video is made."
    ),
]
EndoscopeVideo = Annotated[
    bool,
    Option(
        "--endoscope",
        help="Render the --video from the viewpoint of the simulated endoscope. Needs psmlab's optional 'mujoco' "
        "extra to be installed.",
    ),
]
Joints = Annotated[
    list[float],
    Argument(
        metavar="Q...",
        help="The joint positions: yaw, pitch, insertion, roll, wrist pitch, wrist yaw, and optionally the jaw. "
        "Angles are in radians unless you give --degrees, and the insertion is in metres.",
    ),
]
Tilt = Annotated[
    str,
    Option(
        metavar="X,Y,Z",
        help="The tool's orientation, as three angles in degrees. Starting from pointing straight down, the tool is "
        "rotated about the base frame's fixed x, then y, then z axis.",
    ),
]
UNITS_HELP = "'m', 'dm', 'cm', 'mm', 'um' or 'in' (inches)."
NAME_HELP = "The arm's name in ROS, such as PSM1."
_COLUMNS = (
    "Say which columns of the data file hold a signal (t, q, dq, effort, position, quaternion, rotation "
    "or jaw): by number from 1, range, name or pattern, as in t=1,q=2-8 or 'q=joint_*'. Repeatable. By "
    "default the columns are recognised by their names."
)
_SERVO = (
    "The gains of the arm's own position servo: a dVRK PID file, or the date of the dVRK's stock gains (2016, "
    "2021-01, 2021-12, 2023-02 or 2023-08 for a PSM; 2016 or today for an MTM). By default the gains that the "
    "arm's model specifies."
)


def parse_assignments(texts: list[str] | None) -> dict[str, Any]:
    """Parse KEY=VALUE options into a dictionary, in which a dotted key makes nested dictionaries.

    A value may be TOML, a list with commas between its entries, or bare text.
    """
    table: dict[str, Any] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(
                f"'{text}' should have the form KEY=VALUE. Write a name, an equals sign and a value, as in --set "
                "radius=0.03 or --gain kp=900."
            )
        *parents, leaf = key.strip().lower().replace("-", "_").split(".")
        subtable = table
        for parent in parents:
            subtable = subtable.setdefault(parent, {})
            if not isinstance(subtable, dict):
                raise InputError(
                    f"'{text}' sets a key inside '{parent}', but an earlier option already set '{parent}' as a whole. "
                    "Give only one of the two."
                )
        subtable[leaf] = _value(value.strip())
    return table


def _value(text: str) -> Any:
    """Return the Python value for `text`, which is the VALUE of a KEY=VALUE option.

    The text is read as a TOML value if it is one. A list may leave out its brackets, as in "1,2,3". Any other text is
    returned as a string, or as a list of strings if it contains commas.
    """
    from ..files.toml import check_nesting

    check_nesting(text, f"The value '{text[:20]}'")
    for attempt in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {attempt}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text.split(",") if "," in text else text


def parse_numbers(text: str, count: int, flag: str) -> list[float]:
    """Parse the value of the option `flag` as exactly `count` finite numbers, as in "1,2,3"."""
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{flag} takes {count} numbers, separated by commas; got '{text}'.")
    return values


def drop_unset(**values: Any) -> dict[str, Any]:
    """Return the keyword arguments that the user has set, which are those that are neither None nor False."""
    return {key: value for key, value in values.items() if value is not None and value is not False}


@dataclass(frozen=True)
class ToolOptions:
    """The options that change an arm's model: its instrument, its servo, its mounting, and whether it is a PSM Si."""

    instrument: Annotated[
        Path | None,
        Option(
            help="A dVRK tool file (.json) that describes the instrument to put on the arm. By default the "
            "instrument that the --gains file names, or else the one in the arm's model."
        ),
    ] = None
    tool_offset: Annotated[
        float,
        Option(
            help="Move the tool's tip frame along its own z axis by this many metres. An offset of 0.0102 m puts "
            "it at the ends of the jaws."
        ),
    ] = 0.0
    servo: Annotated[Path | None, Option(metavar="FILE|DATE", help=_SERVO)] = None
    base_tilt: Annotated[
        str | None,
        Option(
            metavar="X,Y",
            help="The tilt of the arm's base from level: degrees about the room's fixed x axis, then about its y "
            "axis. By default the tilt in the arm file.",
        ),
    ] = None
    si: Annotated[
        bool,
        Option(
            "--si",
            help="Model the arm as a PSM Si (from the da Vinci Si) instead of a first-generation PSM Classic. Use "
            "this for position control only, since psmlab's dynamic model of the Si is a guess.",
        ),
    ] = False

    def load(self, name: "str | ArmParameters") -> "Arm":
        """Return the arm `name`, changed by the options --instrument, --tool-offset, --servo, --base-tilt and --si.

        `name` is a built-in arm's name, the path of an arm file, or an `ArmParameters`.
        """
        from ..models import load_arm

        tilt = None if self.base_tilt is None else parse_numbers(self.base_tilt, 2, "--base-tilt")
        options: dict[str, Any] = {"tool_offset": self.tool_offset, "servo": self.servo, "si": self.si}
        return load_arm(name, self.instrument, base_tilt=tilt, **options)


@dataclass(frozen=True)
class BrowserOptions:
    """The options of the 3D view of the arm: whether and where a web browser shows it, and how the arm is drawn."""

    web: Annotated[
        bool,
        Option(
            "--web",
            help="Show the 3D view of the arm in a web browser. This works even if psmlab runs on a machine with "
            "no screen.",
        ),
    ] = False
    listen: Annotated[
        str | None,
        Option(
            metavar="[HOST:]PORT",
            help="The port, and optionally the host, at which --web serves the 3D view of the arm. By default port "
            "8080, reachable from this machine only.",
        ),
    ] = None
    meshes: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Draw the arms with the CAD meshes in this folder, which is your own copy of the repository "
            "jhu-dvrk/dvrk_model. By default they are drawn with psmlab's own simple shapes.",
        ),
    ] = None

    def check_meshes(self, is_shown: bool) -> None:
        """Raise `InputError` if --meshes was given although nothing `is_shown`."""
        if self.meshes and not is_shown:
            raise InputError("--meshes says how the arms are drawn, so it needs a view. Add --gui or --web.")

    def address(self, gui: bool = False) -> "Web | None":
        """Return the address at which to serve the browser view, or None if --web was not given.

        `gui` says whether --gui was given. Raise `InputError` for --web together with --gui, or --listen without --web.
        """
        if self.web and gui:
            raise InputError(
                "--gui shows the view in PyBullet's window, and --web shows it in a browser. You gave both: choose one."
            )
        if self.listen is not None and not self.web:
            raise InputError(
                "--listen sets the address of the browser view, so it has no effect without --web. Add --web, or "
                "leave out --listen."
            )
        if not self.web:
            return None
        from ..views import Web

        return Web() if self.listen is None else Web.parse(self.listen)


@dataclass(frozen=True)
class PoolOptions:
    """The options that say where a command's simulations run: in local worker processes, or on a cluster."""

    workers: Workers = None
    cluster: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="The address of a Dask scheduler on which to run the simulations. By default they run on this "
            "machine.",
        ),
    ] = None


@dataclass(frozen=True)
class DataFileOptions:
    """The options that say how to read a data file."""

    units: Annotated[
        str | None,
        Option(
            help=f"The unit of the lengths in the data file, where its header gives none: {UNITS_HELP} By default "
            "lengths are read as metres."
        ),
    ] = None
    degrees: Annotated[
        bool,
        Option(
            "--degrees",
            help="Read the angles in the data file as degrees instead of radians. A unit that is given in the "
            "file's header takes precedence.",
        ),
    ] = False
    joints: Annotated[
        bool,
        Option(
            "--joints",
            help="If the data file's columns have no names, read them as joint positions. By default they are read "
            "as positions of the tool's tip.",
        ),
    ] = False
    rate: Annotated[
        float | None,
        Option(
            help="The sample rate of a data file that has no time column, in Hz. By default the file's own times are "
            "used."
        ),
    ] = None
    layout: Annotated[
        str | None,
        Option(
            help="Read the data file with a predefined column layout. The only one is 'wpi', for the dVRK recordings "
            "of Wang et al.: 21 unnamed columns of joint positions, velocities and efforts. By default the "
            "columns are recognised by their names."
        ),
    ] = None
    topic: Annotated[
        str | None,
        Option(
            help="The topic to read from a ROS bag: measured_js, setpoint_js, or the topic of a planned "
            "JointTrajectory. By default the bag's joint states are read; failing that its poses, and failing "
            "that a planned trajectory."
        ),
    ] = None
    name: Annotated[
        str | None,
        Option(
            help=f"{NAME_HELP} It selects the real arm for --backend dvrk, or one arm of a data file that has several."
        ),
    ] = None
    episode: Annotated[
        int | None, Option(min=0, help="The episode to read from a LeRobot dataset that has several, counted from 0.")
    ] = None
    columns: Annotated[list[str] | None, Option(metavar="SIGNAL=COLUMNS", help=_COLUMNS)] = None
    by_row: Annotated[
        bool,
        Option(
            "--by-row",
            help="Read the data file transposed, with one signal in each row instead of in each column. The table "
            "must have no header.",
        ),
    ] = False

    def file_options(self, path: str | Path) -> dict[str, Any]:
        """Return the data-file options that the user has set, as keyword arguments for reading `path`.

        --name has two uses: it selects one arm in a data file, and it selects the real arm to drive. So it is included
        only if `path` is a data file, a ROS bag or a LeRobot dataset.
        """
        options = {field.name: getattr(self, field.name) for field in fields(DataFileOptions)}
        file = Path(path)
        is_data_folder = any((file / marker).exists() for marker in ("metadata.yaml", "meta/info.json"))
        is_data = file.suffix.lower() != ".toml" and (file.is_file() or is_data_folder)
        return drop_unset(**options | {"name": self.name if is_data else None, "columns": self.columns or None})

    def options(self, path: str | Path) -> "FileOptions":
        """Return the validated options for reading the data file at `path`."""
        from ..recordings import FileOptions

        return FileOptions(**self.file_options(path))


@dataclass(frozen=True)
class RecordedCommandOptions:
    """The options that say which positions were commanded during a recording, and how late they reached the servo."""

    commands: Annotated[
        Path | None,
        Option(
            help="A table of the joint positions that were commanded during the recording, which must either have "
            "times on the recording's clock or match the recording row for row. By default the recording's own "
            "setpoints, if it has any."
        ),
    ] = None
    commands_columns: Annotated[
        list[str] | None,
        Option(
            metavar="SIGNAL=COLUMNS",
            help="Say which columns of the --commands table hold which signal, as in t=1,q=2-8 for the time in "
            "column 1 and the joint positions in columns 2 to 8. By default the columns are recognised by "
            "their names.",
        ),
    ] = None
    delay: Annotated[
        float | None,
        Option(
            help="The time that each position command took to reach the arm's servo during the recording, in "
            "seconds. By default the delay that was recorded is used; if none was, it is estimated from the "
            "data."
        ),
    ] = None

    def samples(self, path: Path, data: DataFileOptions, mechanism: "Mechanism | None" = None) -> "Samples":
        """Load the recording at `path` as `Samples` for identification, reading it with the options `data`.

        If --commands was given, the commanded joint positions are read from that file. `mechanism` is the kind of arm
        that was recorded, or None for whichever the recording names.
        """
        from ..identification import load_samples

        return load_samples(
            path,
            data.options(path),
            commands=self.commands,
            commands_columns=self.commands_columns,
            mechanism=mechanism,
        )


@dataclass(frozen=True)
class WorldOptions:
    """The options that add surfaces, objects and external forces to the simulated world."""

    world: Annotated[
        str | None,
        Option(
            metavar="FILE|SCENARIO",
            help="Add surfaces and objects for the tool to touch. Give a TOML file with a [world] table, or the "
            "name or file of a scenario, whose surfaces and objects are then copied. By default none are "
            "added.",
        ),
    ] = None
    push: Annotated[
        list[str] | None,
        Option(
            metavar="FX,FY,FZ,START,END",
            help="Push the tip with an external force (newtons, in the base frame) from time START to END (seconds). "
            "Repeatable.",
        ),
    ] = None

    def build_world(self) -> "World":
        """Return the world that --world and --push describe, which is empty if neither is given."""
        from ..scenarios import Push, World, load_world

        rows = (parse_numbers(text, 5, "--push") for text in self.push or ())
        pushes = [Push.parse({"force": row[:3], "start": row[3], "end": row[4]}, "--push") for row in rows]
        return World(pushes=pushes).merged_with(load_world(self.world) if self.world else None)


@dataclass(frozen=True)
class MotionOptions(WorldOptions, DataFileOptions):
    """The options that set a scenario's parameters, its timing and its world, and say how to read its data file."""

    set: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Set one of the scenario's parameters, as in --set radius=0.03 or --set "
            "'points=[[0,0,-0.1],[0,0,-0.2]]'. Lengths are in metres; docs/scenarios.md lists the parameters. "
            "Repeatable.",
        ),
    ] = None
    duration: Annotated[
        float | None,
        Option(
            help="The duration of the motion, in seconds. By default the scenario's own, or 10 for a data file with "
            "no times."
        ),
    ] = None
    fastest: Annotated[
        bool,
        Option(
            "--fastest",
            help="Keep the path's shape, but retime it to be as fast as the arm's limits allow. --share sets the "
            "fraction of the speed and effort limits that it may use, by default half.",
        ),
    ] = False
    share: Annotated[
        float | None,
        Option(
            help="The fraction of the arm's speed and effort limits that --fastest may use, from 0.01 to 1. By "
            "default 0.5."
        ),
    ] = None
    smoothing: Annotated[
        float | None,
        Option(
            help="The cutoff frequency for smoothing a data file's samples, in Hz, or 0 for no smoothing. By default "
            "it is chosen from the file's noise."
        ),
    ] = None
    relax_orientation: Annotated[
        bool,
        Option(
            "--relax-orientation",
            help="Accept a path even where the wrist cannot reach its orientation. There the tip still follows the "
            "path's position, but deviates from its orientation. By default such a path is refused.",
        ),
    ] = False
    fit: Annotated[
        bool,
        Option(
            "--fit",
            help="If the arm cannot reach the scenario's path, move the path until it can. If moving is not "
            "enough, shrink the path too.",
        ),
    ] = False
    stop_at_each: Annotated[
        bool,
        Option(
            "--stop-at-each",
            help="Treat each row of the data file as a waypoint, at which the arm comes to rest. By default the "
            "rows are samples of one continuous motion.",
        ),
    ] = False

    def load(self, name: str, arm: "Arm") -> "Scenario":
        """Return the scenario `name` (a built-in name or a file), with options such as --set and --duration applied.

        If --fit was given, its path is also moved, and if necessary shrunk, until `arm` can reach it.
        """
        return self.fitted(self.read(name), arm)

    def read(self, name: str) -> "Scenario":
        """Load and return the scenario `name`, with the command line's motion, world and data-file options applied.

        Only --fit is not applied, because moving a path into reach needs an arm. `load` applies it too.
        """
        from ..scenarios import load_scenario

        flags = drop_unset(duration=self.duration, smoothing=self.smoothing, relax_orientation=self.relax_orientation)
        flags |= drop_unset(stop_at_each=self.stop_at_each)
        changes = parse_assignments(self.set)
        settings = self._timing() | changes | self.file_options(name) | flags
        settings |= drop_unset(name=changes.get("name"))  # --set name wins, since --name may be the real arm's
        scenario = load_scenario(name, **settings | drop_unset(fastest=self.share))
        world = self.build_world()
        return scenario.in_world(world) if world else scenario

    def _timing(self) -> dict[str, Any]:
        """Return the settings that let --fastest or --duration override the timing that is stored in the scenario."""
        if self.share is not None and not self.fastest:
            raise InputError(
                "--share sets the fraction of the arm's limits that --fastest may use, so it has no effect without "
                "--fastest. Add --fastest, or leave out --share."
            )
        if self.share is not None and not 0.01 <= self.share <= 1:
            raise InputError(
                f"--share is a fraction of the arm's limits, from 0.01 to 1; got {self.share:g}. For example, "
                "--share 0.5 lets --fastest use half of the speed and effort limits."
            )
        if self.fastest:
            return {"fastest": True, "duration": None}
        return {} if self.duration is None else {"fastest": None}

    def fitted(self, scenario: "Scenario", arm: "Arm") -> "Scenario":
        """Return the scenario moved and shrunk into the reach of `arm` if --fit is given, and otherwise unchanged."""
        from ..scenarios import fit_scenario

        return fit_scenario(arm, scenario) if self.fit else scenario

    def load_all(self, names: Sequence[str], arm: "Arm") -> "dict[str, Scenario]":
        """Load each scenario in `names` with these options, and return the scenarios by name.

        If a name repeats, its place in the list is appended to its key, as in "circle (2)". With --fit, each scenario
        is brought within the reach of `arm`.
        """
        scenarios = {}
        for k, name in enumerate(names):
            label = f"{name} ({k + 1})" if name in names[:k] else name
            scenarios[label] = self.load(name, arm)
        return scenarios


@dataclass(frozen=True)
class RequirementOptions:
    """The options that set the stability margins and the overshoot that count as robust."""

    gain_margin: Annotated[
        float | None,
        Option(
            help="The gain margin required for a controller to be graded robust: the loop must stay stable when its "
            "gain is multiplied or divided by this factor. By default 2."
        ),
    ] = None
    phase_margin: Annotated[
        float | None,
        Option(help="The phase margin required for a controller to be graded robust, in degrees. By default 35."),
    ] = None
    peak_sensitivity: Annotated[
        float | None,
        Option(
            help="The largest peak of the sensitivity function with which a controller is graded robust, as a ratio "
            "(not in dB). By default 2."
        ),
    ] = None
    overshoot: Annotated[
        float | None,
        Option(
            help="The largest step-response overshoot with which a controller is graded robust, in per cent. By "
            "default 30."
        ),
    ] = None

    def requirements(self) -> "Requirements":
        """Return the stability margins that a controller needs to be graded robust, as set by these options.

        An option that was not given, such as --gain-margin, takes its default.
        """
        from ..analysis.stability.margins import Requirements

        return Requirements(**drop_unset(**vars(self)))


VELOCITY_NOISE_HELP = (
    "Extra white noise to add to the measured velocities, in rad/s RMS at each motor. It comes on top of the noise "
    "that the arm's model already has."
)


@dataclass(frozen=True)
class ImperfectionOptions:
    """The options that make the simulated arm differ from the controller's model."""

    delay: Annotated[
        float | None,
        Option(
            help="The simulated delay from a command to its effect, in seconds. By default 0, or the delay that a "
            "gains file was tuned for."
        ),
    ] = None
    encoders: Annotated[
        bool, Option("--encoders", help="Quantise the measured joint positions to whole encoder counts.")
    ] = False
    velocity_noise: Annotated[float | None, Option(help=f"{VELOCITY_NOISE_HELP} By default 0.")] = None
    payload: Annotated[
        float | None,
        Option(
            help="A mass to attach to the simulated tool's tip, in kg. The controller's model does not include it. "
            "By default 0."
        ),
    ] = None
    mass_scale: Annotated[
        float | None,
        Option(
            help="Multiply every mass of the simulated arm by this factor, but not those of the controller's model. "
            "By default 1."
        ),
    ] = None
    friction_scale: Annotated[
        float | None,
        Option(
            help="Multiply all friction of the simulated arm by this factor, but not that of the controller's model. "
            "By default 1."
        ),
    ] = None
    seed: Seed = 0
    noise_scale: Annotated[
        float | None,
        Option(
            help="Multiply the noise that the arm's model adds to the measured velocities by this factor; 0 removes "
            "it. By default 1."
        ),
    ] = None
    effort_scale: Annotated[
        float | None,
        Option(
            help="Multiply every commanded effort by this factor, to test the gain margin: whether the simulated "
            "control loop stays stable with more or less gain. By default 1."
        ),
    ] = None

    def imperfections(self) -> "Imperfections":
        """Return the `Imperfections` (such as delay, noise and payload) that these options give the simulated arm.

        An option that was not given takes its default.
        """
        from ..sim import Imperfections

        return Imperfections(**drop_unset(**vars(self)))
