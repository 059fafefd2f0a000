"""`s2sad check`: both modes beside dual numbers, the complex step and finite differences."""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from s2sad.api.arguments import parameters_of
from s2sad.api.operators import jvp, vjp
from s2sad.cli.targets import Target
from s2sad.cli.terminal import painted
from s2sad.errors import DifferentiationError
from s2sad.testing.checking import uncached_dual_slopes
from s2sad.testing.differences import complex_step, extrapolated_slope, random_direction
from s2sad.testing.vectors import NotApplicable, Vector, VectorFunction, duplicate, flatten, leaves, unflatten

MAX_PARTIALS = 20
"""With more inputs than this, the methods are compared along a few random directions."""

_MODES = ("forward mode", "reverse mode")


class Finding(NamedTuple):
    slopes: Vector
    uncertainty: Any = 0.0
    seconds: float = 0.0
    earlier: Vector | None = None
    """What the same method gave the time before."""


class _Methods:
    """Each gives the slope, along each direction, of a weighted sum of the function's results."""

    def __init__(self, function: VectorFunction) -> None:
        self.function = function
        random, size = np.random.default_rng(0), function.point.size
        self.is_whole = size <= MAX_PARTIALS
        self.directions = np.array(
            np.eye(size) if self.is_whole else [random_direction(function, random) for _ in range(3)]
        )
        self.weights = (
            random.uniform(0.5, 1.5, function.value.size) if function.value.size != 1 else np.ones(1)
        )

    def forward(self) -> Finding:
        function, slopes = self.function, []
        for direction in self.directions:
            seeds = dict(zip(function.positions, unflatten(direction, function.chosen, derivative=True)))
            tangents = [seeds.get(position) for position in range(len(function.args))]
            tangent = jvp(function.f, duplicate(function.args), tangents, backend="python")[1]
            slopes.append(self.weights @ flatten(tangent, function.result))
        return Finding(np.array(slopes))

    def reverse(self) -> Finding:
        function = self.function
        pullback = vjp(function.f, *duplicate(function.args), wrt=function.positions, backend="python")[1]
        parts = pullback(unflatten(self.weights, function.result, derivative=True))
        gradient = flatten([parts[position] for position in function.positions], function.chosen)
        return Finding(gradient if self.is_whole else self.directions @ gradient)

    def duals(self) -> Finding:
        return _finite(self.weights @ uncached_dual_slopes(self.function, self.directions.T))

    def complex(self) -> Finding:
        def along(steps: Vector) -> Vector:
            return self.function(self.function.point + steps @ self.directions)

        return _finite(self.weights @ complex_step(along, np.zeros(len(self.directions))))

    def differences(self) -> Finding:
        scales = (
            np.maximum(np.abs(self.function.point), 1.0) if self.is_whole else np.ones(len(self.directions))
        )
        found = [extrapolated_slope(self.function, scale * x) for scale, x in zip(scales, self.directions)]
        slopes, errors = (np.array(part) @ self.weights / scales for part in zip(*found))
        if not np.all(errors <= 1e-4 * np.max(np.abs(slopes), initial=1e-4)):
            raise NotApplicable("they do not settle here")
        return Finding(slopes, 10 * errors + 1e-7 * np.max(np.abs(slopes)))


def _finite(slopes: Vector) -> Finding:
    if not np.all(np.isfinite(slopes)):
        raise NotApplicable("it gives no finite derivative here")
    return Finding(slopes)


def _as_an_optimiser(
    function: VectorFunction, method: Callable[[], Finding]
) -> Finding | DifferentiationError:
    """A plain call at the point, which fills any cache, and then the derivative twice."""
    function(function.point)
    first = _timed(method)
    if not isinstance(first, Finding):
        return first
    second = _timed(method)
    return second._replace(earlier=first.slopes) if isinstance(second, Finding) else second


