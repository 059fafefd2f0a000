"""Derivatives from the function's values alone: finite differences and the complex step."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad.errors import ArgumentError
from s2sad.testing.vectors import NotApplicable, Vector, VectorFunction, Wrt

_EPSILON = float(np.finfo(float).eps)
_SHRINK = 4.0


def finite_difference(f: Callable[..., Any], *args: Any, wrt: Wrt = 0, step: float | None = None) -> Any:
    """The derivative of `f` at `args` by central differences, with shape `output.shape + input.shape`.

    With a `step` this is the textbook `(f(x + step) - f(x - step)) / (2 * step)`. Without, steps are chosen
    and extrapolated for each input, which gives a smooth function about ten digits.
    """
    function = VectorFunction(f, args, wrt)
    if step is not None:
        _require_positive(step)
        return function.arrange([_central(function, axis, step) for axis in _axes(function)])
    sizes = np.maximum(np.abs(function.point), 1.0)
    return function.arrange(
        [extrapolated_slope(function, size * axis)[0] / size for size, axis in zip(sizes, _axes(function))]
    )


def complex_step(f: Callable[..., Any], *args: Any, wrt: Wrt = 0, step: float = 1e-100) -> Any:
    """The derivative of `f` at `args` as `f(x + step * 1j).imag / step`, shaped `output.shape + input.shape`.

    Nothing is subtracted, so it is exact to rounding, but `f` must be analytic and run on complex numbers.
    It raises `DifferentiationError` where `f` does not run on them (`math.sin`, a store in a real array), or
    where finite differences show that the imaginary part went astray (`abs`, `conj`, `norm`).
    """
    _require_positive(step)
    function = VectorFunction(f, args, wrt)
    probe = random_direction(function, np.random.default_rng(0))
    exact = _complex_slope(function, probe, 1e-100)
    estimate, error = extrapolated_slope(function, probe)
    if np.any(np.abs(exact - estimate) > 100 * error + 1e-6 * np.max(np.abs(estimate), initial=1e-8)):
        raise NotApplicable("the complex step does not apply: the function is not analytic here")
    return function.arrange([_complex_slope(function, axis, step) for axis in _axes(function)])


def random_direction(function: VectorFunction, random: np.random.Generator) -> Vector:
    """A direction in which every input moves, large inputs in proportion."""
    size = function.point.size
    signed = random.uniform(0.5, 1.0, size) * random.choice([-1.0, 1.0], size)
    return np.asarray(signed * np.maximum(np.abs(function.point), 1.0))


def extrapolated_slope(function: VectorFunction, direction: Vector) -> tuple[Vector, Vector]:
    """The slope along `direction`, and an estimate of its error.

    Steps shrink until rounding outweighs what truncation is left. Those that leave the function's domain
    are passed over, and those that cross a kink lose to later ones.
    """
    best, best_error = np.full(function.value.shape, np.nan), np.full(function.value.shape, np.inf)
    coarse = previous = best
    with np.errstate(all="ignore"):
        for step in _SHRINK ** -np.arange(4.0, 26.0):
            try:
                fine = _central(function, direction, step)
            except (ArithmeticError, ValueError):
                fine = np.full_like(best, np.nan)
            if np.iscomplexobj(fine):
                fine = np.full_like(best, np.nan)
            estimate = fine + (fine - coarse) / (_SHRINK**2 - 1)
            # The inputs are rounded too, which counts where the value itself is near zero.
            rounding = _EPSILON * (np.abs(function.value) + np.abs(estimate)) / step
            error = np.abs(estimate - previous) + rounding
            better = error < best_error
            best, best_error = np.where(better, estimate, best), np.where(better, error, best_error)
            coarse, previous = fine, estimate
            if np.all(best_error <= _SHRINK * rounding):
                break
    return best, best_error


def _central(function: VectorFunction, direction: Vector, step: float) -> Vector:
    ahead, behind = function(function.point + step * direction), function(function.point - step * direction)
    return np.asarray((ahead - behind) / (2 * step))


def _complex_slope(function: VectorFunction, direction: Vector, step: float) -> Vector:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            return np.asarray(function(function.point + 1j * step * direction).imag / step)
    except Exception as error:
        raise NotApplicable(f"the complex step does not apply: {type(error).__name__}: {error}") from error


def _axes(function: VectorFunction) -> Iterator[Vector]:
    size = function.point.size
    return (np.eye(1, size, index)[0] for index in range(size))


def _require_positive(step: float) -> None:
    if not step > 0:
        raise ArgumentError(f"step must be positive, not {step!r}")
