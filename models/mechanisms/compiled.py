"""How compiled code gets a mechanism's data as constants.

The record that holds an arm's parameters has a field whose name identifies the mechanism. So each mechanism's record
is a type of its own, and Numba compiles a kernel anew for each one, when it is first called with it. While it does,
the functions here look up the mechanism by that type. The compiler then drops all that the constants make needless,
such as the products with the zeros in a joint's axis.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core.typing import signature
from numba.extending import intrinsic

from ...common.jit import Record, emit_stack_array, unrolled
from .description import Mechanism
from .psm import PSM

_BY_MARKER: dict[str, Mechanism] = {}


@cache
def marker(mechanism: Mechanism) -> dict[str, Any]:
    """Return the field to add to a `layout`, so that compiled code can tell which mechanism its records are of.

    The field's name has a hash of the data that is compiled in, so that a change to that data leaves no stale code in
    the cache. The right and the left MTM differ only in other data, and so they share their kernels.
    """
    compiled_in = (
        mechanism.links,
        mechanism.tip_link,
        mechanism.spare_joint,
        mechanism.coupled,
        mechanism.contact_names,
        mechanism.springs,
        mechanism.cable_joints,
        mechanism.takes_instrument,
    )
    name = f"{mechanism.kind.lower()}_{hashlib.sha256(repr(compiled_in).encode()).hexdigest()[:12]}"
    _BY_MARKER.setdefault(name, mechanism)
    return {name: int}


def mechanism_of(record: Record) -> Mechanism:
    """Return a mechanism with the links and the contacts of the one whose `marker` is in the layout of `record`."""
    return _named_in(record.array.dtype.names or ())


def _named_in(field_names: Any) -> Mechanism:
    """Return the mechanism whose marker is one of the `field_names`."""
    return next(_BY_MARKER[name] for name in field_names if name in _BY_MARKER)


def _mechanism_in(argument_types: Sequence[Any]) -> Mechanism:
    """Return the mechanism of the first record among some Numba types, or the PSM if there is no record."""
    return next((_named_in(kind.fields) for kind in argument_types if isinstance(kind, types.Record)), PSM)


def constant(value_of: Callable[[Mechanism], Any]) -> Callable[[Any], Any]:
    """Return a compiled function that takes a record, and gives `value_of` its mechanism: a number or an array."""

    def typed(_typing: Any, record: Any) -> Any:
        value = value_of(_mechanism_in([record]))
        kind = numba.typeof(value)
        if isinstance(value, np.ndarray):
            kind = kind.copy(readonly=True)
        return kind(record), lambda context, builder, *_: context.get_constant_generic(builder, kind, value)

    return cast(Callable[[Any], Any], intrinsic(typed))


def for_each(step: Callable[..., None], indices_of: Callable[[Mechanism], Sequence[int]]) -> Callable[[Any], None]:
    """Return the `unrolled` loop of `step` over the `indices_of` a mechanism. One of its arguments must be a record."""
    return unrolled(step, lambda argument_types: indices_of(_mechanism_in(argument_types)))


def mechanism_scratch(shape_of: Callable[[Mechanism], tuple[int, ...]]) -> Callable[[Any, Any], Any]:
    """Return a compiled function `(record, like)` that gives a work array on the stack, as `scratch` does.

    The array has the `shape_of` the record's mechanism, and the element type of the array `like`.
    """

    def typed(_typing: Any, record: Any, like: Any) -> Any:
        shape = shape_of(_mechanism_in([record]))
        call = signature(types.Array(like.dtype, len(shape), "C"), record, like)
        return call, lambda context, builder, *_: emit_stack_array(context, builder, like.dtype, *shape)._getvalue()

    return cast(Callable[[Any, Any], Any], intrinsic(typed))


# The fields of the links, each as an array with an entry for each link. The base is the parent -1.
parents = constant(lambda mechanism: mechanism.parents)
drivers = constant(lambda mechanism: np.array([link.driver for link in mechanism.links]))
multipliers = constant(lambda mechanism: np.array([link.multiplier for link in mechanism.links]))
axes = constant(lambda mechanism: np.array([link.axis for link in mechanism.links]))
slides = constant(lambda mechanism: np.array([link.slides for link in mechanism.links]))
tip_joints = constant(lambda mechanism: mechanism.tip_joints)
spare_joint = constant(lambda mechanism: mechanism.spare_joint)
coupled = constant(lambda mechanism: (mechanism.coupled.start, mechanism.coupled.stop))
