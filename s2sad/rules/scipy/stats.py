"""Rules for `scipy.stats`. As in SciPy, invalid parameters give NaN, and results are in double precision."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats._distn_infrastructure import rv_continuous_frozen, rv_discrete_frozen

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.implicit import with_slopes_of
from s2sad.rules.registry import Function
from s2sad.rules.scipy import gaussian, stats_private  # noqa: F401  # They register their rules.
from s2sad.rules.scipy.counts import DISCRETE, Counts, log_mass, mass
from s2sad.rules.scipy.distributions import CONTINUOUS, Family, logarithm


def _double(x: Any) -> Any:
    if isinstance(x, (int, float)):
        return np.float64(x)
    if np.iscomplexobj(x):
        raise UnsupportedError("a distribution is not differentiated at complex numbers", "Pass real ones.")
    return np.asarray(x, float)[()]


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where`, for an `if_false` that already has the whole shape."""
    if np.ndim(condition) == 0 and np.ndim(if_true) == 0 and np.ndim(if_false) == 0:
        return np.float64(if_true if condition else if_false)
    return np.where(condition, if_true, if_false)


def _continuous_methods(family: Family) -> dict[str, Function]:
    low, high = family.support
    parameters, is_valid, is_open = family.parameters, family.valid, family.is_open
    log_density, quantile, has_fixed_ends = family.log_density, family.ppf, family.has_fixed_ends

    def bind(*args: Any, **kwds: Any) -> Any:
        shapes, loc, scale = parameters(*args, **kwds)
        shapes, scale = [_double(shape) for shape in shapes], _double(scale)
        return shapes, _double(loc), scale, np.logical_not((scale > 0) & is_valid(*shapes))

    def logarithmic(standard: Function) -> Function:
        def logpdf(x: Any, *args: Any, **kwds: Any) -> Any:
            shapes, loc, scale, invalid = bind(*args, **kwds)
            with np.errstate(all="ignore"):
                z = (_double(x) - loc) / scale
                result = standard(z, *shapes) - np.log(scale)
            if low > -math.inf:
                result = _where(z <= low if is_open else z < low, -np.inf, result)
            if high < math.inf:
                result = _where(z > high, -np.inf, result)
            return _where(invalid, np.nan, result)

        return logpdf

    precise_logpdf = logarithmic(family.precise_log_density or log_density)

    def pdf(x: Any, *args: Any, **kwds: Any) -> Any:
        return np.exp(precise_logpdf(x, *args, **kwds))

    def cumulative(standard: Function, below: float, above: float) -> Function:
        def method(x: Any, *args: Any, **kwds: Any) -> Any:
            shapes, loc, scale, invalid = bind(*args, **kwds)
            with np.errstate(all="ignore"):
                z = (_double(x) - loc) / scale
                result = standard(z, *shapes)
            if low > -math.inf:
                result = _where(z <= low, below, result)
            if high < math.inf:
                result = _where(z >= high, above, result)
            return _where(invalid, np.nan, result)

        return method

    def ppf(q: Any, *args: Any, **kwds: Any) -> Any:
        shapes, loc, scale, invalid = bind(*args, **kwds)
        q = _double(q)
        with np.errstate(all="ignore"):
            z = quantile(q, *shapes)  # type: ignore[misc]
            if has_fixed_ends:
                z = _where(q == 0, low, _where(q == 1, high, z))
            return _where(invalid | (q < 0) | (q > 1), np.nan, loc + scale * z)

    methods: dict[str, Function] = {"logpdf": logarithmic(log_density), "pdf": pdf}
    if family.cdf and family.sf:
        methods["cdf"] = cumulative(family.cdf, 0.0, 1.0)
        methods["sf"] = cumulative(family.sf, 1.0, 0.0)
        methods["logcdf"] = cumulative(family.logcdf or logarithm(family.cdf, family.sf), -math.inf, 0.0)
        methods["logsf"] = cumulative(family.logsf or logarithm(family.sf, family.cdf), 0.0, -math.inf)
        methods["ppf"] = ppf
    return methods


