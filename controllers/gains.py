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
"""The version number of the gains file format that psmlab writes.

Files of version 1 can still be read. They lack the key `margins`, which records the measured stability margins.
"""


def _validate_per_joint(value: Any) -> Array:
    """Return a gain as a (7,) array, and refuse anything but one or seven finite numbers that are not negative."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or array.shape not in ((), (7,)):
        raise ValueError(
            "give one number, or seven in the dVRK's joint order, which for a PSM is yaw, pitch, insertion, roll, "
            "wrist pitch, wrist yaw, jaw"
        )
    if not (np.isfinite(array).all() and (array >= 0).all()):
        raise ValueError("a gain must be finite and not negative")
    return np.full(7, array, dtype=float)


# The serializer is a C method on purpose: inside a Python function, pydantic would turn Ctrl-C into its own error.
PerJoint = Annotated[Any, PlainValidator(_validate_per_joint), PlainSerializer(np.ndarray.tolist)]
"""The type of a gain with a value for each joint. It accepts one number or seven, and is stored as a (7,) array."""


class Untuned:
    """A marker for a gain that `psmlab tune` must leave alone, as in `Annotated[float, Untuned]`."""


@dataclass(frozen=True)
class Unit:
    """An annotation that gives the unit of a controller's gain, to be shown on the gain's slider in a live view.

    An example is `Annotated[PerJoint, Unit("N m/rad", insertion="N/m")]`.
    """

    name: str
    """The gain's unit, such as "N m/rad"."""
    insertion: str = ""
    """The gain's unit for the insertion joint, such as "N/m". If this is empty, `name` applies there too."""


Stiffness = Annotated[PerJoint, Unit("N m/rad", insertion="N/m")]
"""The type of a proportional gain for each joint, in N m/rad, and N/m for the insertion."""
Damping = Annotated[PerJoint, Unit("N m s/rad", insertion="N s/m")]
"""The type of a derivative gain for each joint, in N m s/rad, and N s/m for the insertion."""


class BaseGains(Schema):
    """The base class of a controller's gains. Subclass it with a field for each gain.

    Fields of type `float` or `PerJoint` get sliders in the views. `psmlab tune` tunes those that are above zero,
    unless they are marked `Untuned`.
    """

    model_config = ConfigDict(validate_default=True)

    def numbers(self) -> dict[str, Array]:
        """Return the gains whose values are floats or arrays, as a dictionary from each gain's name to a 1-D array.

        The array has one entry for a single float, and seven for a gain with a value for each joint. Other fields, such
        as text and booleans, are left out.
        """
        return {name: np.atleast_1d(value) for name, value in self if isinstance(value, float | np.ndarray)}

    def tunable(self) -> dict[str, Array]:
        """Return the gains that `psmlab tune` may change, by name, each as an array of one entry or seven.

        They are the real-valued gains that have at least one entry above zero, and whose field is not annotated with
        `Untuned`.
        """
        fields = type(self).model_fields
        return {
            name: value
            for name, value in self.numbers().items()
            if (value > 0).any() and Untuned not in fields[name].metadata
        }

    def unit(self, name: str, joint: str = "") -> str:
        """Return the unit of a gain, as its `Unit` marker names it.

        Args:
            name: The name of the gain's field.
            joint: The name of a joint. Only "insertion" makes a difference, as that joint is prismatic.

        Returns:
            The unit, or an empty string if the field has no `Unit` marker.
        """
        unit = next((mark for mark in type(self).model_fields[name].metadata if isinstance(mark, Unit)), Unit(""))
        return unit.insertion if unit.insertion and joint == "insertion" else unit.name

    def amplified(self, factor: float) -> Self:
        """Return a copy of the gains, scaled so that the feedback loop's overall gain is `factor` times as large.

        By default, every gain that `tunable` returns is multiplied by `factor`. Override this method if the
        controller's output is not proportional to those gains.

        Args:
            factor: The ratio of the new loop gain to the present one.

        Returns:
            The scaled gains.
        """
        return self.with_numbers({name: factor * value for name, value in self.tunable().items()})

    def in_free_space(self) -> Self:
        """Return the gains with which to measure stability margins, where the tool has nothing to press on.

        By default the gains are unchanged. Override this method to switch off a term such as a commanded force.
        """
        return self

    def with_numbers(self, numbers: dict[str, Array]) -> Self:
        """Return a copy with some of the real-valued gains replaced.

        Args:
            numbers: The new values by name, each an array of one entry or seven, as the method `numbers` gives them.

        Returns:
            The validated copy.

        Raises:
            InputError: If a name is unknown, or a value is not allowed for its field.
        """
        return self.replace(**{name: value.item() if value.size == 1 else value for name, value in numbers.items()})


class TunedFor(Schema):
    """The arm, instrument, control rate and command delay for which the gains in a gains file were tuned.

    A run with that gains file takes these as its default settings.
    """

    arm: str | None = None
    """The arm model that the gains were tuned for: a built-in name such as "identified", or an arm file's path."""
    instrument: str | None = None
    """The surgical instrument that the gains were tuned for, as the path of the dVRK's tool file that describes it."""
    control_rate: Positive | None = None
    """The control rate that the gains were tuned for, in Hz."""
    delay: NonNegative | None = None
    """The delay from a command to its effect on the arm that the gains were tuned for, in seconds."""


class GainsFile(Schema):
    """The content of a gains file, which `psmlab tune` writes and `--gains` reads."""

    controller: str | None = None
    """The controller that the gains are for: a built-in name, or `file.py:Class`."""
    description: str = ""
    """Free text about the gains, for people to read. `psmlab tune` writes its assessment of the tuned gains here."""
    tuned_for: TunedFor = Field(default_factory=TunedFor)
    """The arm, instrument, control rate and delay that the gains were tuned for. A run takes them as its defaults."""
    gains: dict[str, Any]
    """The values of the controller's `Gains`, by field name. Gains that are left out keep their defaults."""
    margins: dict[str, float] | None = None
    """The worst stability margins that `psmlab tune` measured, for people to read. Infinite margins are left out."""

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a gains file.

        A controller, arm or instrument file that it names is looked for beside the gains file first.

        Args:
            path: The TOML file to read.

        Returns:
            The file's content. The gains themselves are checked only when a controller is given them.

        Raises:
            InputError: If the file cannot be read, is of a newer format, or has an unknown key or a wrong value.
        """
        path = Path(path)
        stored = cls.parse(read_toml(path, FORMAT), str(path))

        def resolve(name: str | None) -> str | None:
            """Return the path of the file `name` beside the gains file if it is there, or else `name` itself."""
            file = Path(name.rpartition(":")[0] if name and ".py:" in name else name or "")
            return str(path.parent / str(name)) if file.suffix and (path.parent / file).is_file() else name

        tuned = stored.tuned_for
        tuned = tuned.replace(arm=resolve(tuned.arm), instrument=resolve(tuned.instrument))
        return stored.replace(controller=resolve(stored.controller), tuned_for=tuned)

    def write(self, path: str | Path) -> None:
        """Write the gains to a TOML file.

        Args:
            path: The file to write. An existing file is replaced.
        """
        write_toml(Path(path), self.model_dump(mode="json", exclude_none=True), FORMAT)
