"""The settings that every pair of a teleoperation shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..common.errors import InputError
from ..controllers import BaseGains
from ..files.python import source_hashes
from .channel import Channel
from .laws import Law, law_name, load_law
from .operator import Operator
from .pairing import DEFAULT_SCALE

_SCALES = (0.01, 2.0)
"""The smallest and the largest motion scale."""


@dataclass(frozen=True)
class PairSettings:
    """How a master is joined to its PSM.

    Raises:
        InputError: The law is unknown, or a gain, the scale or a cap is invalid.
    """

    law: str | type[Law] = "unilateral"
    """The law: a built-in name, `file.py:Class`, or a subclass of `Law`."""
    gains: Mapping[str, Any] = field(default_factory=dict)
    """The gains that replace the law's defaults, by name."""
    scale: float = DEFAULT_SCALE
    """The motion scale, which is how far the tool moves for each metre that the hand moves."""
    channel: Channel = field(default_factory=Channel)
    """The delay, the jitter and the loss between the master and the tool."""
    operator: Operator = field(default_factory=Operator)
    """The hand that holds a simulated MTM. Any other master has no use for it."""
    max_force: float = 4.0
    """The cap on the force on the hand, in N. The default is about all that an MTM's motors can give."""
    max_force_rate: float = 1e6
    """The cap on how fast the force on the hand changes, in N/s. The default is too high ever to act."""
    real_master_delay: float | None = None
    """The round trip to a real MTM that a simulated one is to stand for, in seconds; or None if it stands for none.

    Unlike the channel's delay, this one lies between the law and the master's own motors. Nor does such a master have
    an estimate of the hand's force.
    """

    def __post_init__(self) -> None:
        if not _SCALES[0] <= self.scale <= _SCALES[1]:
            raise InputError(
                f"The motion scale must be from {_SCALES[0]:g} to {_SCALES[1]:g}; got {self.scale:g}. It is how far "
                f"the tool moves for each metre that the hand moves, and the dVRK's default is {DEFAULT_SCALE:g}."
            )
        if not (0 < self.max_force < 1e9 and 0 < self.max_force_rate < 1e9):
            raise InputError(
                "The caps on the force on the hand and on its rate must be finite and above zero; got "
                f"{self.max_force:g} N and {self.max_force_rate:g} N/s."
            )
        _ = self.full_gains  # parse the gains now, so that bad ones are refused before the run

    @cached_property
    def law_class(self) -> type[Law]:
        """The subclass of `Law` that `law` names."""
        return load_law(self.law)

    @cached_property
    def full_gains(self) -> BaseGains:
        """The values of all the law's gains: its defaults, overridden by `gains`."""
        return self.law_class.Gains.parse(self.gains, f"The gains of {law_name(self.law).rpartition(':')[2]}")

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle, without the cached ones, which another process computes again."""
        return {key: value for key, value in vars(self).items() if key not in ("law_class", "full_gains")}

    def as_dict(self) -> dict[str, Any]:
        """Return the settings, apart from the operator, as plain values for run.json."""
        hashes = source_hashes(self.law)
        return {
            "law": law_name(self.law),
            "gains": self.full_gains.model_dump(mode="json"),
            "scale": self.scale,
            "channel": self.channel.model_dump(mode="json"),
            "max_force": self.max_force,
            "max_force_rate": self.max_force_rate,
            **({} if self.real_master_delay is None else {"real_master_delay": self.real_master_delay}),
            **({"source_hashes": hashes} if hashes else {}),
        }