def _discrete_methods(family: Counts) -> dict[str, Function]:
    parameters, is_valid, first, last = family.parameters, family.valid, family.first, family.last

    def bind(k: Any, *args: Any, **kwds: Any) -> Any:
        shapes, loc = parameters(*args, **kwds)
        shapes, k = [_double(shape) for shape in shapes], _double(k) - _double(loc)
        return k, np.floor(k), shapes, np.logical_not(is_valid(*shapes)) | (k != k)

    def point(standard: Function, terms: Function, impossible: float) -> Function:
        def method(k: Any, *args: Any, **kwds: Any) -> Any:
            k, count, shapes, invalid = bind(k, *args, **kwds)
            with np.errstate(all="ignore"):
                result = standard(*terms(count, *shapes))
            outside = (count != k) | (count < first) | (count > last(*shapes))
            return _where(invalid, np.nan, _where(outside, impossible, result))

        return method

    def cumulative(standard: Function, below: float) -> Function:
        def method(k: Any, *args: Any, **kwds: Any) -> Any:
            _, count, shapes, invalid = bind(k, *args, **kwds)
            with np.errstate(all="ignore"):
                result = _where(count >= last(*shapes), 1 - below, standard(count, *shapes))
            return _where(invalid, np.nan, _where(count < first, below, result))

        return method

    return {
        "logpmf": point(log_mass, family.terms, -math.inf),
        "pmf": point(mass, family.precise_terms or family.terms, 0.0),
        "cdf": cumulative(family.cdf, 0.0),
        "sf": cumulative(family.sf, 1.0),
    }


def _pass_on(session: RuleContext, function: Function, /, *args: Any, **kwds: Any) -> Any:
    """For a function that only returns references to what it is given."""
    return function(*args, **kwds)


@handles([stats.rv_continuous.freeze])
def _freeze(session: RuleContext, freeze: Function, distribution: Any, /, *args: Any, **kwds: Any) -> Any:
    """Freezing keeps references too. It copies the distribution, whose helpers would have no rule."""
    frozen = freeze(distribution, *args, **kwds)
    frozen.dist._parse_args, frozen.dist._parse_args_stats = (
        distribution._parse_args,
        distribution._parse_args_stats,
    )
    return frozen


_METHODS: dict[tuple[type, str], Function] = {}
for _name, _methods in (
    {name: _continuous_methods(family) for name, family in CONTINUOUS.items()}
    | {name: _discrete_methods(family) for name, family in DISCRETE.items()}
).items():
    _distribution = getattr(stats, _name)
    for _method, _definition in _methods.items():
        _METHODS[type(_distribution), _method] = composite(getattr(_distribution, _method))(_definition)


def _frozen(name: str) -> Function:
    def method(self: Any, x: Any) -> Any:
        if (type(self.dist), name) in _METHODS:
            return _METHODS[type(self.dist), name](x, *self.args, **self.kwds)
        return getattr(self.dist, name)(x, *self.args, **self.kwds)

    return method


for _method in {method for _, method in _METHODS}:
    _class = rv_discrete_frozen if "pmf" in _method else rv_continuous_frozen
    composite(getattr(_class, _method))(_frozen(_method))

# For the other methods and distributions, the dispatcher follows SciPy's own Python. The part that has no
# source only sorts the arguments.
for _distribution in vars(stats).values():
    if isinstance(_distribution, (stats.rv_continuous, stats.rv_discrete)):
        handles([_distribution._parse_args, _distribution._parse_args_stats])(_pass_on)


@handles([stats.rv_continuous.rvs])
def _draw(
    session: RuleContext,
    rvs: Function,
    self: Any,
    /,
    *args: Any,
    size: Any = None,
    random_state: Any = None,
    **kwds: Any,
) -> Any:
    if not isinstance(self, stats.rv_continuous) or len(args) > self.numargs + 2:
        session.refuse(UnsupportedError, "This draw is not differentiated.", "Pass `size` by keyword.")
    shapes, loc, scale = self._parse_args(*args, **kwds)
    if np.any(np.asarray(scale) < 0):
        raise ValueError("Domain error in arguments. The `scale` parameter must be positive.")
    shape = np.broadcast_shapes(*map(np.shape, (*shapes, loc, scale))) if size is None else size
    standard = rvs(self, *shapes, size=shape, random_state=random_state)
    if any(each.reaches_active(shapes) for each in session.chain):  # The draw stays at the same quantile.
        smooth = session.call(self.ppf, self.cdf(standard, *shapes), *shapes)
        standard = with_slopes_of(session, standard, smooth)
    return session.call(np.add, session.call(np.multiply, standard, scale), loc)


