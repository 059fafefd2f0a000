"""The operations that `Apply` may name, and the types of their results.

Arithmetic has the names of NumPy's ufuncs, and their meaning: integers wrap, `floor_divide` and `remainder`
round down (a divisor of 0 has been ruled out), and floats never raise. With the option `VECTOR`, an
elementary function is in a loop over an array, where a form that vectorises is to be preferred to libm's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.types import (
    BOOLEAN,
    FLOAT64,
    INT64,
    VOID,
    ArrayType,
    NumpyType,
    TupleType,
    Type,
    sizes_type,
)


def _names(text: str) -> set[str]:
    return set(text.split())


VECTOR = "vector"
OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "floor_divide": "//",
    "remainder": "%",
    "left_shift": "<<",
    "right_shift": ">>",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "bitwise_xor": "^",
}
COMPARISONS = {
    "equal": "==",
    "not_equal": "!=",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}
PREDICATES = {"isnan", "isinf", "isfinite", "signbit"}
OF_MATH = {"erf", "erfc", "lgamma", "gamma"}
ELEMENTARY = OF_MATH | _names(
    """exp expm1 exp2 log log2 log10 log1p sqrt power float_power sin cos tan sinh cosh tanh arcsin arccos
    arctan arcsinh arccosh arctanh rint arctan2 hypot fabs copysign degrees radians rad2deg deg2rad logaddexp
    floor ceil trunc nearest_remainder"""
)
"""These take real floats of one dtype, and give the same."""
UNIFORM = _names(
    """negative invert conjugate sign fmax fmin maximum minimum max min gcd sum_of times over finite
    natural python_power"""
)
"""These take numbers of one dtype, and give the same. `max` and `min` are Python's."""
GIVEN_A_TYPE = {"empty", "keep", "borrow", "retyped", "part", "undefined", "new_tape", "copy_tape", "tape_at"}
"""In text, the type of the result is written as a last argument. For `returned`, that of its second part."""


def _real_part(x: Any) -> Type:
    return np.finfo(x).dtype if x.kind == "c" else x


def _always(type_: Type, names: str) -> dict[str, Callable[..., Type]]:
    return dict.fromkeys(names.split(), lambda *args: type_)


RESULTS: dict[str, Callable[..., Type]] = {
    # `insist` may have the name of a guess as its option.
    **_always(VOID, "insist release reserve lengthen push replace fence tally spend trim call_back"),
    **_always(VOID, "reject_nan reject_nans prefetch"),
    **_always(BOOLEAN, "is_small are_apart"),
    **_always(
        INT64,
        """small between position exact_add exact_subtract exact_multiply small_product exact_power factorial
        comb isqrt truncated length address_of strip_end search trip_count default_snapshots
        steps_to_snapshot""",
    ),
    # `special_function` has SciPy's exported name as its option, and `ufunc` has the name and the dtypes.
    **_always(FLOAT64, "polygamma special_function"),
    **dict.fromkeys(["real", "imag", "absolute"], _real_part),
    "complex": lambda real, imag: np.promote_types(real, np.complex64),
    "ldexp": lambda x, exponent: x,
    "choose": lambda test, then, orelse: then,
    "shape": lambda array: sizes_type(array.ndim),
    "strides": lambda array: sizes_type(array.ndim),
    "window": lambda array, start, shape, strides: ArrayType(
        array.dtype, len(shape.items), array.region, True
    ),
    "scratch": lambda pool, shape, like: ArrayType(like.dtype, len(shape.items)),
    "words": lambda address: ArrayType(INT64, 1),
    "whereabouts": lambda array: sizes_type(2),
    "pop": lambda tape: tape.record,
    "item": lambda tape, index: tape.record,
}
"""There are also `cast`, and `field`, which takes from a tuple the item whose position is its option."""


def returned_type(inside: ArrayType, ndim: int) -> TupleType:
    """What `returned` gives: a new NumPy array, and its memory, which may have other axes of length one."""
    return TupleType((NumpyType(inside.dtype, ndim), inside))
