"""Hold s2sad's derivatives of a function against the independent methods."""

from __future__ import annotations

import contextlib
import copy
import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import ArgumentError
from s2sad.testing.differences import extrapolated_slope, random_direction
from s2sad.testing.dual_run import dual_slopes
from s2sad.testing.vectors import (
    NotApplicable,
    Vector,
    VectorFunction,
    Wrt,
    duplicate,
    flatten,
    leaves,
    map_variables,
    unflatten,
)

# Relative to the largest entry compared.
_DOUBLE_TOLERANCE = 1e-10
_SINGLE_TOLERANCE = 1e-4
_DIFFERENCE_TOLERANCE = 1e-7
# What is left of a derivative that cancels to zero, relative to the function's value or to 1.
_CANCELLATION = 1e-4


def check_derivatives(f: Callable[..., Any], *args: Any, wrt: Wrt = 0, order: int = 1) -> None:
    """Raise `AssertionError` unless s2sad's derivatives of `f` at `args` are right, up to `order`.

    Along a random but repeatable direction, forward mode must match dual numbers, or finite differences where
    `f` cannot run on duals. Reverse mode must match forward mode by the dot-product identity. Both must give
    `f`'s own value. Each is taken twice, after a plain call, which shows up a cache. Higher orders check both
    modes of both derivatives in the same way.

    Arguments and results may be nested, and must be real. Choose a point away from kinks and ties.
    """
    if order < 1:
        raise ArgumentError(f"order must be at least 1, not {order!r}")
    check_on_backend(f, args, wrt, order, "auto")


def check_on_backend(
    f: Callable[..., Any], args: Sequence[Any], wrt: Wrt, order: int, backend: str, derived: str = ""
) -> None:
    """`check_derivatives` on one back end. `derived` names an `f` that is itself a derivative."""
    # Looked up now because the reference methods must load, and work, without the compiler.
    jvp, vjp = (getattr(importlib.import_module("s2sad"), operator) for operator in ("jvp", "vjp"))
    name = derived or getattr(f, "__qualname__", repr(f))
    function = VectorFunction(f, args, wrt)
    args, positions = tuple(function.args), function.positions
    result = f(*duplicate(args))
    single = any(np.asarray(leaf).dtype in (np.float16, np.float32) for leaf in leaves([args, result]))
    tolerance = _SINGLE_TOLERANCE if single else _DOUBLE_TOLERANCE

    random = np.random.default_rng(order)
    seeds = _with_widths(random_direction(function, random), function.chosen)
    tangents = tuple(dict(zip(positions, seeds)).get(position) for position in range(len(args)))
    cotangent = _with_widths(random.uniform(0.5, 1.5, function.value.size), result)
    direction, weights = flatten(seeds, function.chosen), flatten(cotangent, result)

    def forward(*args: Any) -> Any:
        return jvp(f, args, tangents, backend=backend)[1]

    def reverse(*args: Any) -> Any:
        return vjp(f, *args, wrt=positions, backend=backend)[1](cotangent)

    value, runs = flatten(result), []
    for _ in range(2):  # As an optimiser does: a plain call has filled any cache, and then a derivative has.
        forward_value, tangent = jvp(f, tuple(duplicate(args)), tangents, backend=backend)
        reverse_value, pullback = vjp(f, *duplicate(args), wrt=positions, backend=backend)
        cotangents = pullback(cotangent)
        gradient = tuple(cotangents[position] for position in positions)
        for mode, got in ("forward", forward_value), ("reverse", reverse_value):
            what = f"the value of {name} in {mode} mode"
            _require_close(what, flatten(got, result), "the function", value, tolerance * _size(value, 1e-3))
        _require_shapes(f"the tangent of {name}", tangent, result)
        _require_shapes(f"the gradient of {name}", gradient, function.chosen)
        runs.append((flatten(tangent, result), flatten(gradient, function.chosen) * direction))

    floor = _CANCELLATION * _size(value, 1.0)
    method, reference, error = _exact(function, direction, derived) or _approximate(
        function, direction, name, floor
    )
    for (slope, terms), again in zip(runs, ("", ", when taken again,")):
        allowed = error + tolerance * _size(reference, floor)
        _require_close(f"the forward-mode derivative of {name}{again}", slope, method, reference, allowed)
        allowed = tolerance * (np.sum(np.abs(terms)) + weights @ np.abs(slope) + floor)
        what = f"the reverse-mode derivative of {name}, along a random direction{again or ','}"
        _require_close(
            what, np.sum(terms), f"forward mode (which matches {method})", weights @ slope, allowed
        )

    if order > 1:
        check_on_backend(forward, args, positions, order - 1, backend, f"jvp({name})")
        check_on_backend(reverse, args, positions, order - 1, backend, f"vjp({name})")


