"""A number for compiled code that is several at once: one for each lane of the processor's vector registers.

A kernel that is given lanes in place of floats works on `WIDTH` plants in each instruction. It needs no other source,
as long as it keeps to three rules:

- Its working memory is like its input: `scratch(7)` gives `_vector`, which it calls as `_vector(q)`.
- Where lanes may disagree, it chooses with `where`, and joins conditions with `&` and `|`.
- `if` takes its branch when any lane would. So that branch must leave the other lanes exactly as they were.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.core.datamodel import models
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, register_model

from .jit import F, inline, on_the_stack

_FEATURES = (codegen.get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES).split(
    ","
)
WIDTH = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
"""Every processor that Numba knows has room for two."""

_VECTOR, _BITS, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(1), WIDTH), ir.IntType(32)
_PLAIN = (types.Integer, types.Float, types.Boolean)


class _Lanes(types.Type):  # type: ignore[misc]
    bitwidth = 64 * WIDTH

    def unify(self, _typing: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None

    def can_convert_from(self, _typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _PLAIN) else None


class _Mask(types.Type):  # type: ignore[misc]
    """A truth for each lane."""

    def unify(self, _typing: Any, other: Any) -> Any:
        return self if isinstance(other, types.Boolean) else None


class _RecordOfLanes(types.Record):  # type: ignore[misc]
    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype((np.void, self.size))


register_model(_RecordOfLanes)(models.RecordModel)
LANES, _MASK = _Lanes(f"lanes{WIDTH}"), _Mask(f"mask{WIDTH}")
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@register_model(_Lanes)
class _InMemory(models.PrimitiveModel):  # type: ignore[misc]
    """As a packed struct, which may lie at any address."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([_VECTOR], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


def _all(value: float) -> Any:
    return _VECTOR([value] * WIDTH)


def _gathered(builder: Any, kind: Any, values: list[Any]) -> Any:
    vector = kind(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


for _kind in _PLAIN:
    lower_cast(_kind, _Lanes)(
        lambda context, builder, kind, _to, x: _gathered(
            builder, _VECTOR, [context.cast(builder, x, kind, types.float64)] * WIDTH
        )
    )
lower_cast(types.Boolean, _Mask)(lambda _context, builder, _kind, _to, x: _gathered(builder, _BITS, [x] * WIDTH))
lower_cast(_Mask, _Lanes)(lambda _context, builder, _kind, _to, mask: builder.select(mask, _all(1.0), _all(0.0)))


def _define(function: Any, result: Any, emit: Callable[..., Any], arity: int = 1, operand: Any = LANES) -> None:
    """`function`, where any argument has lanes. `emit` gets the builder, and each argument as an `operand`."""
    ours, plain = ((_Lanes, _Mask), _PLAIN) if operand == LANES else ((_Mask,), (types.Boolean,))

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            fitting = len(arguments) == arity and all(isinstance(kind, (*ours, *plain)) for kind in arguments)
            return signature(result, *arguments) if fitting and any(isinstance(k, ours) for k in arguments) else None

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return emit(
            builder, *(context.cast(builder, x, kind, operand) for x, kind in zip(values, call.args, strict=True))
        )

    infer_global(function)(Typing)
    pairs = [(a, b) for a in (*ours, *plain) for b in (*ours, *plain) if a in ours or b in ours]
    for kinds in pairs if arity == 2 else zip(ours):
        lower_builtin(function, *kinds)(lower)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)

    return emit


_abs, _round, _floor = _llvm("fabs"), _llvm("rint"), _llvm("floor")


