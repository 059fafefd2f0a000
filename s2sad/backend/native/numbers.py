"""The text of constants, of casts, and of each elementwise function on single numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.affine import grouped
from s2sad.backend.native.signals import Obstacle
from s2sad.backend.native.values import DType

BOOLEAN, INT64, FLOAT64, COMPLEX128 = (np.dtype(cls) for cls in (bool, np.int64, float, complex))


def dtype_text(dtype: DType) -> str:
    if not dtype.isnative or dtype.char in "egG":
        raise Obstacle(f"Numba has no {dtype} numbers")
    return "np.bool_" if dtype.kind == "b" else f"np.{dtype.name}"


def literal(value: Any, dtype: DType) -> str:
    try:
        with np.errstate(all="ignore"):
            value = dtype.type(value).item()
    except (OverflowError, ValueError, TypeError):
        raise Obstacle(f"the constant {value} does not fit in {dtype}") from None
    if isinstance(value, complex):
        text = f"complex({literal(value.real, FLOAT64)}, {literal(value.imag, FLOAT64)})"
    elif isinstance(value, float) and not math.isfinite(value):
        text = f"{'-' * (value < 0)}np.{abs(value)}"
    else:
        text = repr(value)
    return text if dtype in (BOOLEAN, INT64, FLOAT64, COMPLEX128) else f"{dtype_text(dtype)}({text})"


def converted(text: str, source: DType, target: DType) -> str:
    if source == target:
        return text
    if target.kind == "b":
        return f"{grouped(text)} != 0"
    if source.kind == "c" and target.kind != "c":
        return converted(f"{grouped(text)}.real", np.finfo(source).dtype, target)
    if source.kind == "f" and target.kind in "iu":
        return converted(f"nt.truncated({text})", INT64, target)
    return f"{dtype_text(target)}({text})"


_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "equal": "==",
    "not_equal": "!=",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "bitwise_and": "&",
    "bitwise_or": "|",
    "bitwise_xor": "^",
}
_BOOLEAN_OPERATORS = {"add": "|", "multiply": "&", "maximum": "|", "minimum": "&"}
_LOGICAL = {"logical_and": "{0} & {1}", "logical_or": "{0} | {1}", "logical_xor": "{0} ^ {1}"}
_TEMPLATES = {"negative": "-{0}", "positive": "{0}", "square": "{0} * {0}", "logical_not": "{0} == 0"}
# These have forms of their own, for real numbers, that LLVM can vectorise.
_VECTORISED = {"maximum", "minimum"}
_FOR_COMPLEX = """absolute conjugate exp expm1 exp2 log log2 log10 log1p sqrt power float_power reciprocal
    sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh isnan isinf isfinite rint"""
_FOR_REAL = """arctan2 hypot cbrt fabs sign copysign nextafter fmod remainder floor_divide degrees radians
    rad2deg deg2rad fmax fmin logaddexp logaddexp2 floor ceil trunc signbit spacing gcd lcm invert"""
_BY_NUMPY = {*_FOR_COMPLEX.split(), *_FOR_REAL.split()}
_BY_MATH = {"erf": "erf", "erfc": "erfc", "gammaln": "lgamma", "lgamma": "lgamma", "gamma": "gamma"}
_OTHERS = {
    "expit": "1 / (1 + np.exp(-{0}))",
    "log_expit": "-np.logaddexp(0, -{0})",
    "logit": "np.log({0} / (1 - {0}))",
    "ndtr": "0.5 * math.erfc(-0.7071067811865476 * {0})",
    "xlogy": "0.0 if ({0} == 0) & ({1} == {1}) else {0} * np.log({1})",
    "xlog1py": "0.0 if ({0} == 0) & ({1} == {1}) else {0} * np.log1p({1})",
    "heaviside": "{1} if {0} == 0 else 0.5 + 0.5 * np.sign({0})",
    "ldexp": "math.ldexp({0}, max(min({1}, 9999), -9999))",
    "left_shift": "{0} << {1} if 0 <= {1} < 64 else 0",
    "right_shift": "{0} >> ({1} if 0 <= {1} < 64 else 63)",
}
KNOWN = {*_OPERATORS, *_LOGICAL, *_TEMPLATES, *_VECTORISED, *_BY_NUMPY, *_BY_MATH, *_OTHERS}
"""The names of the ufuncs that have a template."""
CHEAP = {*_OPERATORS, *_LOGICAL, *_TEMPLATES, "maximum", "minimum", "absolute", "sign", "where"} - {"divide"}


def template(name: str, given: DType, result: DType) -> str:
    """A ufunc's formula, with a numbered field for each operand. The operands have the dtype `given`."""
    is_complex = given.kind == "c"
    if given.kind == "b" and name in _BOOLEAN_OPERATORS:
        return f"{{0}} {_BOOLEAN_OPERATORS[name]} {{1}}"
    if name in _LOGICAL:
        return _LOGICAL[name] if given.kind == "b" else _LOGICAL[name].format("({0} != 0)", "({1} != 0)")
    if (name in ("floor", "ceil", "trunc") and given.kind != "f") or (name == "conjugate" and not is_complex):
        return "{0}"
    if name == "divide" and is_complex:
        text = "np.divide({0}, {1})"
    elif name in _OPERATORS and not (is_complex and name.startswith(("less", "greater"))):
        text = f"{{0}} {_OPERATORS[name]} {{1}}"
    elif name in _TEMPLATES:
        text = _TEMPLATES[name]
    elif name == "sign" and is_complex:
        return f"{dtype_text(result)}(0 if {{0}} == 0 else np.divide({{0}}, abs({{0}})))"
    elif is_complex and name not in _FOR_COMPLEX.split():
        raise Obstacle(f"{name} of complex numbers has no native form")
    elif name in _VECTORISED or name in _BY_NUMPY:
        text = f"{'nt' if name in _VECTORISED else 'np'}.{name}({{arguments}})"
    else:
        text = f"math.{_BY_MATH[name]}({{0}})" if name in _BY_MATH else _OTHERS[name]
        return text if result == FLOAT64 == given else f"{dtype_text(result)}({text})"
    # Numba widens small integers, where NumPy wraps them.
    return f"{dtype_text(result)}({text})" if result.kind in "iu" and result != INT64 else text
