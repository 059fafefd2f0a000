"""Convolution, correlation and interpolation."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Array, Type, dtype_of, ndim_of
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import composite, primitive
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import sequences


def _part_transpose(g: Any, operand: Any, other: Any, starts: Any, **options: Any) -> Any:
    ndim = known_rank(other)
    corner = tuple(other.shape[axis] - 1 - starts[axis] for axis in range(ndim))
    backwards = other[(slice(None, None, -1),) * ndim]
    return apply(sequences.convolution_part, g, backwards, corner, operand.shape, **options)


def _part_type(a: Operand, b: Operand, starts: Operand, shape: Operand, **options: Any) -> Type:
    return Array(np.result_type(dtype_of(type_of(a)), dtype_of(type_of(b))), ndim_of(type_of(a)) or 1)


primitive(
    sequences.convolution_part,
    "a b starts shape | convolve",
    Linear(
        (
            lambda g, a, b, starts, shape, **options: _part_transpose(g, a, b, starts, **options),
            lambda g, a, b, starts, shape, **options: _part_transpose(g, b, a, starts, **options),
            None,
            None,
        ),
        jointly=False,
    ),
    infer=_part_type,
)


def _convolve_transpose(g: Any, operand: Any, other: Any, mode: Any = "full") -> Any:
    # Every mode keeps the middle of the full convolution.
    start = (operand.shape[0] + other.shape[0] - 1 - g.shape[0]) // 2
    return _part_transpose(g, operand, other, (start,))


_convolve = variant(
    np.convolve,
    "a v | mode",
    Linear((_convolve_transpose, lambda g, a, v, **options: _convolve_transpose(g, v, a)), jointly=False),
)


@composite(np.convolve)
def convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    return _convolve(np.atleast_1d(a), np.atleast_1d(v), mode=mode)


@composite(np.correlate)
def correlate(a: Any, v: Any, mode: Any = "valid") -> Any:
    if np.ndim(a) == 0 or np.ndim(v) == 0:
        raise ValueError("object of too small depth for desired array")
    a, v = np.asarray(a), np.conjugate(v) if np.iscomplexobj(v) else np.asarray(v)
    if mode in ("same", 1) and len(a) < len(v):  # NumPy swaps these, which moves an even window's centre.
        return _convolve(v, a[::-1], mode=mode)[::-1].copy()
    return _convolve(a, v[::-1], mode=mode)


def piece_of(knots: Any, x: Any) -> Any:
    """The interval between increasing knots that holds each point, or else the nearest."""
    return np.maximum(np.minimum(np.searchsorted(knots, x, side="right"), len(knots) - 1) - 1, 0)


def trailing(x: Any, count: int) -> Any:
    return x if count == 0 else np.asarray(x)[(..., *(None,) * count)]


def multilinear(grid: Any, values: Any, coordinates: Any) -> Any:
    """Values on a grid, interpolated linearly along each of its axes."""
    pieces = [piece_of(knots, x) for knots, x in zip(grid, coordinates)]
    shares = [
        trailing((x - knots[k]) / (knots[k + 1] - knots[k]), values.ndim - len(grid))
        for knots, x, k in zip(grid, coordinates, pieces)
    ]
    total = 0.0
    for corner in itertools.product((0, 1), repeat=len(grid)):
        term = values[tuple([k + side for k, side in zip(pieces, corner)])]
        for share, side in zip(shares, corner):
            term = term * (share if side else 1 - share)
        total = total + term
    return total


def _periodic(xp: Any, fp: Any, period: Any) -> tuple[Any, Any]:
    """The knots within one period, in order, with one more on either side."""
    order = np.argsort(xp % period)
    xp, fp = (xp % period)[order], fp[order]
    return np.concatenate((xp[-1:] - period, xp, xp[:1] + period)), np.concatenate((fp[-1:], fp, fp[:1]))


def _double(x: Any) -> Any:
    x = np.asarray(x)
    return x if x.dtype == np.float64 or x.dtype == np.complex128 else x * np.float64(1)


def _between_infinities(x: Any, x0: Any, x1: Any, f0: Any, f1: Any, is_alone: Any) -> Any:
    """A line through two points that may be infinite or coincide. Where it is NaN from one, try the other."""
    if np.iscomplexobj(f0):
        real = _between_infinities(x, x0, x1, np.real(f0), np.real(f1), is_alone)
        return real + 1j * _between_infinities(x, x0, x1, np.imag(f0), np.imag(f1), is_alone)
    with np.errstate(all="ignore"):
        slope = (f1 - f0) / (x1 - x0)
        y = slope * (x - x0) + f0
        y = np.where((y != y) & (x != x0) & (x != x1), slope * (x - x1) + f1, y)
    is_level = (x == x0) | ((f0 == f1) & (x == x)) | is_alone
    return np.where(y == y, y, np.where(x == x1, f1, np.where(is_level, f0, y)))[()]


def _require_one_piece(xp: Any, x: Any) -> None:
    """Knots out of order do no harm to a point that has all the lower ones first and the higher ones last."""
    is_lower = xp <= np.asarray(x)[..., None]
    if np.any(xp != xp) or np.any(is_lower[..., 1:] & ~is_lower[..., :-1]):
        raise UnsupportedError(
            "the knots of np.interp do not increase, so which piece it takes is an accident of its search",
            "Sort `xp` and `fp` by np.argsort(xp), and leave out any NaN.",
        )


@composite(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    """At a knot the slope is that of the piece to its right, or for the last knot, to its left."""
    xp, fp = _double(xp), _double(fp)
    if not isinstance(x, (int, float)):
        x = _double(x)
    if xp.ndim != 1 or fp.ndim != 1 or len(xp) != len(fp) or len(xp) == 0:
        raise ValueError("xp and fp must be one-dimensional, not empty, and of the same length")
    if period is not None:
        if period == 0:
            raise ValueError("period must be a non-zero value")
        x, left, right = x % abs(period), None, None
        xp, fp = _periodic(xp, fp, abs(period))
    if not np.all(xp[1:] >= xp[:-1]):
        _require_one_piece(xp, x)
    low = piece_of(xp, x)
    high = np.minimum(low + 1, len(xp) - 1)
    with np.errstate(all="ignore"):
        width = xp[high] - xp[low]
        inside = (fp[high] - fp[low]) / width * (x - xp[low]) + fp[low]
    if np.any(inside != inside):
        inside = _between_infinities(x, xp[low], xp[high], fp[low], fp[high], len(xp) == 1)
    below = np.where(x < xp[0], fp[0] if left is None else left, inside)
    return np.where(x > xp[-1], fp[-1] if right is None else right, below)[()]
