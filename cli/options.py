"""Every option that more than one command has, declared once so that it means the same everywhere."""

import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..analysis.judging.margins import Requirements
    from ..identification import Samples
    from ..models import Arm, ArmParameters
    from ..recordings import FileOptions
    from ..scenarios import Scenario, World
    from ..sim import Imperfections
    from ..views import Web

_SCENARIO = (
    "crown, circle, line, block-o, peg-transfer or another built-in; a scenario file; a table, arrays or a bag; "
    "a JointTrajectory as YAML; or file.py:Class."
)
ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help=_SCENARIO, show_default=False)]
ScenarioNames = Annotated[list[str], Argument(metavar="SCENARIO...", help=_SCENARIO, show_default=False)]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]

CONTROLLER = "ik, computed-torque, pid, feedforward, active-inference, impedance, or your own as file.py:Class."
BACKEND = "pybullet, fast or mujoco. By default pybullet, or mujoco in a world with objects."
ARM = "blender, identified, or an arm file."
ControllerName = Annotated[str | None, Option(help=f"{CONTROLLER} By default computed-torque.")]
ArmName = Annotated[str, Option(help=f"The arm: {ARM}")]
GainsPath = Annotated[Path | None, Option(help="A gains file; it also sets the default arm, rate and delay.")]
ModelName = Annotated[str | None, Option(help="The arm that the controller believes in; by default --arm.")]
ControlRate = Annotated[float | None, Option(help="Control ticks a second.")]
Gain = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Set one gain: --gain kp=900.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier result.")]
Degrees = Annotated[bool, Option("--degrees", help="Angles are in degrees.")]
Seed = Annotated[int, Option(min=0, help="Of every random choice.")]
Workers = Annotated[int | None, Option(min=1, help="Processes to use; by default one for each core.")]
Gui = Annotated[bool, Option("--gui", help="Show the arm in PyBullet's window.")]
Speed = Annotated[float | None, Option(min=0.01, help="Times real time. By default 1, or as a 12 s video needs.")]
Video = Annotated[Path | None, Option(help="Render to this .mp4 or .gif; needs no display.")]
Through = Annotated[bool, Option("--endoscope", help="The video looks through the endoscope; needs the mujoco extra.")]
Joints = Annotated[
    list[float], Argument(metavar="Q...", help="yaw, pitch, insertion (m), roll, wrist_pitch, wrist_yaw.")
]
Tilt = Annotated[
    str, Option(metavar="X,Y,Z", help="Degrees about the fixed axes, turning the tool from pointing down.")
]
Units = Annotated[str | None, Option(help="Of a file's lengths: m, dm, cm, mm, um or in.")]
NAME = "The arm's name in ROS, such as PSM1."
_COLUMNS = (
    "Which columns of a file are t, q, dq, effort, position, quaternion, rotation or jaw: by number, range, name or "
    "pattern, as in t=1,q=2-8 or 'q=joint_*'."
)
_SERVO = "The servo's gains: the dVRK's PID file, or its stock gains of 2016, 2021-01, 2021-12, 2023-02 or 2023-08."


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE words as a table. A value is TOML, numbers with commas between, or bare text."""
    table: dict[str, Any] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"'{text}' should have the form KEY=VALUE.")
        *parents, leaf = key.strip().lower().replace("-", "_").split(".")
        inner = table
        for parent in parents:
            inner = inner.setdefault(parent, {})
            if not isinstance(inner, dict):
                raise InputError(f"'{text}' sets a part of {parent}, which already has a value.")
        inner[leaf] = _value(value.strip())
    return table


def _value(text: str) -> Any:
    from ..files.toml import check_nesting

    check_nesting(text, f"The value '{text[:20]}'")
    for attempt in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {attempt}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text.split(",") if "," in text else text


def numbers(text: str, count: int, flag: str) -> list[float]:
    """An option's value of the form 1,2,3."""
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{flag} takes {count} numbers with commas between; got '{text}'.")
    return values


def given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None and value is not False}


