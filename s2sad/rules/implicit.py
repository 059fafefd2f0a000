"""Values that a library makes by means that cannot be followed, and that take their slopes from a formula."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from s2sad.rules.handlers import RuleContext
from s2sad.rules.registry import Function
from s2sad.runtime import markers


def _moved(value: Any, smooth: Any) -> Any:
    change = smooth - markers.constant(smooth)
    if isinstance(value, np.ndarray):
        return value + np.reshape(change, value.shape).astype(value.dtype)
    return value + float(change)


def with_slopes_of(session: RuleContext, value: Any, smooth: Any) -> Any:
    """`value`, with all the derivatives of `smooth`."""
    return session.call(_moved, value, smooth)


SHAPED_DRAWS = {
    "standard_gamma": (("shape",), "gammainc", "gammaincinv"),
    "beta": (("a", "b"), "betainc", "betaincinv"),
    "chisquare": (("df",), "chdtrc", "chdtri"),
    "standard_t": (("df",), "stdtr", "stdtrit"),
    "f": (("dfnum", "dfden"), "fdtr", "fdtri"),
}
"""NumPy's draws by rejection: their shapes, and their cdf and its inverse in `scipy.special`."""


def shaped_draw(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Implicit reparameterisation: as the shapes change, the draw stays at the same quantile."""
    names, *pair = SHAPED_DRAWS[function.__name__]
    if kwargs.get("out") is not None:
        return NotImplemented
    cdf, quantile = (getattr(importlib.import_module("scipy.special"), name) for name in pair)
    given = dict(zip(names, args if hasattr(function, "__self__") else args[1:])) | kwargs
    value, shapes = function(*args, **kwargs), [given[name] for name in names]
    level = cdf(*shapes, np.asarray(value, float))
    arguments = [session.call(np.asarray, shape) for shape in shapes]
    return with_slopes_of(session, value, session.call(quantile, *arguments, level))
