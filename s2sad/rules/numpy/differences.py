"""Differences and integrals of sampled values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import (
    along,
    as_dtype,
    axes_of,
    axis_of,
    inexact,
    lying_along,
    numeric,
    resized,
)
from s2sad.runtime import markers


def _part(a: Any, axis: int, start: Any, stop: Any) -> Any:
    return a[along(axis, slice(start, stop))]


def _steps(a: Any, axis: int) -> Any:
    later, earlier = _part(a, axis, 1, None), _part(a, axis, None, -1)
    return later != earlier if a.dtype.kind == "b" else later - earlier


def _end(value: Any, a: Any, axis: int) -> Any:
    return np.full(resized(a.shape, axis, 1), value) if np.ndim(value) == 0 else value


@composite(np.diff, keeps_layout=True)
def diff(a: Any, n: Any = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n < 0:
        raise ValueError("order must be non-negative")
    if n == 0:
        return a
    a = np.asarray(a)
    axis = axis_of(axis, a.ndim)
    if prepend is not None:
        a = np.concatenate((_end(prepend, a, axis), a), axis)
    if append is not None:
        a = np.concatenate((a, _end(append, a, axis)), axis)
    for _ in range(n):
        a = _steps(a, axis)
    return a


@composite(np.ediff1d)
def ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    steps = _steps(np.ravel(ary), 0)
    parts = [part for part in (to_begin, steps, to_end) if part is not None]
    return steps if len(parts) == 1 else np.concatenate(parts, axis=None, dtype=steps.dtype)


def _evenly(f: Any, axis: int, h: Any, edge_order: int) -> Any:
    """The slopes at the first sample, the inner ones and the last."""
    inner = (_part(f, axis, 2, None) - _part(f, axis, None, -2)) / (2.0 * h)
    a, b, y, z = _part(f, axis, 0, 1), _part(f, axis, 1, 2), _part(f, axis, -2, -1), _part(f, axis, -1, None)
    if edge_order == 1:
        return (b - a) / h, inner, (z - y) / h
    c, x = _part(f, axis, 2, 3), _part(f, axis, -3, -2)
    return (2 * b - 1.5 * a - 0.5 * c) / h, inner, (0.5 * x - 2 * y + 1.5 * z) / h


def _unevenly(f: Any, axis: int, x: Any, edge_order: int) -> Any:
    if x.ndim != 1 or len(x) != f.shape[axis]:
        raise ValueError("distances must be scalars, or match the length of the corresponding dimension")
    widths = lying_along(axis, f.ndim, _steps(x, 0))
    h, k = widths[:-1], widths[1:]
    before, at, after = _part(f, axis, None, -2), _part(f, axis, 1, -1), _part(f, axis, 2, None)
    # With even spacing the middle sample has no weight, so it does no harm if it is not finite.
    middle = np.where(np.all(widths == widths[0]) & ~np.isfinite(at), 0, at)
    inner = -k / (h * (h + k)) * before + (k - h) / (h * k) * middle + h / (k * (h + k)) * after
    if edge_order == 1:
        first, last = _steps(_part(f, axis, 0, 2), axis), _steps(_part(f, axis, -2, None), axis)
        return first / widths[0], inner, last / widths[-1]
    first = _slope_at_end(_part(f, axis, 0, 3), axis, widths[0], widths[1])
    return (
        first,
        inner,
        _slope_at_end(np.flip(_part(f, axis, -3, None), axis), axis, -widths[-1], -widths[-2]),
    )


def _slope_at_end(f: Any, axis: int, h: Any, k: Any) -> Any:
    """The slope, at the first of three samples, of the parabola through them."""
    a, b, c = _part(f, axis, 0, 1), _part(f, axis, 1, 2), _part(f, axis, 2, 3)
    return -(2 * h + k) / (h * (h + k)) * a + (h + k) / (h * k) * b - h / (k * (h + k)) * c


def _slopes(f: Any, axis: int, spacing: Any, edge_order: int) -> Any:
    if f.shape[axis] <= edge_order:
        raise ValueError("Shape of array too small to calculate a numerical gradient")
    if np.ndim(spacing) == 0:
        return as_dtype(np.concatenate(_evenly(f, axis, spacing, edge_order), axis), f.dtype)
    return as_dtype(np.concatenate(_unevenly(f, axis, inexact(spacing), edge_order), axis), f.dtype)


@composite(np.gradient)
def gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = inexact(f)
    axes = axes_of(axis, f.ndim)
    if len(varargs) == 0 or (len(varargs) == 1 and np.ndim(varargs[0]) == 0):
        varargs = (varargs + (1.0,))[:1] * len(axes)
    if len(varargs) != len(axes):
        raise TypeError("invalid number of arguments")
    if edge_order > 2:
        raise ValueError("'edge_order' greater than 2 not supported")
    slopes = tuple([_slopes(f, k, spacing, edge_order) for k, spacing in zip(axes, varargs)])
    return slopes[0] if len(slopes) == 1 else slopes


@composite(np.trapezoid, getattr(np, "trapz", np.trapezoid))
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.asarray(y)
    k = axis_of(axis, y.ndim)
    if x is None:
        widths = numeric(dx)
    else:
        widths = lying_along(k, y.ndim, diff(x)) if np.ndim(x) == 1 else diff(x, axis=axis)
    return np.sum(widths * (_part(y, k, 1, None) + _part(y, k, None, -1)) / 2.0, axis=axis)


@composite(np.unwrap)
def unwrap(p: Any, discont: Any = None, axis: int = -1, *, period: Any = 2 * math.pi) -> Any:
    p = np.asarray(p)
    axis = axis_of(axis, p.ndim)
    steps = markers.constant(_steps(p, axis)) * 1
    turns = np.sign(steps) * np.ceil(np.abs(steps) / period - 0.5)
    turns = np.where(np.isinf(turns), np.nan, turns)
    turns = np.where(np.abs(steps) < (period / 2 if discont is None else discont), 0, turns)
    unwrapped = p.astype((steps * period).dtype)
    turns = np.cumsum(turns, axis=axis)
    shifts = np.where((turns == 0) & (period == np.inf), 0, period) * turns
    unwrapped[along(axis, slice(1, None))] -= as_dtype(shifts, unwrapped.dtype)
    return unwrapped
