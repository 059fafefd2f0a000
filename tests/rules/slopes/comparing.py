"""A function's first and second derivatives beside mpmath's, by relative error."""

import functools
import itertools
import random
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import mpmath as mp
import numpy as np

import s2sad
from rules import table
from rules.slopes import domains
from rules.slopes.exact import derivative


@dataclass(frozen=True)
class Precision:
    value: float
    """A point counts only if the library's own value is this accurate."""
    slope: float
    crossing: float
    """A derivative that changes sign within this relative distance is judged by its size that far away."""
    smallest: tuple[float, float]
    """By order. A smaller derivative need only be small, since a factor of it may underflow."""


DOUBLE = Precision(1e-12, 1e-9, 1e-4, (1e-290, 1e-145))
SINGLE = Precision(1e-6, 1e-4, 1e-2, (1e-34, 1e-17))


@dataclass(frozen=True)
class Reference:
    name: str
    function: Callable
    call: Callable
    exact: Callable
    domains: tuple
    varied: tuple[int, ...]
    takes_arrays: bool
    leaves_out: Callable


REFERENCES = []


def name_of(function):
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc) or hasattr(owner, "rvs"):
        return f"{getattr(owner, 'name', None) or owner.__name__}.{function.__name__}"
    module = getattr(function, "__module__", None) or ""
    library = "numpy" if getattr(np, function.__name__, None) is function else module.strip("_").split(".")[0]
    return f"{library or 'scipy'}.{function.__name__}"


def reference(function, exact, *domains, call=None, fixed=(), takes_arrays=True, label="", leaves_out=None):
    """`exact` is `call`, or else `function`, in mpmath. `fixed` lists the arguments that have no slope.

    `leaves_out(positions, *point)` is true of the derivatives that are not judged. Say why beside it.
    """
    varied = tuple(k for k in range(len(domains)) if k not in fixed)
    is_complex = any(isinstance(domain[0](random.Random(0)), complex) for domain in domains)
    name = " ".join(filter(None, [name_of(function), label, "complex" * is_complex]))
    leaves_out = leaves_out or (lambda positions, *point: False)
    REFERENCES.append(
        Reference(name, function, call or function, exact, domains, varied, takes_arrays, leaves_out)
    )


@functools.cache
def _programs(call, arity):
    """The call, and its slope in each argument by each mode, as functions that can be differentiated."""
    names = ", ".join(f"x{k}" for k in range(arity))

    def define(body):
        text = f"def program({names}):\n    {body}\n"
        return table.defined(text, {"np": np, "s2sad": s2sad, "call": call, "plain": plain})

    plain = None
    plain = define(f"return call({names})")
    slopes = {}
    for k in range(arity):
        tangents = ", ".join(f"x{k} * 0 + 1" if j == k else "None" for j in range(arity))
        slopes["forward", k] = define(f"return s2sad.jvp(plain, ({names},), ({tangents},))[1]")
        sweep = f"y, pullback = s2sad.vjp(plain, {names}, wrt={k})"
        slopes["reverse", k] = define(f"{sweep}\n    return pullback(1.0 * (y == y))[{k}]")
    return plain, slopes


def _along(function, position, mode, backend, args):
    """The slope in one argument, or with no mode the value that comes with it."""
    if mode == "reverse":
        value, pullback = s2sad.vjp(function, *args, wrt=position, backend=backend)
        return pullback(np.ones_like(value)[()])[position]
    ones = [np.ones_like(x)[()] if k == position else None for k, x in enumerate(args)]
    return s2sad.jvp(function, args, ones, backend=backend)[1 if mode else 0]


def _over(columns, takes_arrays, compute):
    if takes_arrays:
        return compute(tuple(columns))
    return [compute(point) for point in zip(*[column.tolist() for column in columns])]


def _is_accurate(reference, point, dtypes, precision):
    args = [np.array([x], dtype) for x, dtype in zip(point, dtypes)]
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            value = complex(_over(args, reference.takes_arrays, lambda args: reference.call(*args))[0])
        if not np.isfinite(value):
            return False
        exact = derivative(reference.exact, point, ())
    except (ArithmeticError, ValueError, mp.libmp.NoConvergence):
        return False
    return abs(value - exact) <= precision.value * abs(exact) and not 0 < abs(exact) < precision.smallest[0]


