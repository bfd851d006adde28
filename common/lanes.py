"""A SIMD number type for Numba, which holds one float in each lane of the processor's vector registers.

A kernel that is given these SIMD vectors in place of floats works on `SIMD_WIDTH` plants in each instruction. It needs
no separate source, as long as it keeps to three rules:

- Its working memory has the element type of its input: with `_vector = scratch(7)`, it calls `_vector(q)`.
- Where the lanes may disagree about a condition, it chooses with `where`, and joins conditions with `&` and `|`.
- An `if` takes its branch when any lane would. So that branch must leave the other lanes exactly as they were.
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

from .jit import F, emit_stack_array, inline

_FEATURE_TEXT = codegen.get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
_FEATURES = _FEATURE_TEXT.split(",")
SIMD_WIDTH = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
"""The number of floats in a SIMD vector: 8 with AVX-512, 4 with AVX, and 2 on any other processor that Numba knows."""

_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)
_BITS = ir.VectorType(ir.IntType(1), SIMD_WIDTH)
_INDEX = ir.IntType(32)
_SCALAR_TYPES = (types.Integer, types.Float, types.Boolean)


class _Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a SIMD vector, which holds `SIMD_WIDTH` floats that one instruction processes together.

    Where a scalar is used in place of such a vector, the scalar is copied into every element.
    """

    bitwidth = 64 * SIMD_WIDTH

    def unify(self, _typing: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALAR_TYPES) else None

    def can_convert_from(self, _typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALAR_TYPES) else None


class _Mask(types.Type):  # type: ignore[misc]
    """The Numba type of a SIMD mask: one boolean for each element of a SIMD vector, as a comparison returns."""

    def unify(self, _typing: Any, other: Any) -> Any:
        return self if isinstance(other, types.Boolean) else None


class _RecordOfLanes(types.Record):  # type: ignore[misc]
    """The Numba type of a struct in which each float is replaced by a SIMD vector, to hold several structs' values."""

    @property
    def dtype(self) -> np.dtype[np.void]:
        """A NumPy dtype of raw bytes that is as large as this struct, since NumPy has no type for a SIMD vector."""
        return np.dtype((np.void, self.size))


register_model(_RecordOfLanes)(models.RecordModel)
LANES = _Lanes(f"lanes{SIMD_WIDTH}")
"""The Numba type of a SIMD vector of `SIMD_WIDTH` floats."""
_MASK = _Mask(f"mask{SIMD_WIDTH}")
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@register_model(_Lanes)
class _LanesDataModel(models.PrimitiveModel):  # type: ignore[misc]
    """Numba's data model for a SIMD vector, which is stored as a packed struct so that it may lie at any address."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([_VECTOR], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


def _broadcast(value: float) -> Any:
    """Return a constant LLVM SIMD vector whose elements all equal `value`."""
    return _VECTOR([value] * SIMD_WIDTH)


def _vector_of(builder: Any, kind: Any, values: list[Any]) -> Any:
    """Emit LLVM code that builds a SIMD vector of type `kind` whose elements are `values`, and return that vector."""
    vector = kind(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _any_lane(builder: Any, mask: Any) -> Any:
    """Emit LLVM code that tests whether any element of the boolean SIMD vector `mask` is true. Return the result."""
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(SIMD_WIDTH)), ir.IntType(SIMD_WIDTH)(0))


for _kind in _SCALAR_TYPES:
    lower_cast(_kind, _Lanes)(
        lambda context, builder, kind, _to, x: _vector_of(
            builder, _VECTOR, [context.cast(builder, x, kind, types.float64)] * SIMD_WIDTH
        )
    )
lower_cast(types.Boolean, _Mask)(lambda _context, builder, _kind, _to, x: _vector_of(builder, _BITS, [x] * SIMD_WIDTH))
lower_cast(_Mask, _Lanes)(
    lambda _context, builder, _kind, _to, mask: builder.select(mask, _broadcast(1.0), _broadcast(0.0))
)


def _define(function: Any, result: Any, emit: Callable[..., Any], arity: int = 1, operand: Any = LANES) -> None:
    """Overload `function` in Numba for calls in which any argument is a SIMD vector or mask.

    Args:
        function: The Python function or operator.
        result: The Numba type of its result.
        emit: Emits the code. It gets the LLVM builder, and then each argument cast to `operand`.
        arity: The number of arguments, 1 or 2.
        operand: The type that the arguments are cast to, `LANES` or `_MASK`.
    """
    vector_types: tuple[Any, ...] = (_Lanes, _Mask) if operand == LANES else (_Mask,)
    scalar_types: tuple[Any, ...] = _SCALAR_TYPES if operand == LANES else (types.Boolean,)
    all_types = (*vector_types, *scalar_types)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            fitting = len(arguments) == arity and all(isinstance(kind, all_types) for kind in arguments)
            if fitting and any(isinstance(kind, vector_types) for kind in arguments):
                return signature(result, *arguments)
            return None

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        operands = [context.cast(builder, x, kind, operand) for x, kind in zip(values, call.args, strict=True)]
        return emit(builder, *operands)

    infer_global(function)(Typing)
    pairs = [(a, b) for a in all_types for b in all_types if a in vector_types or b in vector_types]
    for kinds in pairs if arity == 2 else zip(vector_types):
        lower_builtin(function, *kinds)(lower)


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return a code generator that applies the LLVM intrinsic `name`, such as "sqrt", to SIMD vectors.

    The generator takes an LLVM builder and the operands, and returns the LLVM value of the result.
    """

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{SIMD_WIDTH}f64"), values
        )

    return emit


