"""Constants, casts, and each elementwise function on single numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form import building
from s2sad.backend.native.loops.form.building import apply, cast, constant
from s2sad.backend.native.loops.form.nodes import Apply, Expression
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.rewriting import rewritten
from s2sad.backend.native.loops.form.signatures import COMPARISONS, ELEMENTARY, OF_MATH, PREDICATES, VECTOR
from s2sad.backend.native.loops.form.types import BOOLEAN, FLOAT64, INT64, DType
from s2sad.backend.native.runtime.signals import Obstacle


def supported(dtype: DType) -> DType:
    if not dtype.isnative or dtype.char in "egG":
        raise Obstacle(f"native code has no {dtype} numbers")
    return dtype


def literal(value: Any, dtype: DType) -> Expression:
    try:
        return constant(value, supported(dtype))
    except (OverflowError, ValueError, TypeError):
        raise Obstacle(f"the constant {value} does not fit in {dtype}") from None


def converted(value: Expression, target: DType) -> Expression:
    """NumPy's cast."""
    if (source := building.dtype_of(value)) == target:
        return value
    if source.kind in "fc" and target.kind in "iu":
        whole, limits = (
            apply("truncated", apply("real", value) if source.kind == "c" else value),
            np.iinfo(target),
        )
        if target != INT64:  # Out of range, NumPy's answer depends on the processor.
            whole = apply("between", whole, limits.min, min(limits.max, 2**63 - 1))
        return cast(whole, target)
    return cast(value, supported(target))


_DIRECT = {*COMPARISONS, "add", "subtract", "multiply", "divide", "negative"}
_DIRECT |= {"bitwise_and", "bitwise_or", "bitwise_xor"}
_ON_BOOLEANS = {
    "add": "bitwise_or",
    "multiply": "bitwise_and",
    "maximum": "bitwise_or",
    "minimum": "bitwise_and",
}
_LOGICAL = {f"logical_{name}": f"bitwise_{name}" for name in ("and", "or", "xor")}
_PLAIN_FOR_COMPLEX = {"absolute", "conjugate", "isnan", "isinf", "isfinite"}
_BY_LIBM = (
    ELEMENTARY - {"nearest_remainder"} | PREDICATES | _PLAIN_FOR_COMPLEX | {"sign", "fmax", "fmin", "invert"}
)
_BY_LOOP = {
    "cbrt",
    "fmod",
    "remainder",
    "floor_divide",
    "gcd",
    "lcm",
    "left_shift",
    "right_shift",
    "logaddexp2",
    "nextafter",
    "reciprocal",
    "spacing",
}
_SIMPLE = {"positive": "x", "square": "x * x", "logical_not": "x == 0"}
_IN_DOUBLE_PRECISION = {
    "expit": "1 / (1 + exp(-x))",
    "log_expit": "-logaddexp(0, -x)",
    "logit": "log(x / (1 - x))",
    "ndtr": "0.5 * erfc(-0.7071067811865476 * x)",
    "xlogy": "choose((x == 0) & (y == y), 0.0, x * log(y))",
    "xlog1py": "choose((x == 0) & (y == y), 0.0, x * log1p(y))",
    "heaviside": "choose(x == 0, y, 0.5 + 0.5 * sign(x))",
}
KNOWN = {
    *_DIRECT,
    *_LOGICAL,
    *_BY_LIBM,
    *_BY_LOOP,
    *_SIMPLE,
    *_IN_DOUBLE_PRECISION,
    "maximum",
    "minimum",
    "ldexp",
}
"""The names of the ufuncs that have a formula."""
CHEAP = {*_DIRECT, *_LOGICAL, *_SIMPLE, "maximum", "minimum", "absolute", "sign", "where"} - {"divide"}


def needs_numpys_loop(name: str, given: DType) -> bool:
    """Whether a formula would go wrong somewhere: `fmod(-7, 3)`, `int8(-128) // -1`, `tanh(1000 + 1j)`."""
    if given.kind == "c":
        return name in (_BY_LIBM | _BY_LOOP) - _PLAIN_FOR_COMPLEX - OF_MATH
    return name in _BY_LOOP or (given.kind in "iu" and name == "power")


def ufunc(name: str, *operands: Expression) -> Expression:
    """A ufunc's formula. The operands have the dtypes of one of NumPy's loops."""
    x, given = operands[0], building.dtype_of(operands[0])
    if given.kind == "b" and name in _ON_BOOLEANS:
        return apply(_ON_BOOLEANS[name], *operands)
    if name in _LOGICAL:
        return apply(_LOGICAL[name], *(cast(each, BOOLEAN) for each in operands))
    if name in _SIMPLE:
        return quote(_SIMPLE[name], x=x)
    if (name in ("floor", "ceil", "trunc") and given.kind != "f") or (
        name == "conjugate" and given.kind != "c"
    ):
        return x
    if name in ("absolute", "sign") and given.kind in "bu":
        return x if name == "absolute" else cast(cast(x, BOOLEAN), given)
    if given.kind == "c" and (
        name.startswith(("less", "greater")) or name not in _DIRECT | _PLAIN_FOR_COMPLEX
    ):
        raise Obstacle(f"{name} of complex numbers has no native form")
    if name in _IN_DOUBLE_PRECISION:
        wide = [cast(each, FLOAT64) for each in operands]
        return cast(quote(_IN_DOUBLE_PRECISION[name], x=wide[0], y=wide[-1]), given)
    if name == "ldexp":
        return quote("ldexp(x, max(min(int(k), 9999), -9999))", x=x, k=operands[1])
    if name == "sign" and given.kind == "f":
        return quote("sign(x) + 0", x=x)  # NumPy's has no negative zero.
    return apply(name, *operands)


def neutral(name: str, dtype: DType, zero: float = 0.0) -> Expression:
    """What a reduction by this ufunc starts from."""
    if name == "bitwise_and" and dtype.kind in "iu":
        return apply("invert", literal(0, dtype))
    if name not in ("maximum", "minimum"):
        return literal(1 if name in ("multiply", "logical_and", "bitwise_and") else zero, dtype)
    if dtype.kind in "iu":
        return literal(np.iinfo(dtype).min if name == "maximum" else np.iinfo(dtype).max, dtype)
    ends = (False, True) if dtype.kind == "b" else (-math.inf, math.inf)
    return literal(ends[name == "minimum"], dtype)


def vectorised(formula: Expression) -> Expression:
    """The formula, for a loop over an array. Single numbers use the C library, as Python does."""

    def change(part: Expression) -> Expression | None:
        if isinstance(part, Apply) and part.operation in ELEMENTARY:
            return Apply(
                part.operation, tuple(rewritten(arg, change) for arg in part.args), part.type, (VECTOR,)
            )
        return None

    return rewritten(formula, change)