def uncached_dual_slopes(function: VectorFunction, directions: Vector) -> Vector:
    """As `dual_slopes`. But a cache would answer a dual with what it has stored for an equal number.

    So the slopes are also taken at a point close by, which no cache has seen. If they differ there, and
    finite differences side with that point, duals do not apply.
    """
    random = np.random.default_rng(0)
    near, elsewhere = (function.point + step * random_direction(function, random) for step in (1e-7, 1e-4))
    beside = copy.copy(function)
    with np.errstate(all="ignore"):
        try:
            beside.point, beside.value = near, function(near)
            nearby = dual_slopes(beside, directions) if np.all(np.isfinite(beside.value)) else None
        except Exception:  # The point is on the edge of the function's domain, or duals do not apply.
            nearby = None
        try:
            slopes = dual_slopes(function, directions)
        finally:
            with contextlib.suppress(Exception):
                function(elsewhere)  # Or a cache of the last value would keep a dual.
    allowed = 1e-4 * _size(slopes, 1e-8)
    if nearby is None or np.allclose(slopes, nearby, 0, allowed):
        return slopes
    weights = random.uniform(0.5, 1.5, directions.shape[1:])
    difference, _ = extrapolated_slope(function, np.dot(directions, weights))
    errors = [np.max(np.abs(np.dot(each, weights) - difference)) for each in (slopes, nearby)]
    if errors[1] < 1e-3 * errors[0]:
        raise NotApplicable("dual numbers do not apply: here they take a path that loses their derivative")
    return slopes


def _exact(function: VectorFunction, direction: Vector, derived: str) -> tuple[str, Any, Any] | None:
    if derived:  # Compiled code does not take duals.
        return None
    try:
        slope = uncached_dual_slopes(function, direction)
    except NotApplicable:
        return None
    return ("dual numbers", slope, 0.0) if np.all(np.isfinite(slope)) else None


def _approximate(
    function: VectorFunction, direction: Vector, name: str, floor: float
) -> tuple[str, Any, Any]:
    slope, error = extrapolated_slope(function, direction)
    if not np.all(error <= 1e-4 * _size(slope, floor)):
        raise AssertionError(
            f"{name} cannot be checked at this point: dual numbers give no finite derivative, and finite "
            "differences do not settle. Is it smooth here, and does it give the same value each time?"
        )
    return "finite differences", slope, 10 * error + _DIFFERENCE_TOLERANCE * _size(slope, floor)


def _with_widths(vector: Vector, like: Any) -> Any:
    """`vector` as a derivative of `like`, in its float widths."""

    def narrow(leaf: Any, entry: Any) -> Any:
        narrower = isinstance(leaf, (np.ndarray, np.floating)) and leaf.dtype.kind == "f"
        return entry.astype(leaf.dtype) if narrower else entry

    return map_variables(narrow, like, unflatten(vector, like), lambda _: None)


def _size(vector: Vector, floor: float) -> float:
    return float(np.max(np.abs(vector), initial=floor, where=np.isfinite(vector)))


def _require_shapes(what: str, tree: Any, like: Any) -> None:
    got, want = [np.shape(leaf) for leaf in leaves(tree, like)], [np.shape(leaf) for leaf in leaves(like)]
    if got != want:
        raise AssertionError(f"{what} has shapes {got}, but should have {want}")


def _require_close(what: str, got: Any, source: str, want: Any, allowed: Any) -> None:
    got, want = np.ravel(got), np.ravel(want)
    if got.shape != want.shape:
        raise AssertionError(f"{what} has {got.size} numbers, but by {source} it has {want.size}")
    wrong = np.flatnonzero(~np.isclose(got, want, rtol=0, atol=allowed, equal_nan=True))
    if wrong.size:
        first = wrong[0]
        where = f" (entry {first}; {wrong.size} of {got.size} differ)" if got.size > 1 else ""
        raise AssertionError(f"{what} is {got[first]}, but by {source} it is {want[first]}{where}")
