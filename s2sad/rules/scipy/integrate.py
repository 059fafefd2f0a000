"""The rules of `scipy.integrate` that sum samples. Those that call a function are in `s2sad.solvers`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from scipy import integrate, special

from s2sad.rules.define import composite

# Newer versions give the result the type of the samples, whatever that of the positions.
_SUMS_IN_SAMPLES_TYPE = integrate.trapezoid(np.ones(2, np.float32), np.arange(2.0)).dtype == np.float32
# Older ones compute these in double precision, whatever they are given.
_SIMPSON_WIDENS = integrate.simpson(np.ones(3, np.float32), x=np.arange(3, dtype=np.float32)).dtype == float
_GAUSS_WIDENS = integrate.fixed_quad(np.cos, np.float32(0), 1.0)[0].dtype == float


def _samples(y: Any, x: Any, dx: Any, axis: int) -> tuple[Any, Any]:
    """The samples and the steps between them, along the last axis."""
    y = np.moveaxis(np.asarray(y), axis, -1)
    if x is None:
        return y, dx * np.ones(y.shape[-1] - 1, np.result_type(y.real.dtype, np.float32))
    x = np.asarray(x) if np.ndim(x) == 1 else np.moveaxis(np.asarray(x), axis, -1)
    if x.shape[-1] != y.shape[-1]:
        raise ValueError("If given, length of x along axis must be the same as y.")
    return y, x[..., 1:] - x[..., :-1]


@composite(integrate.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.asarray(y)
    total = np.trapezoid(y, x, dx, axis)
    if _SUMS_IN_SAMPLES_TYPE and y.dtype.kind in "fc" and total.dtype != y.dtype:
        return (total if y.dtype.kind == "c" else total.real).astype(y.dtype)
    return total


_STARTS_AT_ZERO_ONLY = np.lib.NumpyVersion(scipy.__version__) >= "1.15.0"


@composite(integrate.cumulative_trapezoid)
def cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None) -> Any:
    y, steps = _samples(y, x, dx, axis)
    result = np.cumsum(steps * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    if initial is not None:
        if _STARTS_AT_ZERO_ONLY and initial != 0:
            raise ValueError("`initial` must be `None` or `0`.")
        first = np.full((*result.shape[:-1], 1), 0 if _STARTS_AT_ZERO_ONLY else initial, result.dtype)
        result = np.concatenate((first, result), axis=-1)
    return np.moveaxis(result, -1, axis)


def _ratio(top: Any, bottom: Any) -> Any:
    """Zero where the divisor is, as SciPy has it for a repeated sample."""
    return np.where(bottom == 0, 0, top / np.where(bottom == 0, 1, bottom))


@composite(integrate.simpson)
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    y, steps = _samples(y, x, 1.0, axis)
    unit = dx if x is None else 1.0
    count = y.shape[-1]
    if x is not None:
        steps = steps.astype(float if _SIMPSON_WIDENS and count > 2 else np.result_type(steps, y.real, 1.0))
    if count == 2:
        return unit * np.sum(steps * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    end = count - 1 - (count - 1) % 2  # Parabolas cover the steps in pairs, up to here.
    first, second = steps[..., 0:end:2], steps[..., 1:end:2]
    both = first + second
    parabolas = (
        y[..., 0:end:2] * (2 - _ratio(second, first))
        + y[..., 1:end:2] * _ratio(both * both, first * second)
        + y[..., 2 : end + 1 : 2] * (2 - _ratio(first, second))
    )
    total = np.sum(both / 6 * parabolas, axis=-1)
    if count % 2 == 0:  # The last step lies under the parabola through the last three samples.
        before, last = steps[..., -2], steps[..., -1]
        total = total + last / 6 * (
            y[..., -1] * _ratio(2 * last + 3 * before, before + last)
            + y[..., -2] * _ratio(last + 3 * before, before)
            - y[..., -3] * _ratio(last * last, before * (before + last))
        )
    return unit * total


@composite(integrate.fixed_quad)
def fixed_quad(func: Any, a: Any, b: Any, args: Any = (), n: int = 5) -> Any:
    if np.isinf(a) or np.isinf(b):
        raise ValueError("Gaussian quadrature is only available for finite limits.")
    nodes, weights = special.roots_legendre(n)
    if not _GAUSS_WIDENS:
        dtype = np.result_type(a, b, 1.0)
        nodes, weights = nodes.astype(dtype).real, weights.astype(dtype)
    return (b - a) / 2 * np.sum(weights * func(a + (b - a) * (nodes + 1) / 2, *args), axis=-1), None