@dataclass(frozen=True)
class Tool:
    instrument: Annotated[Path | None, Option(help="A dVRK tool file (.json) to put on the arm.")] = None
    tool_offset: Annotated[float, Option(help="Move the tip this many metres along its own z.")] = 0.0
    servo: Annotated[Path | None, Option(metavar="FILE|DATE", help=_SERVO)] = None
    base_tilt: Annotated[
        str | None, Option(metavar="X,Y", help="Degrees by which the arm's base is off level, about x and then y.")
    ] = None
    si: Annotated[bool, Option("--si", help="The arm is a PSM Si: for position control alone.")] = False

    def load(self, name: "str | ArmParameters") -> "Arm":
        from ..models import load_arm

        tilt = None if self.base_tilt is None else numbers(self.base_tilt, 2, "--base-tilt")
        options: dict[str, Any] = {"tool_offset": self.tool_offset, "servo": self.servo, "si": self.si}
        return load_arm(name, self.instrument, base_tilt=tilt, **options)


@dataclass(frozen=True)
class Browser:
    web: Annotated[bool, Option("--web", help="Show it in a browser, with plots. Needs no display.")] = False
    listen: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Where --web listens; by default on this machine alone, at 8080."),
    ] = None

    def address(self, gui: bool = False) -> "Web | None":
        if self.web and gui:
            raise InputError("--gui and --web are two views of the same thing: choose one.")
        if self.listen is not None and not self.web:
            raise InputError("--listen has no effect without --web.")
        if not self.web:
            return None
        from ..views import Web

        return Web() if self.listen is None else Web.parse(self.listen)


@dataclass(frozen=True)
class DataFile:
    units: Units = None
    degrees: Degrees = False
    joints: Annotated[bool, Option("--joints", help="A file's unnamed columns are joints.")] = False
    rate: Annotated[float | None, Option(help="Rows a second, in a file with no time column.")] = None
    layout: Annotated[str | None, Option(help="wpi: 21 unnamed columns, as Wang et al. recorded them.")] = None
    topic: Annotated[str | None, Option(help="Of a bag: measured_js, setpoint_js, or a plan's topic.")] = None
    name: Annotated[str | None, Option(help=NAME)] = None
    columns: Annotated[list[str] | None, Option(metavar="SIGNAL=COLUMNS", help=_COLUMNS)] = None
    by_row: Annotated[bool, Option("--by-row", help="A table with no header has a signal in each row.")] = False

    def file_options(self, path: str | Path) -> dict[str, Any]:
        """--name is also that of a real arm, so it counts only for a file of data."""
        options = {field.name: getattr(self, field.name) for field in fields(DataFile)}
        is_data = Path(path).suffix.lower() != ".toml" and (
            Path(path).is_file() or (Path(path) / "metadata.yaml").exists()
        )
        return given(**options | {"name": self.name if is_data else None, "columns": self.columns or None})

    def options(self, path: str | Path) -> "FileOptions":
        from ..recordings import FileOptions

        return FileOptions(**self.file_options(path))


@dataclass(frozen=True)
class Sent:
    commands: Annotated[
        Path | None,
        Option(help="The positions that the arm was sent: a table on the recording's clock, or row for row."),
    ] = None
    commands_columns: Annotated[
        list[str] | None, Option(metavar="SIGNAL=COLUMNS", help="--columns, for --commands alone.")
    ] = None
    delay: Annotated[
        float | None, Option(help="Seconds from a command to the servo. By default estimated, unless it was recorded.")
    ] = None

    def samples(self, path: Path, data: DataFile) -> "Samples":
        from ..identification import load_samples

        return load_samples(path, data.options(path), commands=self.commands, commands_columns=self.commands_columns)


@dataclass(frozen=True)
class Surroundings:
    world: Annotated[
        str | None, Option(metavar="FILE|SCENARIO", help="Things to touch: a file's [world], or a scenario's.")
    ] = None
    push: Annotated[
        list[str] | None, Option(metavar="FX,FY,FZ,START,END", help="Newtons on the tip between two times. Repeatable.")
    ] = None

    def given_world(self) -> "World":
        from ..scenarios import Push, World, load_world

        rows = (numbers(text, 5, "--push") for text in self.push or ())
        pushes = [Push.parse({"force": row[:3], "start": row[3], "end": row[4]}, "--push") for row in rows]
        return World(pushes=pushes).with_more(load_world(self.world) if self.world else None)


