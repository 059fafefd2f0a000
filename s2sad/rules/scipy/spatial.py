"""Rules for `scipy.spatial.distance`. Each metric is written once, along the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.spatial
from scipy.spatial import distance

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.registry import Function
from s2sad.rules.scipy import spatial_rotations  # noqa: F401  # It registers its rules.
from s2sad.rules.scipy.linear_systems import checked

_SCIPY = np.lib.NumpyVersion(scipy.__version__)
_USES_BLAS_NORM = _SCIPY < "1.18.0"
"""That norm gives a Python float, and does not overflow."""
_REJECTS_COMPLEX = _SCIPY >= "1.17.0"


def _weights(w: Any) -> Any:
    if np.ndim(w) != 1:
        raise ValueError("Input vector should be 1-D.")
    if np.any(np.asarray(w) < 0):
        raise ValueError("Input weights should be all non-negative")
    return np.asarray(w, float)


def _sum(terms: Any, w: Any) -> Any:
    return np.sum(terms if w is None else terms * _weights(w), axis=-1)


def minkowski(u: Any, v: Any, p: Any = 2, w: Any = None) -> Any:
    if p <= 0:
        raise ValueError("p must be greater than 0")
    if w is None:
        return np.linalg.norm(u - v, p, axis=-1)
    return chebyshev(u, v, w) if p == np.inf else _sum(np.abs(u - v) ** p, w) ** (1 / p)


def euclidean(u: Any, v: Any, w: Any = None) -> Any:
    return np.linalg.norm(u - v, axis=-1) if w is None else np.sqrt(sqeuclidean(u, v, w))


def sqeuclidean(u: Any, v: Any, w: Any = None) -> Any:
    difference = u - v
    return _sum(difference * difference, w)


def cityblock(u: Any, v: Any, w: Any = None) -> Any:
    return _sum(np.abs(u - v), w)


def chebyshev(u: Any, v: Any, w: Any = None) -> Any:
    return np.max(np.abs(u - v) if w is None else np.abs(u - v) * (_weights(w) > 0), axis=-1)


def cosine(u: Any, v: Any, w: Any = None) -> Any:
    if np.iscomplexobj(u) or np.iscomplexobj(v):
        if _REJECTS_COMPLEX:
            raise TypeError("`u` and `v` must be real.")
        raise UnsupportedError("the angle between complex vectors is not differentiated", "Pass real ones.")
    result = 1 - _sum(u * v, w) / np.sqrt(_sum(u * u, w) * _sum(v * v, w))
    return np.where(result < 0, 0, result)[()]  # Only rounding takes it below zero.


def correlation(u: Any, v: Any, w: Any = None, centered: bool = True) -> Any:
    if centered:
        total = u.shape[-1] if w is None else np.sum(w)
        u, v = u - np.asarray(_sum(u, w) / total)[..., None], v - np.asarray(_sum(v, w) / total)[..., None]
    return cosine(u, v, w)


def braycurtis(u: Any, v: Any, w: Any = None) -> Any:
    v = np.asarray(np.real(v), float)
    return _sum(np.abs(u - v), w) / _sum(np.abs(u + v), w)


def canberra(u: Any, v: Any, w: Any = None) -> Any:
    v = np.asarray(np.real(v), float)
    sizes = np.abs(u) + np.abs(v)
    return _sum(np.abs(u - v) / np.where(sizes == 0, np.inf, sizes), w)


def seuclidean(u: Any, v: Any, V: Any) -> Any:
    return np.linalg.norm((u - v) / np.sqrt(np.asarray(V, float)), axis=-1)


def mahalanobis(u: Any, v: Any, VI: Any) -> Any:
    difference = u - v
    return np.sqrt(np.sum((difference @ np.atleast_2d(VI)) * difference, axis=-1))


def _vector_minkowski(u: Any, v: Any, p: Any = 2, w: Any = None) -> Any:
    """Between two vectors SciPy takes its own norm, which checks for NaN."""
    if p <= 0:
        raise ValueError("p must be greater than 0")
    if w is None:
        return scipy.linalg.norm(u - v, p, None if _USES_BLAS_NORM else -1)
    result = minkowski(checked(u, True), checked(v, True), p, checked(w, True))
    return float(result) if p == 2 and _USES_BLAS_NORM else result


def _vector_canberra(u: Any, v: Any, w: Any = None) -> Any:
    """Between two vectors SciPy leaves out a term that is NaN."""
    is_known = np.isfinite(u + v)
    return canberra(np.where(is_known, u, 0), np.where(is_known, v, 0), w)


_OF_VECTORS: dict[Function, Function] = {
    minkowski: _vector_minkowski,
    euclidean: lambda u, v, w=None: _vector_minkowski(u, v, 2, w),
    canberra: _vector_canberra,
    seuclidean: lambda u, v, V: _vector_minkowski(u, v, 2, 1 / np.asarray(V, float)),
}


def _between_vectors(metric: Function) -> Function:
    def measure(u: Any, v: Any, *args: Any, **kwargs: Any) -> Any:
        if np.ndim(u) != 1 or np.ndim(v) != 1:
            raise UnsupportedError("this distance is differentiated between vectors only", "Use cdist.")
        return metric(np.asarray(u), np.asarray(v), *args, **kwargs)

    return measure


_METRICS: dict[str, Function] = {}
for _metric in (
    *(minkowski, euclidean, sqeuclidean, cityblock, chebyshev, cosine),
    *(correlation, braycurtis, canberra, seuclidean, mahalanobis),
):
    _METRICS[_metric.__name__] = _metric
    composite(getattr(distance, _metric.__name__))(_between_vectors(_OF_VECTORS.get(_metric, _metric)))


def _pairwise_chebyshev(u: Any, v: Any, w: Any = None) -> Any:
    """Here SciPy passes over a difference that is NaN."""
    difference = u - v
    return chebyshev(np.where(difference == difference, difference, 0), 0, w)


def _points(x: Any) -> Any:
    if np.ndim(x) != 2:
        raise ValueError("A 2-dimensional array must be passed.")
    if np.iscomplexobj(x):
        raise UnsupportedError("distances between complex points are not differentiated", "Pass real ones.")
    return np.asarray(x, float)


def _named(metric: Any, options: dict[str, Any]) -> Function:
    if not isinstance(metric, str) or metric not in _METRICS or "out" in options:
        raise UnsupportedError(
            "pairwise distances are not differentiated with this metric, or with `out`",
            "Name a metric in full, such as 'euclidean', or write the distance with broadcasting.",
        )
    if metric in ("seuclidean", "mahalanobis") and options.get("V", options.get("VI")) is None:
        raise UnsupportedError("this metric's scale is estimated from the points", "Pass `V` or `VI`.")
    return _pairwise_chebyshev if metric == "chebyshev" else _METRICS[metric]


@composite(distance.cdist)
def cdist(XA: Any, XB: Any, metric: Any = "euclidean", **kwargs: Any) -> Any:
    first, second = _points(XA), _points(XB)
    if first.shape[1] != second.shape[1]:
        raise ValueError("XA and XB must have the same number of columns (i.e. feature dimension.)")
    return _named(metric, kwargs)(first[:, None], second, **kwargs)


@composite(distance.pdist)
def pdist(X: Any, metric: Any = "euclidean", **kwargs: Any) -> Any:
    points = _points(X)
    rows, columns = np.triu_indices(len(points), 1)
    return _named(metric, kwargs)(points[rows], points[columns], **kwargs)


@composite(distance.squareform)
def squareform(X: Any, *, checks: bool = True) -> Any:
    x = np.atleast_1d(X)
    if x.ndim == 2:
        if checks and (np.any(x != x.T) or np.any(np.diagonal(x) != 0)):
            raise ValueError("Distance matrix must be symmetric, with a zero diagonal.")
        return x[np.triu_indices(len(x), 1)]
    count = int(np.sqrt(2 * len(x))) + 1
    if x.ndim != 1 or count * (count - 1) != 2 * len(x):
        raise ValueError("Incompatible vector size. It must be a binomial coefficient n choose 2.")
    half = np.zeros((count, count), x.dtype)
    half[np.triu_indices(count, 1)] = x
    return half + half.T


@composite(scipy.spatial.distance_matrix)
def distance_matrix(x: Any, y: Any, p: Any = 2, threshold: int = 1000000) -> Any:
    if np.iscomplexobj(x) or np.iscomplexobj(y):
        return minkowski(np.asarray(x)[:, None], np.asarray(y), p)
    return cdist(x, y, "minkowski", p=p)
