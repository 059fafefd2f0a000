"""Makes well-typed expressions. As in NumPy, a Python number takes the dtype of what it is combined with."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.nodes import (
    Affine,
    Apply,
    Conditional,
    Constant,
    Expression,
    Load,
    Pack,
)
from s2sad.backend.native.loops.form.signatures import (
    COMPARISONS,
    ELEMENTARY,
    OPERATORS,
    PREDICATES,
    RESULTS,
    UNIFORM,
)
from s2sad.backend.native.loops.form.types import (
    BOOLEAN,
    COMPLEX128,
    FLOAT64,
    INT64,
    ArrayType,
    DType,
    TapeType,
    TupleType,
    Type,
)

Value = Expression | bool | int | float | complex | tuple["Value", ...]
"""What is accepted for an expression."""
_NUMBERS: dict[type, DType] = {bool: BOOLEAN, int: INT64, float: FLOAT64, complex: COMPLEX128}
TRUE, FALSE = Constant(True, BOOLEAN), Constant(False, BOOLEAN)


def node(value: Value) -> Expression:
    if isinstance(value, tuple):
        return Pack(tuple(map(node, value)))
    if isinstance(value, (int, float, complex)):
        return constant(value, _NUMBERS[type(value)])
    return value


def constant(value: Any, dtype: DType) -> Expression:
    """Raises `OverflowError`, `ValueError` or `TypeError` if the dtype cannot hold the value."""
    with np.errstate(all="ignore"):
        value = dtype.type(value).item()
    return Affine.of(value) if dtype == INT64 else Constant(value, dtype)


def dtype_of(value: Value) -> DType:
    if not isinstance(type_ := node(value).type, np.dtype):
        raise TypeError(f"a {type_} is used as a number")
    return type_


def cast(value: Value, type_: Type) -> Expression:
    """C's conversion, except that any number but 0 is true. Arrays and tapes need none."""
    if isinstance(type_, TupleType):
        if isinstance(value, tuple):
            return Pack(tuple(cast(*pair) for pair in zip(value, type_.items, strict=True)))
        if (whole := node(value)).type == type_:
            return whole
        return Pack(tuple(cast(field(whole, k), item) for k, item in enumerate(type_.items)))
    if not isinstance(type_, np.dtype):
        return node(value)
    if isinstance(value, (int, float, complex)):
        return constant(value, type_)
    if (source := dtype_of(given := node(value))) == type_:
        return given
    if type_ == BOOLEAN:
        return apply("not_equal", given, 0)
    if source.kind == "c" and type_.kind != "c":
        return cast(apply("real", given), type_)
    if isinstance(given, Affine) and not given.terms and type_.kind in "fc":
        return constant(given.offset, type_)
    return Apply("cast", (given,), type_)


def field(whole: Expression, position: int) -> Expression:
    if isinstance(whole, Pack):
        return whole.items[position]
    assert isinstance(whole.type, TupleType)
    return Apply("field", (whole,), whole.type.items[position], (position % len(whole.type.items),))


def common_type(values: Sequence[Value]) -> Type:
    types = [x if isinstance(x, (int, float, complex)) else node(x).type for x in values]
    return joined(*types)


def joined(*types: Any) -> Type:
    """The narrowest type that holds all of these. A Python number stands for itself."""
    first = types[0]
    if isinstance(first, TupleType):
        return TupleType(tuple(joined(*items) for items in zip(*(x.items for x in types), strict=True)))
    if isinstance(first, ArrayType):
        region = first.region if all(x.region == first.region for x in types) else None
        return ArrayType(first.dtype, first.ndim, region, any(x.gapped for x in types))
    if isinstance(first, (np.dtype, int, float, complex)):
        return np.result_type(*types)
    return first  # type: ignore[no-any-return]


def is_known(operation: str) -> bool:
    return any(
        operation in each for each in (OPERATORS, COMPARISONS, ELEMENTARY, UNIFORM, PREDICATES, RESULTS)
    )


def apply(operation: str, *values: Value, options: tuple[Hashable, ...] = ()) -> Expression:
    """An operation of `signatures`, with its operands converted as it needs them."""
    if operation in RESULTS:
        args = arguments_of(operation, values)
        return Apply(operation, args, RESULTS[operation](*(arg.type for arg in args)), options)
    types = {getattr(value, "type", None) for value in values}
    dtype = types.pop() if len(types) == 1 and None not in types else common_type(values)
    if not isinstance(dtype, np.dtype):
        raise TypeError(f"`{operation}` is given a {dtype}")
    if dtype.kind in "biu" and (operation in ELEMENTARY or operation in PREDICATES or operation == "divide"):
        dtype = FLOAT64
    elif dtype == BOOLEAN and operation in OPERATORS and not operation.startswith("bitwise"):
        dtype = INT64
    result = BOOLEAN if operation in COMPARISONS or operation in PREDICATES else dtype
    return Apply(operation, tuple(cast(value, dtype) for value in values), result, options)


def arguments_of(operation: str, values: Sequence[Value]) -> tuple[Expression, ...]:
    """The operands of an intrinsic or a routine."""
    if operation == "insist":
        return (cast(values[0], BOOLEAN),)
    if operation == "choose":
        type_ = common_type(values[1:])
        return cast(values[0], BOOLEAN), cast(values[1], type_), cast(values[2], type_)
    if operation == "complex":
        return tuple(cast(value, joined(common_type(values), 0.0)) for value in values)
    if operation in ("push", "replace"):
        assert isinstance(tape := node(values[0]).type, TapeType)
        return *map(node, values[:-1]), cast(values[-1], TupleType(tape.fields))
    return tuple(map(node, values))


def conditional(test: Value, then: Value, orelse: Value) -> Expression:
    type_ = common_type([then, orelse])
    return Conditional(cast(test, BOOLEAN), cast(then, type_), cast(orelse, type_))


def load(array: Expression, index: Iterable[Value]) -> Load:
    return Load(array, tuple(cast(part, INT64) for part in index))


def negated(test: Value) -> Expression:
    return apply("bitwise_xor", cast(test, BOOLEAN), True)


def all_of(tests: Iterable[Expression]) -> Expression:
    return functools.reduce(functools.partial(apply, "bitwise_and"), list(tests) or [TRUE])


def any_of(tests: Iterable[Expression]) -> Expression:
    return functools.reduce(functools.partial(apply, "bitwise_or"), list(tests) or [FALSE])


def total_of(terms: Iterable[Expression]) -> Expression:
    return functools.reduce(functools.partial(apply, "add"), terms)


def product_of(factors: Iterable[Expression]) -> Expression:
    return functools.reduce(functools.partial(apply, "multiply"), factors)


def kept(reference: Expression, type_: Type) -> Expression:
    """Another reference to an array or a tape, which must be released in its turn."""
    return Apply("keep", (reference,), type_)
