"""The base class of all validated settings, and the translation of pydantic's errors into plain messages."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from .errors import InputError, unknown_name


def _as_list(value: Any) -> Any:
    """Convert a NumPy array to a list, and return any other value unchanged."""
    return value.tolist() if isinstance(value, np.ndarray) else value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
FromArray = BeforeValidator(_as_list)
"""An annotation that lets a tuple field accept a NumPy array."""
Triple = Annotated[tuple[float, ...], FromArray, Field(min_length=3, max_length=3)]
"""The type of a settings field that holds three floats, such as a position (x, y, z)."""
Seven = Annotated[tuple[float, ...], FromArray, Field(min_length=7, max_length=7)]
"""The type of a field of seven floats, one for each joint or actuator."""
SevenPositive = Annotated[tuple[Positive, ...], FromArray, Field(min_length=7, max_length=7)]
SevenNonNegative = Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=7, max_length=7)]
Rows = Annotated[tuple[tuple[float, ...], ...], FromArray]
"""The type of a settings field that holds a matrix, as a tuple with one tuple of numbers for each row."""


class Schema(BaseModel):
    """The base class of psmlab's settings: an immutable pydantic model that rejects unknown keys, NaN and infinity.

    Args:
        **values: The value of each field, by name.

    Raises:
        InputError: If a key is unknown, a required key is missing, or a value is not valid.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    _supersedes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For some keys, the fields whose old values `replace` drops when it is given that key."""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(type(self), error)) from None

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so that nested schemas report their path

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str) -> Self:
        """Build the settings from the content of a file.

        Args:
            values: The value of each field, by name.
            source: Where the values come from, usually the file's path. Error messages start with it.

        Returns:
            The validated settings.

        Raises:
            InputError: If a key is unknown, a required key is missing, or a value is not valid.
        """
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed.

        Args:
            **changes: The new value of each field to change, by name.

        Returns:
            The copy. The original is not changed.

        Raises:
            InputError: If a key is unknown or a value is not valid.
        """
        schema = type(self)
        return schema(**changed_values(schema, {key: getattr(self, key) for key in schema.model_fields}, changes))


def changed_values(schema: type[Schema], values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `values` for a `schema` with the `changes`, less the values that those supersede, unvalidated."""
    dropped = {field for key, fields in schema._supersedes.items() if changes.get(key) is not None for field in fields}
    return {key: value for key, value in values.items() if key not in dropped} | dict(changes)


def _explain(schema: type[BaseModel], error: ValidationError) -> str:
    """Return a one-line message for the first problem that pydantic found, with the path of the key at fault."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    problem = problems[0]  # a misspelt key comes first: it is the cause of the missing one
    path = problem["loc"]
    where = ".".join(f"[entry {part + 1}]" if isinstance(part, int) else part for part in path).replace(".[", " [")
    if problem["type"] == "extra_forbidden":
        table = where.rpartition(".")[0]
        unknown = unknown_name("key", str(path[-1]), _known_keys(schema, path[:-1]))
        return f"{table}: {unknown}" if table else str(unknown)
    message = problem["msg"].removeprefix("Value error, ").replace(" after validation", "").replace("Tuple", "The list")
    if isinstance(problem["input"], str | int | float):
        message += f" (got {problem['input']!r})"
    return f"{where}: {message}" if where else message


def _known_keys(schema: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    """Return the keys that are valid in one nested table of the settings class `schema`.

    `path` locates the table, as the keys and list indices in a pydantic error. An empty `path` means `schema` itself.
    """
    for part in path:
        if part in schema.model_fields:
            schema = _nested_schema(schema.model_fields[str(part)].annotation) or schema
    return list(schema.model_fields)


def _nested_schema(annotation: Any) -> type[BaseModel] | None:
    """Return the first pydantic model in a type annotation, such as `Friction` in `dict[str, Friction]`, if any."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested_schema, get_args(annotation))), None)
