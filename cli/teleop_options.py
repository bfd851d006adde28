"""The options that join a master to a PSM, which `teleop`, `response` and `tune` share."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..common.errors import InputError
from .options import drop_unset, parse_assignments

if TYPE_CHECKING:
    from ..teleoperation import PairSettings


@dataclass(frozen=True)
class PairOptions:
    """The options for a teleoperation's law, motion scale and channel, and for the simulated master and its hand."""

    law: Annotated[
        str | None,
        Option(
            help="The teleoperation law: 'unilateral' (the dVRK's own, with no force feedback), 'position-position', "
            "'four-channel', 'passive', or your own as file.py:Class. By default the one that the --law-gains file "
            "names, or else 'unilateral'."
        ),
    ] = None
    law_gains: Annotated[
        Path | None,
        Option(
            help="A file with the law's gains, as `psmlab tune --law` writes it. Without one, the law uses its default "
            "gains."
        ),
    ] = None
    law_gain: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Set one of the law's gains, in SI units, as in --law-gain stiffness=100. It overrides the "
            "--law-gains file and the law's default. Repeatable.",
        ),
    ] = None
    scale: Annotated[
        float | None,
        Option(
            help="The motion scale, which is how far the tool moves for each metre that the hand moves. By default "
            "0.2, as on a dVRK."
        ),
    ] = None
    channel_delay: Annotated[
        float | None,
        Option(help="The time that a message takes between master and tool, each way, in seconds. By default 0."),
    ] = None
    channel_jitter: Annotated[
        float | None,
        Option(help="The largest random time that is added to each message's delay, in seconds. By default 0."),
    ] = None
    channel_loss: Annotated[
        float | None, Option(help="The probability that a message is lost, from 0 to below 1. By default 0.")
    ] = None
    hand: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Set one of the assumptions about the simulated operator's hand, as in --hand mass=1. The main ones "
            "are mass (kg), stiffness (N/m), damping (N s/m) and tremor (m); docs/teleoperation.md lists all of them "
            "with their defaults. Repeatable.",
        ),
    ] = None
    master_arm: Annotated[
        list[str] | None,
        Option(
            metavar="ARM",
            help="The simulated master: 'mtmr', 'mtml', or an MTM's arm file. Give it twice for two PSMs of a scene. "
            "By default 'mtmr' drives the first PSM, and 'mtml' a second one.",
        ),
    ] = None

    def claim_gains_file(self, gains: Path | None) -> "tuple[PairOptions, Path | None]":
        """Return these options and the --gains file, which is taken as the --law-gains file if it is for a law."""
        from ..controllers import GainsFile

        name = GainsFile.read(gains).controller if gains and not self.law_gains else None
        if name and _is_law(name):
            return replace(self, law_gains=gains), None
        return self, gains

    def settings(self, seed: int = 0) -> "PairSettings":
        """Return the settings that these options describe. `seed` is for the channel and for the hand's tremor."""
        from ..controllers import GainsFile
        from ..teleoperation import Channel, Operator, PairSettings

        stored = GainsFile.read(self.law_gains) if self.law_gains else GainsFile(gains={})
        link = drop_unset(delay=self.channel_delay, jitter=self.channel_jitter, loss=self.channel_loss)
        return PairSettings(
            law=self.law or stored.controller or "unilateral",
            gains=stored.gains | parse_assignments(self.law_gain),
            channel=Channel.parse(link | {"seed": seed}, "The channel"),
            operator=Operator.parse({"seed": seed} | parse_assignments(self.hand), "--hand"),
            **drop_unset(scale=self.scale),
        )

    def master_arms(self) -> tuple[str, ...]:
        """Return the names or the files of the simulated MTMs, in the order of the PSMs that they drive."""
        if self.master_arm and len(self.master_arm) > 2:
            raise InputError(f"A console has two masters, but --master-arm was given {len(self.master_arm)} times.")
        return tuple(self.master_arm or ("mtmr", "mtml"))


def _is_law(name: str) -> bool:
    """Return whether the `controller` of a gains file names a teleoperation law."""
    from ..teleoperation import load_law

    try:
        load_law(name)
    except InputError:
        return False
    return True
