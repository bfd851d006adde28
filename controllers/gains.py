"""A controller's gains, and the file that stores them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, PlainSerializer, PlainValidator

from ..common.arrays import Array
from ..common.schema import NonNegative, Positive, Schema
from ..files.toml import read_toml, write_toml

FORMAT = 2
"""Format 1 has no `margins`."""


def _per_joint(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or array.shape not in ((), (7,)):
        raise ValueError("give one number, or seven in the dVRK's order")
    if not (np.isfinite(array).all() and (array >= 0).all()):
        raise ValueError("a gain must be finite and not negative")
    return np.full(7, array, dtype=float)


# The serializer is no Python function, in which pydantic would turn a Ctrl-C into an error of its own.
PerJoint = Annotated[Any, PlainValidator(_per_joint), PlainSerializer(np.ndarray.tolist)]
"""A gain given as one number or as seven, and read as an array of seven."""


class Untuned:
    """Marks a number that `psmlab tune` leaves alone: `Annotated[float, Untuned]`."""


@dataclass(frozen=True)
class Unit:
    """Names a gain's unit on its sliders: `Annotated[PerJoint, Unit("N m/rad", insertion="N/m")]`."""

    name: str
    insertion: str = ""


Stiffness = Annotated[PerJoint, Unit("N m/rad", insertion="N/m")]
Damping = Annotated[PerJoint, Unit("N m s/rad", insertion="N s/m")]


class BaseGains(Schema):
    """Subclass this with a field for each gain. Positive numbers get a slider in the GUI and are tuned."""

    model_config = ConfigDict(validate_default=True)

    def numbers(self) -> dict[str, Array]:
        """The gains that are real numbers, each with one entry or seven."""
        return {name: np.atleast_1d(value) for name, value in self if isinstance(value, float | np.ndarray)}

    def tunable(self) -> dict[str, Array]:
        """Those of `numbers` that a search scales: all that are above zero and not `Untuned`."""
        fields = type(self).model_fields
        return {k: v for k, v in self.numbers().items() if (v > 0).any() and Untuned not in fields[k].metadata}

    def unit(self, name: str, joint: str = "") -> str:
        """Empty for a gain that names none."""
        unit = next((mark for mark in type(self).model_fields[name].metadata if isinstance(mark, Unit)), Unit(""))
        return unit.insertion if unit.insertion and joint == "insertion" else unit.name

    def amplified(self, factor: float) -> Self:
        """The gains that make the loop's gain `factor` times as large: by default, every tunable one times it."""
        return self.with_numbers({name: factor * value for name, value in self.tunable().items()})

    def in_free_space(self) -> Self:
        """The gains with which the loop is measured, where there is nothing to press on."""
        return self

    def with_numbers(self, numbers: dict[str, Array]) -> Self:
        """A copy with some of `numbers()` changed."""
        return self.replace(**{name: value.item() if value.size == 1 else value for name, value in numbers.items()})


class TunedFor(Schema):
    """The conditions that gains were chosen for; a run takes them as its defaults."""

    arm: str | None = None
    instrument: str | None = None
    control_rate: Positive | None = None
    delay: NonNegative | None = None


class GainsFile(Schema):
    """The content of a gains file, which `psmlab tune` writes and `--gains` reads."""

    controller: str | None = None
    description: str = ""
    tuned_for: TunedFor = Field(default_factory=TunedFor)
    gains: dict[str, Any]
    margins: dict[str, float] | None = None
    """The worst that `psmlab tune` measured, for people to read. One that nothing limits is left out."""

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """The files that it names are looked for beside it first."""
        path = Path(path)
        stored = cls.parse(read_toml(path, FORMAT), str(path))

        def beside(name: str | None) -> str | None:
            file = Path(name.rpartition(":")[0] if name and ".py:" in name else name or "")
            return str(path.parent / str(name)) if file.suffix and (path.parent / file).is_file() else name

        tuned = stored.tuned_for
        tuned = tuned.replace(arm=beside(tuned.arm), instrument=beside(tuned.instrument))
        return stored.replace(controller=beside(stored.controller), tuned_for=tuned)

    def write(self, path: str | Path) -> None:
        """Save as a gains file."""
        write_toml(Path(path), self.model_dump(mode="json", exclude_none=True), FORMAT)
