"""The discrete distributions of `scipy.stats`, in the standard form that `distributions` describes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from s2sad.rules.scipy.distributions import Function, log_beta


class Counts(NamedTuple):
    """A distribution over whole numbers from `first` up to `last(*shapes)`.

    `terms(k, *shapes)` gives `(c, p, i, j)`, for a probability of `exp(c) * p**i * (1 - p)**j`.
    """

    parameters: Function
    terms: Function
    valid: Function
    cdf: Function
    sf: Function
    first: int = 0
    last: Function = lambda *shapes: math.inf
    precise_terms: Function | None = None
    """For `pmf`, where SciPy's is more accurate than its `logpmf`. A fifth term is a factor in front."""


def log_mass(c: Any, p: Any, i: Any, j: Any) -> Any:
    result = c + special.xlogy(i, p)
    return result if j is None else result + special.xlog1py(j, -p)


def mass(c: Any, p: Any, i: Any, j: Any, factor: Any = 1.0) -> Any:
    """Low powers stay out of the logarithm, which would lose their slopes at and beside a zero."""
    low_i = np.where((i <= 2) | ((p == 0) & (i < 20)), i, 0.0)
    if j is None:
        return factor * np.exp(log_mass(c, p, i - low_i, None)) * p**low_i
    low_j = np.where((j <= 2) | ((p == 1) & (j < 20)), j, 0.0)
    return factor * np.exp(log_mass(c, p, i - low_i, j - low_j)) * p**low_i * (1 - p) ** low_j


def _with_mu(mu: Any, loc: Any = 0) -> Any:
    return (mu,), loc


def _with_p(p: Any, loc: Any = 0) -> Any:
    return (p,), loc


def _with_n_p(n: Any, p: Any, loc: Any = 0) -> Any:
    return (n, p), loc


def _binomial(k: Any, n: Any, p: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1), p, k, n - k


def _precise_binomial(k: Any, n: Any, p: Any) -> Any:
    return -log_beta(n - k + 1, k + 1) - np.log(n + 1), p, k, n - k


def _negative_binomial(k: Any, n: Any, p: Any) -> Any:
    return np.where(k == 0, 0.0, -special.betaln(n, k + 1) - np.log(n + k)), p, n, k


def _precise_negative_binomial(k: Any, n: Any, p: Any) -> Any:
    """For one failure the coefficient is `n`. As `exp(log(n))`, its second derivative would not be 0."""
    return np.where(k <= 1, 0.0, -log_beta(n, k + 1) - np.log(n + k)), p, n, k, np.where(k == 1, n, 1.0)


DISCRETE = {
    "poisson": Counts(
        _with_mu,
        lambda k, mu: (-special.gammaln(k + 1) - mu, mu, k, None),
        lambda mu: mu >= 0,
        lambda k, mu: special.gammaincc(k + 1, mu),
        lambda k, mu: special.gammainc(k + 1, mu),
    ),
    "bernoulli": Counts(
        _with_p,
        lambda k, p: (0.0, p, k, 1 - k),
        lambda p: (p >= 0) & (p <= 1),
        lambda k, p: 1 - p,
        lambda k, p: p,
        last=lambda p: 1,
    ),
    "binom": Counts(
        _with_n_p,
        _binomial,
        lambda n, p: (n >= 0) & (n == np.floor(n)) & (p >= 0) & (p <= 1),
        lambda k, n, p: special.betaincc(k + 1, n - k, p),
        lambda k, n, p: special.betainc(k + 1, n - k, p),
        last=lambda n, p: n,
        precise_terms=_precise_binomial,
    ),
    "nbinom": Counts(
        _with_n_p,
        _negative_binomial,
        lambda n, p: (n > 0) & (p > 0) & (p <= 1),
        lambda k, n, p: special.betainc(n, k + 1, p),
        lambda k, n, p: special.betaincc(n, k + 1, p),
        precise_terms=_precise_negative_binomial,
    ),
    "geom": Counts(
        _with_p,
        lambda k, p: (0.0, p, 1.0, k - 1),
        lambda p: (p > 0) & (p <= 1),
        lambda k, p: np.where(k == 1, p, np.where(p < 0.5, -np.expm1(k * np.log1p(-p)), 1 - (1 - p) ** k)),
        lambda k, p: np.where((p < 0.5) & (k > 1), np.exp(k * np.log1p(-p)), (1 - p) ** k),
        first=1,
    ),
}
