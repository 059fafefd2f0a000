"""Random draws with an active location or scale: a standard draw, moved and stretched.

Each takes from the generator exactly what the real method takes, and gives the same numbers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Constant
from s2sad.ir.types import FLOAT, Array
from s2sad.rules.core.shapes import shape_rank
from s2sad.rules.define import composite, primitive
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.implicit import SHAPED_DRAWS, shaped_draw
from s2sad.rules.registry import Function


def _size(size: Any, first: Any, second: Any = 0.0) -> Any:
    if size is not None or np.ndim(first) == np.ndim(second) == 0:
        return size
    return np.shape(np.asarray(first) + np.asarray(second))


def _numbers(x: Any) -> Any:
    if np.iscomplexobj(x):
        raise TypeError("the parameters of a distribution must be real")
    return float(x) if np.ndim(x) == 0 else np.asarray(x)


def _scale(scale: Any) -> Any:
    scale = _numbers(scale)
    if (scale < 0) if np.ndim(scale) == 0 else np.any(scale < 0):
        raise ValueError("scale < 0")
    return scale


def normal(self: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _numbers(loc) + _scale(scale) * self.standard_normal(_size(size, loc, scale))


def lognormal(self: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    return np.exp(normal(self, mean, sigma, size))


def uniform(self: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    low = _numbers(low)
    width = _numbers(high) - low
    if not (math.isfinite(width) if np.ndim(width) == 0 else np.all(np.isfinite(width))):
        raise OverflowError("Range exceeds valid bounds")
    if isinstance(self, np.random.Generator):
        width = _scale(width)
    return low + width * self.random(_size(size, width))


def exponential(self: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return _scale(scale) * self.standard_exponential(_size(size, scale))


def gamma(self: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return _scale(scale) * self.standard_gamma(shape, _size(size, shape, scale))


def rayleigh(self: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return _scale(scale) * np.sqrt(2.0 * self.standard_exponential(_size(size, scale)))


def _located(name: str) -> Function:
    """The rule for a distribution that has no method for its standard form."""

    def standard(generator: Any, size: Any) -> Any:
        return getattr(generator, name)(size=size)

    def infer(generator: Any, size: Any) -> Any:
        return FLOAT if size is None else Array(np.dtype(float), shape_rank(size) or 0)

    standard.__name__ = f"standard_{name}"
    draw = primitive(standard, "generator size", Constant(), infer=infer, effect=True).function

    def located(self: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _numbers(loc) + _scale(scale) * draw(self, _size(size, loc, scale))

    return located


def multivariate_normal(
    self: Any,
    mean: Any,
    cov: Any,
    size: Any = None,
    check_valid: str = "warn",
    *,
    method: str = "svd",
) -> Any:
    mean, cov = np.asarray(mean, float), np.asarray(cov, float)
    if mean.ndim != 1 or cov.ndim != 2 or len(mean) != len(cov):
        raise ValueError("mean must be a vector, and cov a square matrix of the same length")
    if check_valid == "raise" or method not in ("svd", "cholesky"):
        raise UnsupportedError(
            "multivariate_normal is not differentiated with these options",
            "Use method='cholesky', and leave check_valid as it is.",
        )
    if method == "cholesky":
        factor = np.linalg.cholesky(cov).T
    else:
        u, s, vh = np.linalg.svd(cov, full_matrices=False)
        factor = np.sqrt(s)[:, None] * (u.T if isinstance(self, np.random.Generator) else vh)
    counts = () if size is None else (size,) if isinstance(size, (int, np.integer)) else tuple(size)
    return mean + self.standard_normal((*counts, len(mean))) @ factor


def _reorder(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """`shuffle`, `permutation` and `choice`: the same call on the positions says where the items go."""
    *owner, items = args[: 1 if hasattr(function, "__self__") else 2]
    rest, name = args[len(owner) + 1 :], function.__name__
    if not session.reaches_active(items):
        return NotImplemented
    if name == "shuffle" and isinstance(items, list):
        return function(*args, **kwargs)
    axis = kwargs.pop("axis", 0)
    if len(rest) > (3 if name == "choice" else 0):
        session.refuse(UnsupportedError, f"`{name}` takes `axis` by keyword here.", "Write axis=...")
    items = session.call(np.asarray, items)
    positions = np.arange(items.shape[axis])
    drawn = function(*owner, positions, *rest, **kwargs)
    if name != "shuffle":
        return session.call(np.take, items, drawn, axis)
    return session.setitem(items, ..., session.call(np.take, items, positions, axis))


_SOURCES = np.random, np.random.Generator, np.random.RandomState
for _names, _handler in (("shuffle", "permutation", "choice"), _reorder), (SHAPED_DRAWS, shaped_draw):
    handles(getattr(source, name) for source in _SOURCES for name in _names)(_handler)


def _from_global_state(draw: Function) -> Function:
    return lambda *args, **kwargs: draw(np.random, *args, **kwargs)


_DRAWS: dict[str, Function] = {name: _located(name) for name in ("laplace", "logistic", "gumbel")}
for _draw in (normal, lognormal, uniform, exponential, gamma, rayleigh, multivariate_normal):
    _DRAWS[_draw.__name__] = _draw
for _name, _draw in _DRAWS.items():
    composite(getattr(np.random.Generator, _name), getattr(np.random.RandomState, _name))(_draw)
    composite(getattr(np.random, _name))(_from_global_state(_draw))