def _survives(x, rounded):
    """Whether single precision keeps it in range, and off the whole numbers, where the poles are."""
    return x == rounded or (1e-34 < abs(x) < 1e34 and not (rounded in range(-9, 10) or rounded in (1j, -1j)))


def _points(reference, count, seed, dtypes, precision):
    rng = random.Random(f"{reference.name} {seed}")
    regions = [
        domains.whole(0, 2) + domains.whole(0, 255) if dtype == np.uint8 else domain
        for domain, dtype in zip(reference.domains, dtypes)
    ]
    with np.errstate(all="ignore"):
        drawn = domains.draw(regions, count, rng)
        rounded = [tuple(dtype(x).item() for x, dtype in zip(point, dtypes)) for point in drawn]
    return [
        point
        for point, wide in zip(rounded, drawn)
        if all(map(_survives, wide, point)) and _is_accurate(reference, point, dtypes, precision)
    ]


def _size_nearby(reference, point, positions, exact, distance):
    """The size of the derivative a little way off, if it has changed sign by then."""
    size = 0
    for k, factor in itertools.product(range(len(point)), (1 - distance, 1 + distance)):
        if not isinstance(point[k], int):
            there = derivative(reference.exact, (*point[:k], point[k] * factor, *point[k + 1 :]), positions)
            if mp.isfinite(there) and mp.re(there * mp.conj(exact)) <= 0:
                size = max(size, abs(there))
    return size


def _agrees(reference, point, positions, found, exact, precision):
    smallest = precision.smallest[len(positions) > 1]
    if not abs(exact) < 1 / smallest:
        return True  # A pole, or nearly out of range.
    error = abs(complex(found) - exact)
    if error <= precision.slope * abs(exact) or max(abs(exact), error) < smallest:
        return bool(np.isfinite(found))
    return bool(positions) and error <= precision.slope * _size_nearby(
        reference, point, positions, exact, precision.crossing
    )


def dtypes_of(reference, single=False):
    widths = {int: np.int64, float: np.float64, complex: np.complex128}
    widths |= {float: np.float32, complex: np.complex64} if single else {}
    return tuple(widths[type(domain[0](random.Random(0)))] for domain in reference.domains)


def compare(reference, dtypes, routes, count, seed=0, varied=None, backend="python"):
    """Gives how many derivatives were compared, and a line for each that is wrong.

    A route names the mode of each differentiation, innermost first: `("reverse", "forward")`. The empty
    route is the value.
    """
    varied = reference.varied if varied is None else varied
    precision = SINGLE if dtypes[varied[0]] in (np.float32, np.complex64) else DOUBLE
    points = _points(reference, count, seed, dtypes, precision)
    columns = [np.array(column, dtype) for column, dtype in zip(zip(*points), dtypes)]
    plain, slopes = _programs(reference.call, len(dtypes))
    exactly = functools.cache(lambda index, positions: derivative(reference.exact, points[index], positions))
    compared, wrong = 0, []
    for route in routes if points else ():
        for positions in itertools.product(varied, repeat=len(route)):
            function = slopes[route[0], positions[0]] if len(route) == 2 else plain
            last = (positions[-1], route[-1]) if route else (varied[0], None)
            with np.errstate(all="ignore"):
                results = _over(
                    columns, reference.takes_arrays, functools.partial(_along, function, *last, backend)
                )
            for index, (point, found) in enumerate(zip(points, results, strict=True)):
                if reference.leaves_out(positions, *point):
                    continue
                exact = exactly(index, tuple(sorted(positions)))
                compared += 1
                if not _agrees(reference, point, positions, found, exact, precision):
                    where = f"{reference.name} at {point}, {' then '.join(route) or 'value'} in {positions}"
                    wrong.append(f"{where}: {found!s}, for {mp.nstr(exact, 17)}")
    return compared, wrong
