"""Trigonometry with no branch and no call, as `exponentials` has for its functions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.backend.native.routines.exponentials import ROUNDER
from s2sad.backend.native.routines.library import helper, nt

# The parts of pi / 2. The first three have 30 bits, so their products with a count below 2**23 are exact.
_QUARTER_TURN = tuple(
    map(float.fromhex, ["0x1.921fb54p+0", "0x1.10b46118p-30", "0x1.313198ap-61", "0x1.701b839a25205p-92"])
)
_LARGEST_ANGLE = 1e7
_SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9))
_COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(1, 9))
_TAN_OF_A_SIXTEENTH = math.tan(math.pi / 8)
# (arctan(t) / t - 1) / t**2 in t**2, up to t = tan(pi / 8), from `mpmath.chebyfit`.
# fmt: off
_ARCTAN_SERIES = (
    -0.3333333333333333, 0.19999999999995516, -0.14285714284665682, 0.11111111015187018, -0.0909090457530649,
    0.07692183125376892, -0.06664510525508936, 0.05858140904866328, -0.050854078345894844,
    0.03923044778479309, -0.019175404711104935,
)
# fmt: on


@helper
def _in_quadrant(x: float) -> tuple[int, float, float]:
    """The nearest count of quarter turns, and the sine and cosine of the rest."""
    nt.note_large_angle((abs(x) > _LARGEST_ANGLE) & (abs(x) < np.inf))
    rounded = x * (2 / math.pi) + ROUNDER
    k = ROUNDER - rounded
    r = nt.fmuladd(k, _QUARTER_TURN[1], nt.fmuladd(k, _QUARTER_TURN[0], x))
    r = nt.fmuladd(k, _QUARTER_TURN[3], nt.fmuladd(k, _QUARTER_TURN[2], r))
    sine = nt.fmuladd(r * (r * r), nt.polynomial(r * r, _SIN_SERIES), r)
    return (
        nt.bits(rounded),
        nt.choose(x == 0.0, x, sine),
        nt.fmuladd(r * r, nt.polynomial(r * r, _COS_SERIES), 1.0),
    )


@helper
def _turned(quarters: int, sine: float, cosine: float) -> Any:
    return nt.from_bits(nt.bits(nt.choose(quarters & 1, cosine, sine)) ^ ((quarters & 2) << 62))


@helper
def vector_sin(x: float) -> Any:
    quarters, sine, cosine = _in_quadrant(x)
    return _turned(quarters, sine, cosine)


@helper
def vector_cos(x: float) -> Any:
    quarters, sine, cosine = _in_quadrant(x)
    return _turned(quarters + 1, sine, cosine)


@helper
def vector_tan(x: float) -> Any:
    quarters, sine, cosine = _in_quadrant(x)
    return nt.choose(quarters & 1, -cosine, sine) / nt.choose(quarters & 1, sine, cosine)


@helper
def vector_arctan2(y: float, x: float) -> Any:
    is_steep = abs(y) > abs(x)
    low, high = nt.choose(is_steep, abs(x), abs(y)), nt.choose(is_steep, abs(y), abs(x))
    is_diagonal = (low > _TAN_OF_A_SIXTEENTH * high) | (low == np.inf)
    scale = nt.choose(high > 1.0, 0.5, 1.0)  # So that the sum does not overflow.
    t = nt.choose(is_diagonal, scale * (low - high), low) / nt.choose(
        is_diagonal, scale * low + scale * high, high
    )
    t = nt.choose(low == high, 0.0, t)
    angle = nt.fmuladd(t * (t * t), nt.polynomial(t * t, _ARCTAN_SERIES), t) + nt.choose(
        is_diagonal, math.pi / 4, 0.0
    )
    angle = nt.choose(is_steep, math.pi / 2 - angle, angle)
    return math.copysign(nt.choose(np.signbit(x), math.pi - angle, angle), y)


@helper
def vector_arctan(x: float) -> Any:
    return nt.arctan2(x, 1.0)


@helper
def vector_arcsin(x: float) -> Any:
    return nt.arctan2(x, np.sqrt((1.0 - x) * (1.0 + x)))


@helper
def vector_arccos(x: float) -> Any:
    return nt.arctan2(np.sqrt((1.0 - x) * (1.0 + x)), x)


@helper
def vector_hypot(x: float, y: float) -> Any:
    size = abs(x) + abs(y)
    scale = nt.choose(size > 2.0**500, 2.0**-600, nt.choose(size < 2.0**-500, 2.0**600, 1.0))
    inverse = nt.choose(size > 2.0**500, 2.0**600, nt.choose(size < 2.0**-500, 2.0**-600, 1.0))
    a, b = x * scale, y * scale
    return nt.choose(np.isinf(x) | np.isinf(y), np.inf, np.sqrt(a * a + b * b) * inverse)
