"""Integrals and infinite sums to rounding error, for many parameter values at once.

Parameters are flat arrays of one length. An integrand gets them as columns, beside a row of points for each.
Whatever does not converge is NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def _in_blocks(compute: Callable[..., Any], width: int, rows: Any, args: Sequence[Any]) -> Any:
    """`compute` on these rows of the parameters, few enough at a time to stay in the processor's cache."""
    height = max(1, 8192 // width)
    blocks = [rows[start : start + height] for start in range(0, len(rows), height)]
    return np.concatenate([compute(*[x[block, None] for x in args]) for block in blocks], axis=-1)


def ray_length(exponent: Callable[..., Any], guess: Any, args: Sequence[Any], growth: int = 0) -> Any:
    """How far from 0, on the side of `guess`, until `exp(exponent(s) + growth * abs(s))` is negligible."""
    floor = np.real(exponent(0.0, *args)) - 45

    def is_short(length: Any) -> Any:
        return np.real(exponent(length, *args)) + growth * np.abs(length) > floor

    length = guess
    for _ in range(80):
        if not (short := is_short(length)).any():
            break
        length = np.where(short, 2 * length, length)
    if (np.abs(length) > 30).any():  # A plateau may end in a cliff, which must lie where the nodes crowd.
        for fraction in 0.25, 0.25, 0.125, 0.06, 0.03, 0.015, 0.007:
            length = np.where(is_short((1 - fraction) * length), length, (1 - fraction) * length)
    return np.where(short, np.nan, length)


def moments(exponent: Callable[..., Any], weight: Callable[..., Any], end: Any, args: Sequence[Any]) -> Any:
    """The integrals of `exp(exponent(s))`, alone and times `weight(s)`, on the line from 0 to `end`.

    This is the tanh-sinh rule, whose nodes crowd at both ends. Its step is halved until nothing changes.
    """

    def sums(t: Any, rows: Any) -> Any:
        nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
        widths = np.pi * np.cosh(t) * nodes / (1 + np.exp(np.pi * np.sinh(t)))

        def compute(end: Any, *args: Any) -> Any:
            s = end * nodes
            density = np.exp(exponent(s, *args)) * widths
            weighted = np.where(density == 0, 0, density * weight(s, *args))
            return np.array([x.sum(axis=-1) for x in (density, weighted, np.abs(density), np.abs(weighted))])

        return _in_blocks(compute, len(t), rows, (end, *args))

    rows, step = np.arange(len(end)), 1 / 8
    totals = step * sums(np.arange(-3.5, 3.3, step), rows)
    while len(rows) and step > 2**-13:
        middles = step * sums(np.arange(-3.5 + step / 2, 3.25, step), rows)
        is_moving = np.abs(middles[:2] - totals[:2, rows]) > 1e-9 * np.abs(middles[2:]) + 1e-305
        is_moving[1] &= step > 2**-8  # By then only rounding is left, in a weight that cancels.
        totals[:, rows] = 0.5 * (totals[:, rows] + middles)
        rows, step = rows[is_moving.any(axis=0)], step / 2
    totals[:, rows] = np.nan
    return totals[:2] * end


def whole_line(
    exponent: Callable[..., Any],
    weight: Callable[..., Any],
    width: Any,
    args: Sequence[Any],
    growth: Sequence[int] = (0, 0),
) -> Any:
    """The integral of `weight * exp(exponent)`, which has one peak, of about this width, at or near 0."""
    guess = 10 * np.minimum(width, 0.5)
    ends = ray_length(exponent, -guess, args, growth[0]), ray_length(exponent, guess, args, growth[1])
    left, right = (moments(exponent, weight, end, args)[1] for end in ends)
    return right - left


def series(terms: Callable[..., Any], fewest: Any, args: Sequence[Any]) -> Any:
    """The sum of `term * weight` over `k = 0, 1, ...`, where `terms(k, *args)` gives the two.

    Terms must be shrinking by the time `k` is `fewest`. A sum that cancels most of its digits is NaN.
    """

    def compute(*args: Any) -> Any:
        plain, weights = terms(np.arange(count, dtype=float), *args)
        weighted = np.where(plain == 0, 0.0, plain * weights)
        return np.array([weighted.sum(-1), plain.sum(-1), np.abs(weighted).sum(-1), np.abs(weighted[:, -1])])

    result, is_open, count = np.full(len(fewest), np.nan), np.ones(len(fewest), bool), 32
    while count <= 2**21 and (is_open & (fewest <= 2**21)).any():
        if len(rows := np.flatnonzero(is_open & (fewest <= count))):
            total, plain, size, last = _in_blocks(compute, count, rows, args)
            is_open[rows] = last * count > 1e-16 * size
            is_lost = is_open[rows] | (size > 1e6 * (np.abs(total) + np.abs(plain)))
            result[rows] = np.where(is_lost, np.nan, total)
        count *= 2
    return result