def _series(first: int) -> Callable[..., Any]:
    """Taylor's for the cosine (0) or the sine (1), about the nearest multiple of pi. It is exact to rounding."""

    def emit(builder: Any, x: Any) -> Any:
        turns = _round(builder, builder.fmul(x, _all(1 / math.pi)))
        rest, half = builder.fsub(x, builder.fmul(turns, _all(math.pi))), builder.fmul(turns, _all(0.5))
        square, total = builder.fmul(rest, rest), _all(0.0)
        for k in range(10, -1, -1):
            total = builder.fadd(builder.fmul(total, square), _all((-1) ** k / math.factorial(2 * k + first)))
        total = builder.fmul(total, rest) if first else total
        return builder.select(builder.fcmp_ordered("==", half, _round(builder, half)), total, builder.fneg(total))

    return emit


def _atan2(builder: Any, y: Any, x: Any) -> Any:
    """The C library's, lane by lane."""
    one = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2), "atan2"
    )
    pairs = ([builder.extract_element(value, _INDEX(lane)) for value in (y, x)] for lane in range(WIDTH))
    return _gathered(builder, _VECTOR, [builder.call(one, pair) for pair in pairs])


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), LANES, getattr(ir.IRBuilder, _emit), 2)
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _define(getattr(operator, _name), _MASK, lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b), 2)
for _function, _emit in ((operator.and_, "and_"), (operator.or_, "or_"), (operator.ior, "or_")):
    _define(_function, _MASK, getattr(ir.IRBuilder, _emit), 2, _MASK)
_define(operator.invert, _MASK, ir.IRBuilder.not_, operand=_MASK)
_define(bool, types.boolean, _any, operand=_MASK)
_define(operator.not_, types.boolean, lambda builder, mask: builder.not_(_any(builder, mask)), operand=_MASK)
_define(operator.neg, LANES, ir.IRBuilder.fneg)
_define(operator.mod, LANES, lambda b, x, n: b.fsub(x, b.fmul(n, _floor(b, b.fdiv(x, n)))), 2)
_define(min, LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a), 2)
_define(max, LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), 2)
_define(math.isfinite, _MASK, lambda builder, x: builder.fcmp_ordered("<", _abs(builder, x), _all(math.inf)))
_define(math.atan2, LANES, _atan2, 2)
_define(abs, LANES, _abs)
_define(np.rint, LANES, _round)
_define(math.sqrt, LANES, _llvm("sqrt"))
_define(math.cos, LANES, _series(0))
_define(math.sin, LANES, _series(1))


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(function))


@_compiled
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, for each lane."""
    result = LANES if condition == _MASK else typing.unify_types(yes, no)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(values[0], *(context.cast(builder, values[k], call.args[k], result) for k in (1, 2)))

    return result(condition, yes, no), emit


def row_at(width: int) -> Callable[[Any, Any], Any]:
    """A function that gives `table[row]` for reading, where each lane may have a row of its own."""

    def typed(typing: Any, table: Any, row: Any) -> Any:
        plain = typing.resolve_function_type(operator.getitem, (table, types.intp), {})

        def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            if row != LANES:
                index = context.cast(builder, values[1], row, types.intp)
                return context.get_function(operator.getitem, plain)(builder, [values[0], index])
            data, found = (
                context.make_array(table)(context, builder, values[0]).data,
                on_the_stack(context, builder, LANES, width),
            )
            rows = builder.fptosi(values[1], ir.VectorType(_INDEX, WIDTH))
            for column in range(width):
                value = _all(0.0)
                for lane in range(WIDTH):
                    at = builder.add(
                        builder.mul(builder.extract_element(rows, _INDEX(lane)), _INDEX(width)), _INDEX(column)
                    )
                    whole = context.unpack_value(builder, table.dtype, builder.gep(data, [at]))
                    value = builder.select(
                        _BITS([k == lane for k in range(WIDTH)]),
                        context.cast(builder, whole, table.dtype, LANES),
                        value,
                    )
                context.pack_value(builder, LANES, value, builder.gep(found.data, [_INDEX(column)]))
            return found._getvalue()

        return (types.Array(LANES, 1, "C") if row == LANES else plain.return_type)(table, row), emit

    return _compiled(typed)


def lanes_type(kind: Any) -> Any:
    """Numba's type for what `in_lanes` makes of it."""
    if isinstance(kind, types.NestedArray):
        return types.NestedArray(LANES, kind.shape[:-1]) if kind.ndim > 1 else LANES
    if isinstance(kind, types.Record):
        fields = [(name, {"type": lanes_type(f.type), "offset": f.offset}) for name, f in kind.fields.items()]
        return _RecordOfLanes(fields, kind.size, kind.aligned)
    if isinstance(kind, types.Array):
        return (
            kind.copy(dtype=LANES, ndim=kind.ndim - 1)
            if kind.dtype == types.float64
            else kind.copy(dtype=lanes_type(kind.dtype))
        )
    return kind


