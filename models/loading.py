"""Loading an arm by its name or from its file."""

from collections.abc import Sequence
from pathlib import Path

from ..common.errors import unknown_name
from .arm import Arm
from .dvrk.dvrk_files import with_instrument, with_servo
from .dvrk.si import as_si
from .parameters import ArmParameters, Base

SHIPPED_ARMS = {path.stem: path for path in sorted((Path(__file__).parent / "arms").glob("*.toml"))}
"""The file of each arm that comes with psmlab, by the arm's name."""


def load_arm(
    name_or_path: str | Path | ArmParameters = "blender",
    instrument: str | Path | None = None,
    *,
    tool_offset: float = 0.0,
    servo: str | Path | None = None,
    base_tilt: Sequence[float] | None = None,
    si: bool = False,
) -> Arm:
    """Load the model of a PSM or an MTM, by name or from an arm file.

    Args:
        name_or_path: The name of an arm that comes with psmlab, the path of an arm file, or the parameters themselves.
            The names are "blender" and "identified" for a PSM, and "mtmr" and "mtml" for the right and the left MTM.
        instrument: The path of one of the dVRK's own tool files. Its lengths, offsets, tip, coupling and limits replace
            the arm's. The masses and the friction stay.
        tool_offset: The distance by which to move the tip along its own z axis, in m.
        servo: The path of one of the dVRK's own PID files, or the date of a stock servo, such as "2016". Its gains
            replace those of the arm's position controller.
        base_tilt: The base's rotation from level, in degrees: about the room's fixed x axis, then about its fixed y
            axis. It replaces the tilt in the arm file.
        si: Whether to approximate a PSM Si, for position control. Its kinematics are right, and its dynamics are only a
            guess.

    Returns:
        The arm, with these changes applied.

    Raises:
        InputError: If a name is unknown, a file cannot be used, or a value is out of range.
    """
    parameters = name_or_path if isinstance(name_or_path, ArmParameters) else _read(str(name_or_path))
    if instrument is not None:
        parameters = with_instrument(parameters, instrument)
    if si:
        parameters = as_si(parameters)
    if servo is not None:
        parameters = with_servo(parameters, servo)
    if tool_offset:
        tool = parameters.required_instrument("A tool offset")
        parameters = parameters.replace(instrument=tool.with_tool_offset(tool_offset))
    if base_tilt is not None:
        parameters = parameters.replace(base=Base(tilt=base_tilt))
    return Arm(parameters)


def absolute_arm_name(name: str) -> str:
    """Return a name that `load_arm` resolves to the same arm from any working directory.

    The result is a shipped arm's name in lower case, or else the absolute path of the arm file.
    """
    return name.lower() if name.lower() in SHIPPED_ARMS else str(Path(name).absolute())


def _read(name: str) -> ArmParameters:
    """Read the parameters of the shipped arm called `name`, or else of the arm file at that path."""
    path = SHIPPED_ARMS.get(name.lower(), Path(name))
    if not path.suffix and not path.exists():
        raise unknown_name("arm", name, [*SHIPPED_ARMS, "or an arm file"])
    return ArmParameters.read(path)