@dataclass(frozen=True)
class Motion(Surroundings, DataFile):
    set: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Set a scenario's parameter: --set radius=0.03, --set 'points=[[0,0,-0.1],[0,0,-0.2]]'.",
        ),
    ] = None
    duration: Annotated[float | None, Option(help="Seconds that the motion takes.")] = None
    fastest: Annotated[
        bool, Option("--fastest", help="Keep the path's shape, and time it as quickly as --share of the limits allows.")
    ] = False
    share: Annotated[
        float | None, Option(help="Of the limits on speed and effort, for --fastest: up to 1, by default 0.5.")
    ] = None
    smoothing: Annotated[float | None, Option(help="A file's cutoff in Hz, 0 for none; by default by its noise.")] = (
        None
    )
    relax_orientation: Annotated[
        bool, Option("--relax-orientation", help="Keep the position, and give up orientation where the wrist must.")
    ] = False
    fit: Annotated[bool, Option("--fit", help="Move the path, then shrink it, until it is within reach.")] = False
    stop_at_each: Annotated[
        bool, Option("--stop-at-each", help="A file's rows are separate goals: visit them one by one.")
    ] = False

    def load(self, name: str, arm: "Arm") -> "Scenario":
        return self.fitted(self.read(name), arm)

    def read(self, name: str) -> "Scenario":
        from ..scenarios import load_scenario

        flags = given(duration=self.duration, smoothing=self.smoothing, relax_orientation=self.relax_orientation)
        flags |= given(stop_at_each=self.stop_at_each)
        changes = assignments(self.set)
        settings = self._timing() | changes | self.file_options(name) | flags
        settings |= given(name=changes.get("name"))  # --name may be the real arm's, and not that in the file
        scenario = load_scenario(name, **settings | given(fastest=self.share))
        return scenario.in_world(more) if (more := self.given_world()) else scenario

    def _timing(self) -> dict[str, Any]:
        """--fastest replaces a duration that a file or a run has stored, and --duration does the reverse."""
        if self.share is not None and not self.fastest:
            raise InputError("--share has no effect without --fastest.")
        if self.share is not None and not 0.01 <= self.share <= 1:
            raise InputError(f"--share is a part of the limits, from 0.01 to 1; got {self.share:g}.")
        if self.fastest:
            return {"fastest": True, "duration": None}
        return {} if self.duration is None else {"fastest": None}

    def fitted(self, scenario: "Scenario", arm: "Arm") -> "Scenario":
        from ..scenarios import fit_scenario

        return fit_scenario(arm, scenario) if self.fit else scenario

    def load_all(self, names: Sequence[str], arm: "Arm") -> "dict[str, Scenario]":
        """By name. One that is given twice counts twice."""
        return {name + f" ({k + 1})" * (name in names[:k]): self.load(name, arm) for k, name in enumerate(names)}


@dataclass(frozen=True)
class Constraints:
    gain_margin: Annotated[float | None, Option(help="The least that counts as robust; by default 2.")] = None
    phase_margin: Annotated[float | None, Option(help="The least, in degrees; by default 35.")] = None
    peak_sensitivity: Annotated[float | None, Option(help="The most; by default 2.")] = None
    overshoot: Annotated[float | None, Option(help="The most, in per cent of a step; by default 30.")] = None

    def requirements(self) -> "Requirements":
        from ..analysis.judging.margins import Requirements

        return Requirements(**given(**vars(self)))


VelocityNoise = Annotated[
    float | None, Option(help="On measured velocities, beyond the arm's own: rad/s RMS at each motor.")
]


@dataclass(frozen=True)
class Flaws:
    delay: Annotated[float | None, Option(help="Seconds from a command to its effect.")] = None
    encoders: Annotated[bool, Option("--encoders", help="Measure positions in whole encoder counts.")] = False
    velocity_noise: VelocityNoise = None
    payload: Annotated[float | None, Option(help="kg at the tip, unknown to the controller.")] = None
    mass_scale: Annotated[float | None, Option(help="Times every true mass, unknown to the controller.")] = None
    friction_scale: Annotated[float | None, Option(help="Times all true friction, unknown to the controller.")] = None
    seed: Seed = 0
    noise_scale: Annotated[float | None, Option(help="Times the arm's own velocity noise; 0 for none.")] = None
    effort_scale: Annotated[float | None, Option(help="Times every effort that is sent, to try a gain margin.")] = None

    def imperfections(self) -> "Imperfections":
        from ..sim import Imperfections

        return Imperfections(**given(**vars(self)))