_abs, _round, _floor = _llvm_function("fabs"), _llvm_function("rint"), _llvm_function("floor")


def _taylor_series(first_power: int) -> Callable[..., Any]:
    """Return a function that generates LLVM code for the cosine or the sine of a SIMD vector.

    `first_power` is 0 for the cosine, and 1 for the sine. The code sums the Taylor series about the nearest multiple of
    pi, with enough terms that only rounding errors remain.
    """

    def emit(builder: Any, x: Any) -> Any:
        multiple = _round(builder, builder.fmul(x, _broadcast(1 / math.pi)))
        remainder = builder.fsub(x, builder.fmul(multiple, _broadcast(math.pi)))
        half = builder.fmul(multiple, _broadcast(0.5))
        square = builder.fmul(remainder, remainder)
        total = _broadcast(0.0)
        for k in range(10, -1, -1):
            total = builder.fadd(
                builder.fmul(total, square), _broadcast((-1) ** k / math.factorial(2 * k + first_power))
            )
        total = builder.fmul(total, remainder) if first_power else total
        return builder.select(builder.fcmp_ordered("==", half, _round(builder, half)), total, builder.fneg(total))

    return emit


def _atan2(builder: Any, y: Any, x: Any) -> Any:
    """Emit LLVM code for the elementwise `atan2(y, x)` of two SIMD vectors, and return the resulting vector.

    The code calls the C library's `atan2` for each element in turn.
    """
    function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
    scalar_atan2 = cgutils.get_or_insert_function(builder.module, function_type, "atan2")
    pairs = ([builder.extract_element(value, _INDEX(lane)) for value in (y, x)] for lane in range(SIMD_WIDTH))
    return _vector_of(builder, _VECTOR, [builder.call(scalar_atan2, pair) for pair in pairs])


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), LANES, getattr(ir.IRBuilder, _emit), 2)
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _define(getattr(operator, _name), _MASK, lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b), 2)
for _function, _emit in ((operator.and_, "and_"), (operator.or_, "or_"), (operator.ior, "or_")):
    _define(_function, _MASK, getattr(ir.IRBuilder, _emit), 2, _MASK)
_define(operator.invert, _MASK, ir.IRBuilder.not_, operand=_MASK)
_define(bool, types.boolean, _any_lane, operand=_MASK)
_define(operator.not_, types.boolean, lambda builder, mask: builder.not_(_any_lane(builder, mask)), operand=_MASK)
_define(operator.neg, LANES, ir.IRBuilder.fneg)
_define(operator.mod, LANES, lambda b, x, n: b.fsub(x, b.fmul(n, _floor(b, b.fdiv(x, n)))), 2)
_define(min, LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a), 2)
_define(max, LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), 2)
_define(math.isfinite, _MASK, lambda builder, x: builder.fcmp_ordered("<", _abs(builder, x), _broadcast(math.inf)))
_define(math.atan2, LANES, _atan2, 2)
_define(abs, LANES, _abs)
_define(np.rint, LANES, _round)
_define(math.sqrt, LANES, _llvm_function("sqrt"))
_define(math.cos, LANES, _taylor_series(0))
_define(math.sin, LANES, _taylor_series(1))


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply Numba's `intrinsic` decorator, with a return type that mypy accepts."""
    return cast(Callable[..., Any], intrinsic(function))


