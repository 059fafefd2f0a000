"""Methods of pandas' in terms of others. Each is followed, and its value checked against pandas'."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.taping.labelled.tables import centre_of_mass, pandas


def _like(values: Any, table: Any) -> Any:
    return (pandas().Series if table.ndim == 1 else pandas().DataFrame)(values, *table.axes)


def _number(axis: Any) -> int:
    return 1 if axis in (1, "columns") else 0


def diff(self: Any, periods: int = 1, **options: Any) -> Any:
    return self - self.shift(periods, **options)


def pct_change(self: Any, periods: int = 1, fill_method: None = None, **options: Any) -> Any:
    return self / self.shift(periods, **options) - 1


def cumsum(self: Any, axis: Any = 0, skipna: bool = True, **_: Any) -> Any:
    totals = _like(np.cumsum(self.fillna(0).to_numpy(), axis=_number(axis)), self)
    return totals.where(_is_known(self, axis, skipna))


def cumprod(self: Any, axis: Any = 0, skipna: bool = True, **_: Any) -> Any:
    products = _like(np.cumprod(self.fillna(1).to_numpy(), axis=_number(axis)), self)
    return products.where(_is_known(self, axis, skipna))


def cummax(self: Any, axis: Any = 0, skipna: bool = True, **_: Any) -> Any:
    peaks = np.maximum.accumulate(self.fillna(-np.inf).to_numpy(), axis=_number(axis))
    return _like(peaks, self).where(_is_known(self, axis, skipna))


def cummin(self: Any, axis: Any = 0, skipna: bool = True, **_: Any) -> Any:
    return -(-self).cummax(axis, skipna)


def _is_known(table: Any, axis: Any, skipna: bool) -> Any:
    return table.notna() if skipna else table.notna().cummin(axis=_number(axis))


def clip(self: Any, lower: Any = None, upper: Any = None, axis: Any = None, **_: Any) -> Any:
    for bound, limit, unbounded in ((lower, np.maximum, -np.inf), (upper, np.minimum, np.inf)):
        if isinstance(bound, (pandas().Series, pandas().DataFrame)):
            zeros = _like(np.zeros(self.shape), self)
            bound = zeros.add(bound, axis=axis or 0).reindex_like(self).to_numpy()
        if bound is not None:
            self = _like(limit(self.to_numpy(), np.where(np.isnan(bound), unbounded, bound)), self)
    return self


def dot(self: Any, other: Any) -> Any:
    if isinstance(other, (pandas().Series, pandas().DataFrame)) and not other.index.equals(self.axes[-1]):
        other = other.reindex(self.axes[-1])
    return np.dot(self.to_numpy(), np.asarray(other))


def reflected_dot(self: Any, other: Any) -> Any:
    return np.dot(np.asarray(other), self.to_numpy())


def cov(self: Any, other: Any = None, min_periods: None = None, ddof: int = 1) -> Any:
    return np.cov(_complete_rows(self, other).T, ddof=ddof)[(...,) if other is None else (0, 1)]


def corr(self: Any, other: Any = None) -> Any:
    return np.corrcoef(_complete_rows(self, other).T)[(...,) if other is None else (0, 1)]


def _complete_rows(table: Any, other: Any) -> Any:
    return (table if other is None else pandas().concat([table, other], axis=1)).dropna().to_numpy()


def interpolate(self: Any, method: str = "linear", **options: Any) -> Any:
    """Pandas interpolates the known values' ranks. A rank of 2.25 is a quarter of the way from 2 to 3."""
    order: Any = "C" if _number(options.get("axis")) else "F"
    is_known = self.notna().to_numpy().ravel(order)
    ranks = np.where(is_known, np.cumsum(is_known) - 1.0, np.nan).reshape(self.shape, order=order)
    between = _like(ranks, self).interpolate(method, **options).to_numpy()
    below = np.nan_to_num(between).astype(int)
    known = self.to_numpy().ravel(order)[is_known]
    weights = between - below
    return (1 - weights) * known[below] + weights * known[np.minimum(below + 1, len(known) - 1)]


def resampled(self: Any, **options: Any) -> Any:
    """`resample(...).interpolate()`."""
    return self.asfreq().interpolate(**options)


def exponential_mean(self: Any) -> Any:
    """`ewm(...).mean()`."""
    decay = 1 - 1 / (1 + centre_of_mass(self))
    values = self.obj.to_numpy()
    is_known = ~np.isnan(values)
    weights = is_known * (1.0 if self.adjust else 1 - decay)
    weights[0] = is_known[0]
    means = _decaying_sums(weights * np.where(is_known, values, 0), decay) / _decaying_sums(weights, decay)
    return np.where(np.cumsum(is_known, axis=0) >= self.min_periods, means, np.nan)


def _decaying_sums(terms: Any, decay: float) -> Any:
    sums = terms.copy()
    for k in range(1, len(sums)):
        sums[k] = sums[k] + decay * sums[k - 1]
    return sums


OF_TABLES = {
    each.__name__: each
    for each in (diff, pct_change, cumsum, cumprod, cummax, cummin, clip, dot, cov, corr, interpolate)
} | {"__matmul__": dot, "__rmatmul__": reflected_dot}
