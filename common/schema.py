"""The base of every typed setting, and the translation of its complaints into plain messages."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from .errors import InputError, unknown_name


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
FromArray = BeforeValidator(_as_list)
Triple = Annotated[tuple[float, ...], FromArray, Field(min_length=3, max_length=3)]
Seven = Annotated[tuple[float, ...], FromArray, Field(min_length=7, max_length=7)]
SevenPositive = Annotated[tuple[Positive, ...], FromArray, Field(min_length=7, max_length=7)]
SevenNonNegative = Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=7, max_length=7)]
Rows = Annotated[tuple[tuple[float, ...], ...], FromArray]


class Schema(BaseModel):
    """Frozen, finite, and strict about unknown keys. Wrong values raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(type(self), error)) from None

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so that nested schemas report their path

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str) -> Self:
        """Build from a file's content; errors start with `source`."""
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{key: getattr(self, key) for key in type(self).model_fields} | changes)


def _explain(schema: type[BaseModel], error: ValidationError) -> str:
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    problem = problems[0]  # a misspelt key comes first: it is the cause of the missing one
    path = problem["loc"]
    where = ".".join(f"[entry {part + 1}]" if isinstance(part, int) else part for part in path).replace(".[", " [")
    if problem["type"] == "extra_forbidden":
        table = where.rpartition(".")[0]
        return f"{table + ': ' if table else ''}{unknown_name('key', str(path[-1]), _keys(schema, path[:-1]))}"
    message = problem["msg"].removeprefix("Value error, ").replace(" after validation", "").replace("Tuple", "The list")
    if isinstance(problem["input"], str | int | float):
        message += f" (got {problem['input']!r})"
    return f"{where}: {message}" if where else message


def _keys(schema: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    for part in path:
        if part in schema.model_fields:
            schema = _nested(schema.model_fields[str(part)].annotation) or schema
    return list(schema.model_fields)


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)
