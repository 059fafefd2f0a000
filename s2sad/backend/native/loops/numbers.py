"""The text of constants, of casts, and of each elementwise function on single numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.loops.affine import grouped
from s2sad.backend.native.loops.values import DType
from s2sad.backend.native.runtime.signals import Obstacle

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
        whole, limits = f"nt.truncated({text})", np.iinfo(target)
        if target != INT64:  # Out of range, NumPy's answer depends on the processor.
            whole = f"nt.between({whole}, {limits.min}, {min(limits.max, 2**63 - 1)})"
        return converted(whole, INT64, target)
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
_BY_LIBM = """absolute conjugate exp expm1 exp2 log log2 log10 log1p sqrt power float_power sin cos tan
    sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh isnan isinf isfinite rint arctan2 hypot fabs
    sign copysign degrees radians rad2deg deg2rad fmax fmin logaddexp floor ceil trunc signbit invert"""
_BY_LOOP = """cbrt fmod remainder floor_divide gcd lcm left_shift right_shift logaddexp2 nextafter reciprocal
    spacing"""
_BY_NUMPY = {*_BY_LIBM.split(), *_BY_LOOP.split()}
_PLAIN_FOR_COMPLEX = {"absolute", "conjugate", "isnan", "isinf", "isfinite"}
_BY_MATH = {"erf": "erf", "erfc": "erfc", "lgamma": "lgamma", "gamma": "gamma"}
_OTHERS = {
    "expit": "1 / (1 + np.exp(-{0}))",
    "log_expit": "-np.logaddexp(0, -{0})",
    "logit": "np.log({0} / (1 - {0}))",
    "ndtr": "0.5 * math.erfc(-0.7071067811865476 * {0})",
    "xlogy": "0.0 if ({0} == 0) & ({1} == {1}) else {0} * np.log({1})",
    "xlog1py": "0.0 if ({0} == 0) & ({1} == {1}) else {0} * np.log1p({1})",
    "heaviside": "{1} if {0} == 0 else 0.5 + 0.5 * np.sign({0})",
    "ldexp": "math.ldexp({0}, max(min({1}, 9999), -9999))",
}
KNOWN = {*_OPERATORS, *_LOGICAL, *_TEMPLATES, *_VECTORISED, *_BY_NUMPY, *_BY_MATH, *_OTHERS}
"""The names of the ufuncs that have a template."""
CHEAP = {*_OPERATORS, *_LOGICAL, *_TEMPLATES, "maximum", "minimum", "absolute", "sign", "where"} - {"divide"}


def needs_numpys_loop(name: str, given: DType) -> bool:
    """Whether a formula would go wrong somewhere: `fmod(-7, 3)`, `int8(-128) // -1`, `tanh(1000 + 1j)`."""
    if given.kind == "c":
        return name in _BY_NUMPY - _PLAIN_FOR_COMPLEX
    return name in _BY_LOOP.split() or (given.kind in "iu" and name == "power")


def template(name: str, given: DType, result: DType) -> str:
    """A ufunc's formula, with a numbered field for each operand. The operands have the dtype `given`."""
    is_complex = given.kind == "c"
    if given.kind == "b" and name in _BOOLEAN_OPERATORS:
        return f"{{0}} {_BOOLEAN_OPERATORS[name]} {{1}}"
    if name in _LOGICAL:
        return _LOGICAL[name] if given.kind == "b" else _LOGICAL[name].format("({0} != 0)", "({1} != 0)")
    if (name in ("floor", "ceil", "trunc") and given.kind != "f") or (name == "conjugate" and not is_complex):
        return "{0}"
    if name in ("add", "subtract") and given == INT64:  # LLVM assumes that signed sums never wrap.
        return f"np.int64(np.uint64({{0}}) {_OPERATORS[name]} np.uint64({{1}}))"
    if name in ("exp2", "log2") and given == np.float32:  # Numba cannot have both widths in one function.
        return f"np.float32(np.{name}(np.float64({{0}})))"
    if name == "sign" and given.kind in "uf":
        text = "{0} != 0" if given.kind == "u" else f"np.sign({{0}}) + {literal(0, given)}"
    elif name == "divide" and is_complex:
        text = "np.divide({0}, {1})"
    elif name in _OPERATORS and not (is_complex and name.startswith(("less", "greater"))):
        text = f"{{0}} {_OPERATORS[name]} {{1}}"
    elif name in _TEMPLATES:
        text = _TEMPLATES[name]
    elif is_complex and name not in _PLAIN_FOR_COMPLEX:
        raise Obstacle(f"{name} of complex numbers has no native form")
    elif name in _VECTORISED or name in _BY_NUMPY:
        text = f"{'nt' if name in _VECTORISED else 'np'}.{name}({{arguments}})"
    else:
        text = f"math.{_BY_MATH[name]}({{0}})" if name in _BY_MATH else _OTHERS[name]
        return text if result == FLOAT64 == given else f"{dtype_text(result)}({text})"
    # Numba widens small integers, where NumPy wraps them.
    return f"{dtype_text(result)}({text})" if result.kind in "iu" and result != INT64 else text
