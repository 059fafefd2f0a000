"""Counting into bins. Derivatives flow through the weights, and through edges taken from the data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import as_dtype, dtype_of, inexact, lying_along


def _totals(bins: Any, weights: Any, size: Any) -> Any:
    if weights is not None and (weights.ndim != 1 or len(weights) != len(bins)):
        raise ValueError("The weights and list don't have the same length.")
    totals = np.zeros(size, np.intp if weights is None else weights.dtype)
    np.add.at(totals, bins, 1 if weights is None else weights)
    return totals


def _real_weights(weights: Any) -> Any:
    if weights is not None and np.iscomplexobj(weights):
        raise TypeError("the weights must be real")
    return None if weights is None else np.asarray(weights, float)


@composite(np.bincount)
def bincount(x: Any, /, weights: Any = None, minlength: Any = 0) -> Any:
    bins = np.asarray(x)
    bins = bins.astype(np.intp) if bins.dtype.kind == "b" else bins
    if bins.ndim != 1 or np.any(bins < 0):
        raise ValueError("the bins must be a vector with no negative elements")
    if minlength < 0:
        raise ValueError("'minlength' must not be negative")
    size = max(int(np.max(bins)) + 1, minlength) if len(bins) else minlength
    return _totals(bins, _real_weights(weights), size)


@composite(np.histogram_bin_edges)
def bin_edges(a: Any, bins: Any = 10, range: Any = None, weights: Any = None) -> Any:
    if weights is not None and np.shape(weights) != np.shape(a):
        raise ValueError("weights should have the same shape as a.")
    if np.iscomplexobj(a) or (range is not None and np.iscomplexobj(range[1] - range[0])):
        raise UnsupportedError(
            "a histogram of complex numbers is not differentiated", "Count the real parts."
        )
    if isinstance(bins, str):
        raise UnsupportedError(
            "an estimated number of bins is not differentiated", "Give the number of bins."
        )
    if np.ndim(bins) == 1:
        edges = np.asarray(bins)
        if np.any(edges[:-1] > edges[1:]):
            raise ValueError("`bins` must increase monotonically, when an array")
        if np.any(edges != edges):
            raise UnsupportedError("an edge of a histogram is NaN", "Leave it out.")
        return edges
    a = inexact(a)
    if range is None:  # With no branch, two histograms of the same points share their work.
        a = np.concatenate((np.ravel(a), np.arange(2 * int(a.size == 0), dtype=a.dtype)))
    low, high = (np.min(a), np.max(a)) if range is None else range
    if bins < 1 or not (math.isfinite(low) and math.isfinite(high) and low <= high):
        raise ValueError("the number of bins must be positive, and their range finite")
    margin = 0.5 * bool(low == high)
    return np.linspace(low - margin, high + margin, bins + 1, dtype=(a[:0] * low * high).dtype)


def _counted(columns: list[Any], edges: list[Any], weights: Any, density: Any) -> Any:
    """Points outside the edges fall into a border of extra bins, which is then cut off."""
    shape = tuple([len(marks) + 1 for marks in edges])
    bins = 0
    for x, marks, size in zip(columns, edges, shape):
        bins = bins * size + np.searchsorted(marks, x, side="right") - (x == marks[-1])
    counts = _totals(bins, weights, math.prod(shape))
    counts = (np.reshape(counts, shape) if len(shape) > 1 else counts)[(slice(1, -1),) * len(shape)]
    if not density:
        return counts
    total = np.sum(counts)
    for axis, marks in enumerate(edges):
        counts = counts / lying_along(axis, len(shape), np.diff(marks).astype(float))
    return counts / total


@composite(np.histogram)
def histogram(a: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None) -> Any:
    edges, a = bin_edges(a, bins, range, weights), np.ravel(a)
    if weights is not None and np.ndim(bins) == 1 and not np.all(np.isfinite(weights)):
        raise UnsupportedError(
            "a weight that is not finite spoils the later bins too, in np.histogram's running sum",
            "Leave that point out.",
        )
    return _counted([a], [edges], None if weights is None else np.ravel(weights), density), edges


def _grid(columns: list[Any], bins: Any, ranges: Any, density: Any, weights: Any) -> Any:
    if any(len(x) != len(columns[0]) for x in columns):
        raise ValueError("the coordinates must have the same length")
    dtype = np.result_type(*[dtype_of(x) for x in columns])
    columns = [np.asarray(x, dtype) for x in columns]
    edges = [
        bin_edges(x, bins if np.isscalar(bins) else bins[k], None if ranges is None else ranges[k])
        for k, x in enumerate(columns)
    ]
    counts = _counted(columns, edges, _real_weights(weights), density)
    return as_dtype(counts, float), edges


@composite(np.histogram2d)
def histogram2d(
    x: Any, y: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None
) -> Any:
    if not np.isscalar(bins) and len(bins) != 2:
        return histogram2d(x, y, (bins, bins), range, density, weights)
    counts, edges = _grid([np.asarray(x), np.asarray(y)], bins, range, density, weights)
    return counts, edges[0], edges[1]


@composite(np.histogramdd)
def histogramdd(
    sample: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None
) -> Any:
    columns = np.atleast_2d(sample.T) if isinstance(sample, np.ndarray) else sample
    return _grid([np.asarray(x) for x in columns], bins, range, density, weights)
