"""Finding an arm by its name or its file."""

from collections.abc import Sequence
from pathlib import Path

from ..common.errors import unknown_name
from .arm import Arm
from .dvrk.dvrk_files import with_instrument, with_servo
from .dvrk.si import as_si
from .parameters import ArmParameters, Base

SHIPPED_ARMS = {path.stem: path for path in sorted((Path(__file__).parent / "arms").glob("*.toml"))}


def load_arm(
    name_or_path: str | Path | ArmParameters = "blender",
    instrument: str | Path | None = None,
    *,
    tool_offset: float = 0.0,
    servo: str | Path | None = None,
    base_tilt: Sequence[float] | None = None,
    si: bool = False,
) -> Arm:
    """A shipped arm ("blender", "identified") or an arm file.

    `instrument` and `servo` are the dVRK's own tool and PID files; `servo` may also be a date in `STOCK_SERVOS`.
    `tool_offset` moves the tip along its own z. `base_tilt` replaces the file's, in degrees about x and y.
    `si` makes it a PSM Si, for position control: its kinematics are right, and its dynamics only a guess.
    """
    parameters = name_or_path if isinstance(name_or_path, ArmParameters) else _read(str(name_or_path))
    if instrument is not None:
        parameters = with_instrument(parameters, instrument)
    if si:
        parameters = as_si(parameters)
    if servo is not None:
        parameters = with_servo(parameters, servo)
    if tool_offset:
        parameters = parameters.replace(instrument=parameters.instrument.with_tool_offset(tool_offset))
    if base_tilt is not None:
        parameters = parameters.replace(base=Base(tilt=base_tilt))
    return Arm(parameters)


def lasting_name(name: str) -> str:
    """What `load_arm` takes for the same arm from any folder."""
    return name.lower() if name.lower() in SHIPPED_ARMS else str(Path(name).absolute())


def _read(name: str) -> ArmParameters:
    path = SHIPPED_ARMS.get(name.lower(), Path(name))
    if not path.suffix and not path.exists():
        raise unknown_name("arm", name, [*SHIPPED_ARMS, "or an arm file"])
    return ArmParameters.read(path)
