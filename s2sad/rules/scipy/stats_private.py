"""Rules for the private functions that the dispatcher meets as it follows the source of `scipy.stats`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special, stats

from s2sad.rules.define import by_example, composite
from s2sad.rules.registry import Function
from s2sad.rules.scipy.distributions import warped
from s2sad.rules.scipy.functions.precision import define
from s2sad.rules.scipy.functions.special_cdfs import CDFS
from s2sad.runtime.special_functions import parameters


def _private_ufunc(name: str) -> Any:
    """None if this version of SciPy lacks it. Before 1.14 most are in `stats._boost`."""
    return getattr(special._ufuncs, name, None) or getattr(vars(stats).get("_boost"), name, None)


def _by_halves(function: Function) -> Function:
    """A type rule for the quantile functions that raise at 1, where the usual one would try them."""
    return by_example(lambda *args: function(*[x / 2 for x in args]))


def _ncx2_pdf(x: Any, df: Any, nc: Any) -> Any:
    log_scale = special.xlogy(df / 2 - 1, x / 2) - (x + nc) / 2 - special.gammaln(df / 2)
    return parameters.hypergeometric_series(0.0, 0.0, df / 2, nc * x / 4, log_scale, upper=0) / 2


def _ncf_pdf(f: Any, dfn: Any, dfd: Any, nc: Any) -> Any:
    a, b, odds = dfn / 2, dfd / 2, dfn * f / dfd
    log_scale = special.xlogy(a - 1, odds) - (a + b) * np.log1p(odds) - special.betaln(a, b) - nc / 2
    return (
        parameters.hypergeometric_series(a + b, 0.0, a, nc / 2 * odds / (1 + odds), log_scale, upper=1)
        * a
        / b
    )


for _name, _partials in CDFS.items():
    if _name[0] == "_" and (_ufunc := _private_ufunc(_name)):
        define(_ufunc, *_partials, infer=_by_halves(_ufunc))
for _density in (_ncx2_pdf, _ncf_pdf):
    composite(_private_ufunc(_density.__name__))(_density)

# SciPy's own methods have a branch for a shape of 0, with no slope in that shape. These have one formula.
_Kappa4, _Ncx2 = type(stats.kappa4), type(stats.ncx2)

composite(type(stats.genextreme)._isf)(lambda self, q, c: -special.boxcox(-np.log1p(-q), c))
composite(_Kappa4._ppf)(lambda self, q, h, k: -special.boxcox(-special.boxcox(q, h), k))


@composite(_Kappa4._logcdf)
def _kappa4_logcdf(self: Any, x: Any, h: Any, k: Any) -> Any:
    with np.errstate(all="ignore"):
        return -warped(np.exp(-warped(x, -k)), -h)


@composite(_Kappa4._logpdf)
def _kappa4_logpdf(self: Any, x: Any, h: Any, k: Any) -> Any:
    with np.errstate(all="ignore"):
        gumbel, logcdf = warped(x, -k), _kappa4_logcdf(self, x, h, k)
        # With a shape of 1, the density is finite at that end of the support.
        upper = np.where((k == 1) & np.isinf(gumbel), 0.0, (k - 1) * gumbel)
        return upper + np.where((h == 1) & np.isinf(logcdf), 0.0, (1 - h) * logcdf)


@composite(_Kappa4._get_support)
def _kappa4_support(self: Any, h: Any, k: Any) -> Any:
    with np.errstate(all="ignore"):
        end = np.divide(1.0, k) + np.zeros(np.shape(h))
        lower = np.where(h > 0, special.boxcox(h, -k), np.where(k < 0, end, -np.inf))
        return lower, np.where(k > 0, end, np.inf)


@composite(_Ncx2._logpdf)
def _ncx2_logpdf(self: Any, x: Any, df: Any, nc: Any) -> Any:
    """For a small `nc`, the slopes of the Bessel function and of the power in front of it cancel."""
    order, is_near = df / 2 - 1, nc * x < 1
    with np.errstate(all="ignore"):
        central = special.xlogy(order, x / 2) - x / 2 - special.gammaln(df / 2)
        near = central - nc / 2 + np.log(special.hyp0f1(df / 2, np.where(is_near, nc * x / 4, 0.0)))
        bessel = np.log(special.ive(order, np.sqrt(np.where(is_near, 1.0, nc * x))))
        far = special.xlogy(order / 2, x / nc) - (np.sqrt(x) - np.sqrt(nc)) ** 2 / 2 + bessel
    return np.where(is_near, near, far) - math.log(2)


def _for_any_noncentrality(method: Function, ufunc: Function) -> None:
    composite(method)(lambda self, x, df, nc: ufunc(x, df, nc))


_for_any_noncentrality(_Ncx2._cdf, _private_ufunc("_ncx2_cdf") or special.chndtr)
_for_any_noncentrality(_Ncx2._ppf, _private_ufunc("_ncx2_ppf") or special.chndtrix)
for _name in ("_pdf", "_sf", "_isf"):
    _for_any_noncentrality(getattr(_Ncx2, _name), _private_ufunc("_ncx2" + _name))