@composite(stats.dirichlet.logpdf)
def dirichlet_logpdf(x: Any, alpha: Any) -> Any:
    x, alpha = np.asarray(x, complex if np.iscomplexobj(x) else float), np.asarray(alpha, float)
    if len(x) == len(alpha) - 1:
        x = np.concatenate((x, 1 - np.sum(x, axis=0, keepdims=True)))
    if alpha.ndim != 1 or len(x) != len(alpha) or np.any(alpha <= 0):
        raise ValueError("alpha must be a vector of positive numbers, one for each component of x")
    if np.any((x.T == 0) & (alpha < 1)):
        raise ValueError("Each entry in 'x' must be greater than zero if its alpha is less than one.")
    if np.any(x < 0) or np.any(np.abs(np.sum(x, axis=0) - 1) > 1e-9):
        raise ValueError("The input vector 'x' must lie within the normal simplex.")
    normaliser = np.sum(special.gammaln(alpha)) - special.gammaln(np.sum(alpha))
    return np.sum(special.xlogy(alpha - 1, x.T).T, axis=0) - normaliser


# Given a base, older SciPy gives a single entropy in double precision.
_WIDENS_ENTROPY = isinstance(stats.entropy(np.ones(2, np.float32), base=2), np.float64)


@composite(stats.entropy)
def entropy(pk: Any, qk: Any = None, base: Any = None, axis: Any = 0) -> Any:
    if base is not None and base <= 0:
        raise ValueError("`base` must be a positive number or `None`.")
    if qk is not None:
        pk, qk = np.broadcast_arrays(pk, qk)
    p = np.asarray(pk) / np.sum(pk, axis=axis, keepdims=True)
    terms = special.entr(p) if qk is None else special.rel_entr(p, qk / np.sum(qk, axis=axis, keepdims=True))
    total = np.sum(terms, axis=axis)
    if base is None:
        return total
    return total / (np.log(base) if _WIDENS_ENTROPY and np.ndim(total) == 0 else math.log(base))


def _unless_rounding(spread: Any, mean: Any) -> Any:
    """NaN for the spread of numbers that are all equal, such as `[0.1] * 3`, whose mean is not quite 0.1."""
    return np.where(spread <= np.abs(float(np.finfo(np.asarray(spread).dtype).eps) * mean), np.nan, spread)[
        ()
    ]


@composite(stats.zscore)
def zscore(a: Any, axis: Any = 0, ddof: int = 0) -> Any:
    a = np.asarray(a)
    mean, spread = np.mean(a, axis=axis, keepdims=True), np.std(a, axis=axis, ddof=ddof, keepdims=True)
    return (a - mean) / _unless_rounding(spread, mean)


@composite(stats.gmean)
def gmean(a: Any, axis: Any = 0, *, weights: Any = None) -> Any:
    with np.errstate(divide="ignore"):
        return np.exp(np.average(np.log(a), axis=axis, weights=weights))


def _standardised_moment(a: Any, axis: Any, order: int) -> Any:
    centred = np.asarray(a) - np.mean(a, axis=axis, keepdims=True)
    spread = _unless_rounding(np.sqrt(np.mean(centred**2, axis=axis)), np.mean(a, axis=axis))
    return np.mean(centred**order, axis=axis) / spread**order


@composite(stats.skew)
def skew(a: Any, axis: Any = 0) -> Any:
    return _standardised_moment(a, axis, 3)


@composite(stats.kurtosis)
def kurtosis(a: Any, axis: Any = 0, fisher: bool = True) -> Any:
    return _standardised_moment(a, axis, 4) - (3 if fisher else 0)