def _timed(method: Callable[[], Finding]) -> Finding | DifferentiationError:
    try:
        start = time.perf_counter()
        return method()._replace(seconds=time.perf_counter() - start)
    except DifferentiationError as error:
        return error


def _vector_function(target: Target) -> VectorFunction:
    function, args = target.function, target.args
    if target.kwargs:
        bound = inspect.Signature(parameters_of(function)).bind(*args, **target.kwargs)
        bound.apply_defaults()
        function, args = functools.partial(function, **bound.kwargs), bound.args
    return VectorFunction(function, args, target.wrt)


def check(target: Target) -> tuple[str, bool]:
    """The report, and whether the methods that apply agree."""
    function = _vector_function(target)
    methods = _Methods(function)
    outcomes = {
        "forward mode": _as_an_optimiser(function, methods.forward),
        "reverse mode": _as_an_optimiser(function, methods.reverse),
        "dual numbers": _timed(methods.duals),
        "complex step": _timed(methods.complex),
        "finite differences": _timed(methods.differences),
    }
    found = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Finding)}
    if isinstance(refusal := outcomes["reverse mode"], Exception) and "forward mode" not in found:
        raise refusal
    standard = next((name for name in found if name not in _MODES), next(iter(found)))
    reference = found[standard]
    single = any(
        np.asarray(x).dtype in (np.float16, np.float32) for x in leaves([function.args, function.result])
    )
    floor = 1e-4 * np.max(np.abs(function.value), initial=1.0, where=np.isfinite(function.value))
    scale = np.max(np.abs(reference.slopes), initial=floor, where=np.isfinite(reference.slopes))

    rows, differing = [["method", "derivative", "error", "time", ""]], []
    for name, outcome in outcomes.items():
        if not isinstance(outcome, Finding):
            why = outcome.why.partition("apply: ")[2] or outcome.why
            rows.append([name, "", "", "", painted(f"does not apply: {why.splitlines()[0][:70]}", "faint")])
            continue
        allowed = outcome.uncertainty + reference.uncertainty + (1e-4 if single else 1e-9) * scale
        runs = [outcome.slopes] if outcome.earlier is None else [outcome.earlier, outcome.slopes]
        agrees = np.all(np.isclose(runs, reference.slopes, 0, allowed, equal_nan=True))
        differing += [] if agrees else [name]
        with np.errstate(invalid="ignore"):
            error = f"{np.max(np.abs(np.subtract(runs, reference.slopes))) / scale:.1e}"
        verdict = painted("ok", "green") if agrees else painted("DISAGREES", "red")
        error, verdict = ("", "reference") if name == standard else (error, verdict)
        rows.append([name, _numbers(outcome.slopes), error, f"{1000 * outcome.seconds:.2f} ms", verdict])

    if differing:
        ending = f"Disagreement with {standard}: {', '.join(differing)}."
        ending += "\nAt a kink or a tie, or with stop_gradient, the methods differ by design."
    elif standard in _MODES:
        ending = "No independent method applies here, so the derivative is unchecked."
    else:
        ending = "The methods that apply agree."
    lines = [*_heading(target, methods), "", *_aligned(rows), "", ending]
    return "\n".join(lines) + "\n", not differing and standard not in _MODES


def _heading(target: Target, methods: _Methods) -> list[str]:
    function = methods.function
    lines = [f"{target.name} = {_numbers(function.value)}"]
    if function.value.size != 1:
        lines.append(f"The derivative is that of a random weighted sum of its {function.value.size} results.")
    if not methods.is_whole:
        lines.append(f"It has {function.point.size} inputs, so slopes are taken along 3 random directions.")
    return lines


def _numbers(vector: Vector) -> str:
    if vector.size == 1:
        return repr(float(vector[0]))
    return "[" + ", ".join([f"{x:.8g}" for x in vector[:3]] + ["..."] * (vector.size > 3)) + "]"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join([*map(str.ljust, row[:-1], widths), row[-1]]).rstrip() for row in rows]
    return [painted(lines[0], "bold"), *lines[1:]]
