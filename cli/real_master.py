"""The options of `psmlab teleop` for a real master."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError
from .options import drop_unset
from .setup import HardwareOptions

if TYPE_CHECKING:
    from ..teleoperation import Master


def names_a_device(master: str) -> bool:
    """Return whether a value of --master stands for a real device: it is a ROS name, and no file or folder has it."""
    return bool(re.fullmatch(r"[\w/]+", master)) and not Path(master).exists()


@dataclass(frozen=True)
class RealMasterOptions(HardwareOptions):
    """The options for reaching a real master and its console, and for the force on the hand."""

    console: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The ROS namespace of a real master's pedals. By default 'console', in the master's own namespace.",
        ),
    ] = None
    force_feedback: Annotated[
        bool,
        Option(
            "--force-feedback",
            help="Send the law's force to a real MTM. It needs --max-hand-force and --max-hand-force-rate, and is "
            "refused if the law is unstable at the delay that is measured.",
        ),
    ] = False
    max_hand_force: Annotated[
        float | None,
        Option(help="The cap on the force on the hand, in N. By default 4, but a real MTM needs a lower one stated."),
    ] = None
    max_hand_force_rate: Annotated[
        float | None,
        Option(help="The cap on how fast the force on the hand changes, in N/s. By default there is none."),
    ] = None

    def caps(self) -> dict[str, Any]:
        """Return the caps on the force that were given, as fields of `PairSettings`."""
        return drop_unset(max_force=self.max_hand_force, max_force_rate=self.max_hand_force_rate)

    def master(self, names: list[str], duration: float | None) -> "Master | None":
        """Return the real master with the `names` from --master, for `duration` seconds; or None if they are files."""
        devices = [name for name in names if names_a_device(name)]
        if not devices:
            if self.force_feedback or self.console:
                raise InputError("--force-feedback and --console are for a real master, such as --master MTMR.")
            return None
        if devices != names:
            raise InputError(f"There is no file '{devices[0]}', and a real master cannot be mixed with a recording.")
        from ..hardware import RealMaster

        return RealMaster(
            *names,
            force_feedback=self.force_feedback,
            console=self.console,
            transport=self.transport,
            domain=self.domain,
            ros_python=self.ros_python,
            confirm=self.confirm,
            **drop_unset(duration=duration),
        )