@_intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes if condition else no` in compiled code. For SIMD vectors, choose separately for each element.

    Call it as `where(condition, yes, no)`. Numba supplies the argument `typing`.
    """
    result = LANES if condition == _MASK else typing.unify_types(yes, no)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(values[0], *(context.cast(builder, values[k], call.args[k], result) for k in (1, 2)))

    return result(condition, yes, no), emit


def row_reader(width: int) -> Callable[[Any, Any], Any]:
    """Return a compiled function `(table, row)` that reads `table[row]` from a 2-D array with `width` columns.

    `row` may be a SIMD vector of row numbers. The result is then an array of `width` SIMD vectors, and element k of
    each comes from the k-th of those rows. That result is a copy, so writing to it does not change the table.
    """

    def typed(typing: Any, table: Any, row: Any) -> Any:
        plain_getitem = typing.resolve_function_type(operator.getitem, (table, types.intp), {})

        def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            if row != LANES:
                index = context.cast(builder, values[1], row, types.intp)
                return context.get_function(operator.getitem, plain_getitem)(builder, [values[0], index])
            data = context.make_array(table)(context, builder, values[0]).data
            gathered = emit_stack_array(context, builder, LANES, width)
            rows = builder.fptosi(values[1], ir.VectorType(_INDEX, SIMD_WIDTH))
            for column in range(width):
                value = _broadcast(0.0)
                for lane in range(SIMD_WIDTH):
                    row_start = builder.mul(builder.extract_element(rows, _INDEX(lane)), _INDEX(width))
                    position = builder.add(row_start, _INDEX(column))
                    entry = context.unpack_value(builder, table.dtype, builder.gep(data, [position]))
                    value = builder.select(
                        _BITS([k == lane for k in range(SIMD_WIDTH)]),
                        context.cast(builder, entry, table.dtype, LANES),
                        value,
                    )
                context.pack_value(builder, LANES, value, builder.gep(gathered.data, [_INDEX(column)]))
            return gathered._getvalue()

        return (types.Array(LANES, 1, "C") if row == LANES else plain_getitem.return_type)(table, row), emit

    return _intrinsic(typed)


def lanes_type(kind: Any) -> Any:
    """Return the SIMD version of the Numba array or record type `kind`.

    In the SIMD version, the last axis of each array of floats is replaced by one SIMD vector. This is the type of what
    `in_lanes` returns. A type that is neither an array nor a record is returned unchanged.
    """
    if isinstance(kind, types.NestedArray):
        return types.NestedArray(LANES, kind.shape[:-1]) if kind.ndim > 1 else LANES
    if isinstance(kind, types.Record):
        fields = [(name, {"type": lanes_type(f.type), "offset": f.offset}) for name, f in kind.fields.items()]
        return _RecordOfLanes(fields, kind.size, kind.aligned)
    if isinstance(kind, types.Array):
        if kind.dtype == types.float64:
            return kind.copy(dtype=LANES, ndim=kind.ndim - 1)
        return kind.copy(dtype=lanes_type(kind.dtype))
    return kind


@_intrinsic
def in_lanes(_typing: Any, wide: Any) -> Any:
    """Return a view of `wide` in which the last axis of each float array is one SIMD vector. For compiled code only.

    For example, an (n, `SIMD_WIDTH`) array of floats becomes an (n,) array of SIMD vectors. `wide` is a C-ordered
    array, a record, or an array of records. Nothing is copied.
    """
    result = lanes_type(wide)

    def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        if isinstance(wide, types.Record):
            return values[0]
        old = context.make_array(wide)(context, builder, values[0])
        new = context.make_array(result)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, part)[: result.ndim] for part in (old.shape, old.strides))
        size = context.get_abi_sizeof(context.get_data_type(result.dtype))
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(new, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return new._getvalue()

    return result(wide), emit


@_intrinsic
def _as_floats(_typing: Any, values: Any) -> Any:
    """Return a 2-D float view of the C-ordered array `values`, with a row for each of its elements.

    If the elements are SIMD vectors, the view has `SIMD_WIDTH` columns. If they are plain floats, it has one column.
    """
    result = types.Array(types.float64, 2, "C")
    width = values.dtype.bitwidth // 64

    def emit(context: Any, builder: Any, _call: Any, arguments: Any) -> Any:
        old = context.make_array(values)(context, builder, arguments[0])
        new = context.make_array(result)(context, builder)
        lanes, *strides = (context.get_constant(types.intp, n) for n in (width, 8 * width, 8))
        data = builder.bitcast(old.data, new.data.type)
        context.populate_array(new, data=data, shape=[old.nitems, lanes], strides=strides, itemsize=8, meminfo=None)
        return new._getvalue()

    return result(values), emit


@inline
def load_lanes(rows: Any, batch: int, into: Any) -> None:
    """Copy consecutive rows of the (n, m) array `rows` into the array of SIMD vectors `into`, one row in each lane.

    A lane is one position within a SIMD vector. With w lanes, lane k gets row `batch * w + k`. A lane for which that is
    beyond the end of `rows` gets the last row. `into` may also hold plain floats, and then w is 1.
    """
    floats = _as_floats(into)
    for lane in range(floats.shape[1]):
        k = min(batch * floats.shape[1] + lane, len(rows) - 1)
        for j in range(min(len(floats), rows.shape[1])):
            floats[j, lane] = rows[k, j]


@inline
def store_lanes(values: Any, rows: Any, batch: int) -> None:
    """Copy each lane of the array of SIMD vectors `values` to one row of `rows`. This is the inverse of `load_lanes`.

    A lane is one position within a SIMD vector. With w lanes, lane k goes to row `batch * w + k`. A lane for which that
    is beyond the end of `rows` is dropped. A row may have any shape, and is filled in flat order.
    """
    floats = _as_floats(values)
    first = batch * floats.shape[1]
    count = len(floats)
    for lane in range(min(floats.shape[1], len(rows) - first)):
        row = rows[first + lane].flat
        for j in range(count):
            row[j] = floats[j, lane]


@inline
def count_simd_batches(rows: Any) -> int:
    """Return `len(rows)` divided by `SIMD_WIDTH`, rounded up.

    That is the number of passes that SIMD code needs for the array `rows`, when it processes `SIMD_WIDTH` rows at once.
    """
    return (len(rows) + SIMD_WIDTH - 1) // SIMD_WIDTH


def scalar_only(step: Callable[..., None]) -> Callable[[tuple[Any, ...]], None]:
    """Wrap the compiled function `step`, which works only on plain floats, so that code that uses SIMD can compile.

    The returned wrapper takes one tuple `arguments`, and calls `step(*arguments)`. If any argument is an array of SIMD
    vectors, the wrapper silently does nothing. So a simulated arm that needs `step` must never be simulated with SIMD
    vectors.
    """

    def typed(typing: Any, arguments: Any) -> Any:
        step_type = typing.resolve_value_type(step)
        has_lanes = any(getattr(a, "dtype", None) == LANES for a in arguments if isinstance(a, types.Array))
        call = None if has_lanes else typing.resolve_function_type(step_type, tuple(arguments), {})

        def emit(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            if call:
                context.get_function(step_type, call)(builder, cgutils.unpack_tuple(builder, values[0]))
            return context.get_dummy_value()

        return types.none(arguments), emit

    return _intrinsic(typed)


def takes_lanes(law: F) -> F:
    """Mark a compiled control law as able to control several simulated arms at once, using SIMD vectors.

    Use this as a decorator. The law then gets SIMD vectors in place of floats, with one arm in each lane (element). A
    law without this mark is called for one arm at a time.

    A marked law must keep to three rules. Its work arrays must have the element type of its inputs. It must use
    `where`, `&` and `|` for conditions that may differ between the arms. An `if` is entered when its condition holds
    for any arm, so its body must leave the other arms' values unchanged.
    """
    vars(law)["takes_lanes"] = True
    return law