@_compiled
def in_lanes(_typing: Any, wide: Any) -> Any:
    """The same memory, with the last axis of its floats as lanes: of a C array, a record, or an array of records."""
    result = lanes_type(wide)

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        if isinstance(wide, types.Record):
            return values[0]
        old, new = context.make_array(wide)(context, builder, values[0]), context.make_array(result)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, part)[: result.ndim] for part in (old.shape, old.strides))
        size = context.get_abi_sizeof(context.get_data_type(result.dtype))
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(new, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return new._getvalue()

    return result(wide), emit


@_compiled
def _lane_by_lane(_typing: Any, values: Any) -> Any:
    """A C array as (numbers, lanes) floats. Plain floats count as one lane."""
    result, width = types.Array(types.float64, 2, "C"), values.dtype.bitwidth // 64

    def emit(context: Any, builder: Any, _call: Any, arguments: Any) -> Any:
        old, new = (
            context.make_array(values)(context, builder, arguments[0]),
            context.make_array(result)(context, builder),
        )
        lanes, *strides = (context.get_constant(types.intp, n) for n in (width, 8 * width, 8))
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(new, data=data, shape=[old.nitems, lanes], strides=strides, itemsize=8, meminfo=None)
        return new._getvalue()

    return result(values), emit


@inline
def take(rows: Any, batch: int, into: Any) -> None:
    """A row of the (n, m) `rows` into each lane: those of this batch, and after the last row that one again."""
    floats = _lane_by_lane(into)
    for lane in range(floats.shape[1]):
        k = min(batch * floats.shape[1] + lane, len(rows) - 1)
        for j in range(min(len(floats), rows.shape[1])):
            floats[j, lane] = rows[k, j]


@inline
def give(values: Any, rows: Any, batch: int) -> None:
    """The inverse of `take`, for `rows` of any shape."""
    floats = _lane_by_lane(values)
    first, count = batch * floats.shape[1], len(floats)
    for lane in range(min(floats.shape[1], len(rows) - first)):
        row = rows[first + lane].flat
        for j in range(count):
            row[j] = floats[j, lane]


@inline
def batches(rows: Any) -> int:
    return (len(rows) + WIDTH - 1) // WIDTH


def without_lanes(step: Callable[..., None]) -> Callable[[tuple[Any, ...]], None]:
    """`step(*arguments)`, for a step that cannot take lanes. With those it is left out, so they must never need it."""

    def typed(typing: Any, arguments: Any) -> Any:
        kind, wide = (
            typing.resolve_value_type(step),
            any(getattr(a, "dtype", None) == LANES for a in arguments if isinstance(a, types.Array)),
        )
        call = None if wide else typing.resolve_function_type(kind, tuple(arguments), {})

        def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            if call:
                context.get_function(kind, call)(builder, cgutils.unpack_tuple(builder, values[0]))
            return context.get_dummy_value()

        return types.none(arguments), emit

    return _compiled(typed)


def takes_lanes(law: F) -> F:
    """Marks a kernel that keeps to the rules above. Any other gets one plant at a time."""
    vars(law)["takes_lanes"] = True
    return law
