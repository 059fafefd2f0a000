"""The density of `scipy.stats.multivariate_normal`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import stats
from scipy.stats._multivariate import multivariate_normal_frozen

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.runtime import markers, matrices

_CUTOFF = 1e6 * float(np.finfo(float).eps)
"""SciPy counts an eigenvalue as zero below this part of the largest."""


def _parameters(mean: Any, cov: Any) -> tuple[Any, Any]:
    cov = np.asarray(1.0 if cov is None else cov, float)
    if cov.ndim > 2:
        raise ValueError("Array 'cov' must be at most two-dimensional")
    mean = np.zeros(len(cov) if cov.ndim == 2 else 1) if mean is None else np.ravel(np.asarray(mean, float))
    if cov.ndim == 0:
        return mean, cov * np.eye(len(mean))
    if len(cov) != len(mean):
        raise ValueError("Dimension mismatch between 'mean' and 'cov'")
    return mean, cov if cov.ndim == 2 else np.diag(cov)


def _null_count(cov: Any) -> Any:
    values = np.linalg.eigvalsh(markers.constant(cov))
    cutoff = _CUTOFF * np.max(np.abs(values))
    if values[0] < -cutoff:
        raise ValueError("The input matrix must be symmetric positive semidefinite.")
    return np.sum(values <= cutoff)


def _full_rank_factor(cov: Any) -> Any:
    factor = np.linalg.cholesky(cov)
    # The two traces bound the largest eigenvalue and the smallest, which usually saves finding them.
    inverse = matrices.inverse_or_infinity(factor)
    if not _CUTOFF * np.sum(factor * factor) * np.sum(inverse * inverse) < 1 and _null_count(cov) > 0:
        raise np.linalg.LinAlgError(
            "When `allow_singular is False`, the input matrix must be symmetric positive definite."
        )
    return factor


def _deviations(x: Any, mean: Any) -> Any:
    """One row for each point."""
    is_each_a_point = x.ndim == 0 or (x.ndim == 1 and len(mean) == 1)
    return np.reshape(x, (-1, 1 if is_each_a_point else x.shape[-1])) - mean


def _log_density(deviations: Any, factor: Any) -> Any:
    whitened = scipy.linalg.solve_triangular(factor, deviations.T, lower=True, check_finite=False)
    squares = np.sum(whitened * whitened, axis=0)
    return -0.5 * (len(factor) * math.log(2 * math.pi) + squares) - np.sum(np.log(np.diagonal(factor)))


def _log_density_on_support(deviations: Any, cov: Any, null_count: Any) -> Any:
    """The covariance is filled in on its null space, and what that adds to the density is taken off again."""
    values, vectors = np.linalg.eigh(cov)
    null = vectors[:, :null_count] @ vectors[:, :null_count].T
    support, largest = np.eye(len(cov)) - null, markers.constant(values[-1])
    filling = largest if largest > 0 else np.float64(1)
    symmetric = np.tril(cov) + np.tril(cov, -1).T
    result = _log_density(
        deviations @ support, np.linalg.cholesky(support @ symmetric @ support + filling * null)
    )
    is_on_support = np.linalg.norm(deviations @ null, axis=-1) < 1e3 * _CUTOFF * largest
    return np.where(is_on_support, result + 0.5 * null_count * np.log(2 * math.pi * filling), -np.inf)


def _shaped_for(x: Any, densities: Any) -> Any:
    if x.ndim > 2:
        return np.squeeze(np.reshape(densities, x.shape[:-1]))[()]
    return densities[0] if len(densities) == 1 else densities


def _of_any_rank(x: Any, mean: Any, cov: Any, null_count: Any) -> Any:
    x = np.asarray(x, float)
    if null_count > 0:
        return _shaped_for(x, _log_density_on_support(_deviations(x, mean), cov, null_count))
    return _shaped_for(x, _log_density(_deviations(x, mean), np.linalg.cholesky(cov)))


@composite(stats.multivariate_normal.logpdf)
def logpdf(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    if isinstance(cov, stats.Covariance):
        mean, matrix = _parameters(mean, cov.covariance)
        return _of_any_rank(x, mean, matrix, len(matrix) - cov.rank)
    mean, cov = _parameters(mean, cov)
    if allow_singular:
        return _of_any_rank(x, mean, cov, _null_count(cov))
    x = np.asarray(x, float)
    return _shaped_for(x, _log_density(_deviations(x, mean), _full_rank_factor(cov)))


@composite(stats.multivariate_normal.pdf)
def pdf(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    return np.exp(logpdf(x, mean, cov, allow_singular))


class _FrozenGaussian:
    """What `multivariate_normal(mean, cov)` gives when they are active. It offers the density only."""

    def __init__(self, mean: Any, cov: Any, allow_singular: bool) -> None:
        self.mean, self.cov = _parameters(mean, cov.covariance if isinstance(cov, stats.Covariance) else cov)
        self.dim, self.allow_singular = len(self.mean), allow_singular
        self._given = cov if isinstance(cov, stats.Covariance) else self.cov.copy()

    def logpdf(self, x: Any) -> Any:
        return logpdf(x, self.mean, self._given, self.allow_singular)

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise UnsupportedError(
            "Only `pdf` and `logpdf` of a multivariate normal distribution are differentiated.",
            "Write this one with np.linalg.cholesky or slogdet, or wrap the parameters in stop_gradient.",
        )

    cdf = logcdf = rvs = entropy = marginal = _refuse


@composite(stats.multivariate_normal)
def freeze(mean: Any = None, cov: Any = 1, allow_singular: bool = False, seed: Any = None) -> Any:
    return _FrozenGaussian(mean, cov, allow_singular)


@composite(multivariate_normal_frozen.logpdf)
def frozen_logpdf(self: Any, x: Any) -> Any:
    if self.cov_object.rank < self.dim:
        return _of_any_rank(x, self.mean, self.cov, self.dim - self.cov_object.rank)
    return _of_any_rank(x, self.mean, self.cov, 0)


@composite(multivariate_normal_frozen.pdf)
def frozen_pdf(self: Any, x: Any) -> Any:
    return np.exp(frozen_logpdf(self, x))
