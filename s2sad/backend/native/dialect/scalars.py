"""Checks, and arithmetic that differs from Numba's: exact integers, exact zeros, and NumPy's NaNs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import register_jitable

from s2sad.backend.native.dialect.building import WORD, Emitter, inline
from s2sad.backend.native.loops.integers import SMALL


def _checker(guess: str | None) -> Any:
    @inline(lambda condition: types.none)
    def check(e: Emitter, condition: Any) -> None:
        e.insist(e.context.is_true(e.builder, e.types[0], condition), guess)

    return check


insist = _checker(None)
guess_shapes, guess_slices, guess_indices = map(_checker, ("shapes", "slices", "indices"))
guess_integers, guess_overlap = map(_checker, ("integers", "overlap"))


def _is_small(e: Emitter, x: Any) -> Any:
    return e.builder.icmp_unsigned("<", e.builder.add(x, WORD(SMALL)), WORD(2 * SMALL))


@inline(lambda x: types.boolean)
def is_small(e: Emitter, x: Any) -> Any:
    return _is_small(e, x)


@inline(lambda x: types.intp)
def small(e: Emitter, x: Any) -> Any:
    e.insist(_is_small(e, x))
    return x


@inline(lambda x: x)
def natural(e: Emitter, x: Any) -> Any:
    e.insist(e.builder.icmp_signed(">=", x, x.type(0)))
    return x


@inline(lambda x, lowest, highest: types.intp)
def between(e: Emitter, x: Any, lowest: Any, highest: Any) -> Any:
    e.insist(e.builder.and_(e.builder.icmp_signed(">=", x, lowest), e.builder.icmp_signed("<=", x, highest)))
    return x


@inline(lambda index, size: types.intp)
def position(e: Emitter, index: Any, size: Any) -> Any:
    """Where an index points in an axis. A negative one counts from the end."""
    builder = e.builder
    wrapped = builder.select(builder.icmp_signed("<", index, WORD(0)), builder.add(index, size), index)
    e.insist(builder.icmp_unsigned("<", wrapped, size))
    return wrapped


def _exact(operation: str) -> Any:
    @inline(lambda a, b: types.intp)
    def exact(e: Emitter, a: Any, b: Any) -> Any:
        result = getattr(e.builder, f"s{operation}_with_overflow")(a, b)
        e.insist(e.builder.not_(e.builder.extract_value(result, 1)))
        return e.builder.extract_value(result, 0)

    return exact


exact_add, exact_subtract, exact_multiply = map(_exact, ("add", "sub", "mul"))


@inline(lambda a, b: types.intp)
def small_product(e: Emitter, a: Any, b: Any) -> Any:
    product, overflows = (e.builder.extract_value(e.builder.smul_with_overflow(a, b), k) for k in range(2))
    e.insist(e.builder.and_(e.builder.not_(overflows), _is_small(e, product)), "integers")
    return product


helper: Callable[[Any], Any] = register_jitable(error_model="numpy", forceinline=True)


@helper
def exact_power(base: int, exponent: int) -> int:
    result, exponent = 1, natural(exponent)
    while exponent:
        if exponent & 1:
            result = exact_multiply(result, base)
        exponent >>= 1
        if exponent:
            base = exact_multiply(base, base)
    return result


@helper
def factorial(n: int) -> int:
    result = 1
    for factor in range(natural(n)):
        result = exact_multiply(result, factor + 1)
    return result


@helper
def comb(n: int, k: int) -> int:
    result = 1 if natural(k) <= natural(n) else 0
    for step in range(min(k, n - k)):
        result = exact_multiply(result, n - step) // (step + 1)
    return result


@helper
def isqrt(n: int) -> int:
    """Exact, since `n` is small."""
    return int(np.sqrt(np.float64(natural(n))))


@inline(lambda x: types.intp)
def truncated(e: Emitter, x: Any) -> Any:
    builder = e.builder
    size = e.call(f"llvm.fabs.{x.type.intrinsic_name}", x.type, x)
    e.insist(builder.fcmp_ordered("<", size, x.type(2.0**63)))
    return builder.fptosi(x, WORD)


@inline(lambda x: x)
def finite(e: Emitter, x: Any) -> Any:
    """The result of one of Python's functions, which would have raised rather than give anything else."""
    is_complex = isinstance(e.types[0], types.Complex)
    for part in [e.builder.extract_value(x, k) for k in range(2)] if is_complex else [x]:
        size = e.call(f"llvm.fabs.{part.type.intrinsic_name}", part.type, part)
        e.insist(e.builder.fcmp_ordered("<", size, part.type(np.inf)))
    return x


@helper
def python_power(base: complex, exponent: complex) -> Any:
    """`**` on Python's complex numbers, whose zeros have other signs than NumPy's."""
    insist((finite(base) != 0) & (finite(exponent) == exponent))
    if exponent.imag == 0 and exponent.real == np.rint(exponent.real) and abs(exponent.real) <= 100:
        result, count = complex(1.0, 0.0), int(abs(exponent.real))
        while count:
            if count & 1:
                result *= base
            base, count = base * base, count >> 1
        return np.divide(complex(1.0, 0.0), finite(result)) if exponent.real < 0 else result
    size, angle = np.hypot(base.real, base.imag), np.arctan2(base.imag, base.real)
    length, phase = np.power(size, exponent.real), angle * exponent.real
    if exponent.imag != 0:
        length, phase = length / np.exp(angle * exponent.imag), phase + exponent.imag * np.log(size)
    return complex(length * np.cos(phase), length * np.sin(phase))


@inline(lambda a, b: types.float64)
def nearest_remainder(e: Emitter, a: Any, b: Any) -> Any:
    return e.call("remainder", a.type, a, b)


@inline(lambda condition, a, b: a)
def choose(e: Emitter, condition: Any, a: Any, b: Any) -> Any:
    return e.builder.select(condition, a, e.context.cast(e.builder, b, e.types[2], e.result))


@inline(lambda total, term: total)
def sum_of(e: Emitter, total: Any, term: Any) -> Any:
    """An addition that may be regrouped with others of its kind, as NumPy's sums are."""
    return e.builder.fadd(
        total, e.context.cast(e.builder, term, e.types[1], e.result), flags=["reassoc", "nsz"]
    )


def _extreme(name: str) -> Any:
    @inline(lambda a, b: a)
    def extreme(e: Emitter, a: Any, b: Any) -> Any:
        if isinstance(e.result, types.Float):
            return e.call(f"llvm.{name}imum.{a.type.intrinsic_name}", a.type, a, b)
        b = e.context.cast(e.builder, b, e.types[1], e.result)
        return e.call(f"llvm.{'s' if e.result.signed else 'u'}{name}.i{a.type.width}", a.type, a, b)

    return extreme


maximum, minimum = _extreme("max"), _extreme("min")


@inline(lambda x, condition: x)
def _zero_if(e: Emitter, x: Any, condition: Any) -> Any:
    return e.builder.select(condition, x.type(None), x)


@helper
def times(a: Any, b: Any) -> Any:
    return _zero_if(a * b, (a == 0) | (b == 0))


@helper
def over(a: Any, b: Any) -> Any:
    return _zero_if(np.divide(a, b), (a == 0) | np.isinf(b))
