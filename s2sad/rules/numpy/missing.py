"""Reductions that skip NaNs."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import delivered, inexact
from s2sad.rules.numpy.statistics import spread_of, var


def _replaced(a: Any, value: Any) -> Any:
    a = np.asarray(a)
    return np.where(np.isnan(a), value, a) if a.dtype.kind in "fc" else a


def _present(a: Any, where: Any) -> Any:
    return ~np.isnan(a) if where is True else ~np.isnan(a) & np.asarray(where)


def _with_neutral(function: Any, reduce: Any, neutral: int) -> None:
    @composite(function)
    def skipping(a: Any, *args: Any, **kwargs: Any) -> Any:
        return reduce(_replaced(a, neutral), *args, **kwargs)


_with_neutral(np.nansum, np.sum, 0)
_with_neutral(np.nanprod, np.prod, 1)
_with_neutral(np.nancumsum, np.cumsum, 0)
_with_neutral(np.nancumprod, np.cumprod, 1)


def _extreme(function: Any, reduce: Any, neutral: float) -> None:
    @composite(function)
    def skipping(
        a: Any,
        axis: Any = None,
        out: Any = None,
        keepdims: bool = False,
        initial: Any = None,
        where: Any = True,
    ) -> Any:
        a = np.asarray(a)
        result = reduce(_replaced(a, neutral), axis, None, keepdims, initial, where)
        if initial is None and a.dtype.kind in "fc":
            result = np.where(np.all(np.isnan(a), axis=axis, keepdims=keepdims), np.nan, result)[()]
        return delivered(result, out)


_extreme(np.nanmax, np.max, -np.inf)
_extreme(np.nanmin, np.min, np.inf)


@composite(np.nanmean)
def nanmean(
    a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False, *, where: Any = True
) -> Any:
    a = inexact(a)
    with np.errstate(all="ignore"):
        return np.mean(a, axis, dtype, out, keepdims, where=_present(a, where))


@composite(np.nanvar)
def nanvar(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    ddof: Any = 0,
    keepdims: bool = False,
    *,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    a = inexact(a)
    with np.errstate(all="ignore"):
        present = _present(a, where)
        result = var(a, axis, dtype, None, ddof, keepdims, where=present, mean=mean, correction=correction)
    enough = np.sum(present, axis=axis, keepdims=keepdims) > (ddof if correction is None else correction)
    return delivered(np.where(enough, result, np.nan)[()], out)


@composite(np.nanstd)
def nanstd(a: Any, axis: Any = None, dtype: Any = None, out: Any = None, *args: Any, **kwargs: Any) -> Any:
    return delivered(spread_of(nanvar(a, axis, dtype, None, *args, **kwargs)), out)
