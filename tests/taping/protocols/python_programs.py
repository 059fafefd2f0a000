"""Programs that lean on Python's statements and standard library. Each takes a vector of four numbers."""

import bisect
import contextlib
import functools
import heapq
import io
import itertools
import logging
import math
import operator
import statistics
import time
import types
import warnings

import numpy as np

PROGRAMS = []


def program(function):
    PROGRAMS.append(function)
    return function


@contextlib.contextmanager
def scaled(state, factor):
    state["k"] = state["k"] * factor
    try:
        yield state["k"], factor**2
    finally:
        state["k"] = state["k"] + factor


@program
def context_managers(x):
    state = {"k": x[0]}
    with (
        scaled(state, x[1]) as (k, square),
        contextlib.suppress(ZeroDivisionError),
        np.errstate(all="ignore"),
    ):
        state["k"] = state["k"] * k * square
        state["k"] = state["k"] + float(x[0]) / 0
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore")
        stack.enter_context(scaled(state, x[2]))
    return state["k"]


def averager():
    total, count = 0.0, 0
    while True:
        total, count = total + (yield total / max(count, 1)) ** 2, count + 1


def delegating(x):
    last = yield from (v * v for v in x)
    yield from x[:2]
    return last


@program
def generators_that_receive_and_delegate(x):
    mean = averager()
    next(mean)
    means = [mean.send(v) for v in delegating(x)]
    mean.close()
    return means[-1] * means[1]


@program
def itertools_on_arrays(x):
    running = list(itertools.accumulate(x, lambda a, b: a * b + 1))
    grid = sum(a * b**2 for a, b in itertools.product(x[:2], x[2:]))
    stars = sum(itertools.starmap(math.hypot, np.stack([x, x * x]).T))
    ramp = sum(itertools.islice(itertools.count(x[0], x[1]), 3))
    groups = [sum(group) for _, group in itertools.groupby(x, key=lambda v: v > 0)]
    flat = list(itertools.chain.from_iterable([x, x * x]))
    return running[-1] * grid + stars * ramp + groups[0] * groups[1] + flat[1] * flat[6]


@program
def operator_module_and_partials(x):
    points = [types.SimpleNamespace(at=v, pair=(v, v * v)) for v in x]
    lowest = min(points, key=operator.attrgetter("at"))
    second = operator.itemgetter(1)
    total = operator.methodcaller("sum", axis=0)(x * x)
    return second(lowest.pair) * second(x) + functools.partial(np.dot, x)(x) * operator.neg(total)


@functools.singledispatch
def size_of(value):
    return value * value


@size_of.register
def _(value: list):
    return sum(size_of(each) for each in value)


@functools.cache
def chebyshev(n, t):
    return 1.0 if n == 0 else t if n == 1 else 2 * t * chebyshev(n - 1, t) - chebyshev(n - 2, t)


@program
def single_dispatch_and_caches(x):
    @functools.cache
    def paths(n):
        return x[n % 4] if n < 2 else 0.5 * (paths(n - 1) + paths(n - 2) * x[0])

    return size_of([x[0], [x[1], x[2]]]) + chebyshev(40, x[3]) / 40 + paths(40)


class Diverged(Exception):
    def __init__(self, last):
        super().__init__(f"diverged at {last}")
        self.last = last


def require_positive(a, b):
    if a * b < 0:
        raise ValueError("negative", a * b)
    return a * b


def fill_until_negative(out, x):
    for k in range(len(x)):
        out[k] = x[k] ** 2
        out[k] += math.sqrt(x[k])


@program
def exceptions_carry_values_and_leave_writes(x):
    out = np.zeros(4)
    try:
        fill_until_negative(out, x)
    except ValueError:
        out[3] = x[0]
    try:
        require_positive(x[1], x[2])
    except ValueError as error:
        out *= error.args[1]
    try:
        raise Diverged(x[1] * x[2])
    except Diverged as error:
        return error.last * out.sum()


@program
def reports_and_clocks(x):
    start, log = time.perf_counter(), io.StringIO()
    loss = np.sum(x**2)
    print("loss", loss, x, file=log)
    log.write(f"%.3f %s {loss}\n" % (loss, x) + f"{loss=:.2e} {x!r}")
    logging.getLogger(__name__).debug("loss %g", loss)
    assert np.isfinite(loss) and time.perf_counter() >= start, str(loss)
    np.testing.assert_allclose(loss, x @ x)
    return loss * float("2.5") * int(x[1] + 1) * round(x[1] * 1.1, 1)


@program
def statistics_and_searching(x):
    knots = sorted(x)
    bisect.insort(knots, x[0] * x[1])
    return (
        statistics.fmean(x) * statistics.median(knots)
        + knots[bisect.bisect(knots, 0.4)] * heapq.nlargest(2, x)[1]
    )


def spread(*values, scale=1.0, **named):
    return scale * (max(values) - min(values)) + sum(named.values())


@program
def stars_and_locals(x):
    def report(a, b, **rest):
        return a * b

    a, b = x[0] ** 2, x[1]
    (c, d), [e, *f] = x[:2], x[1:] * 2
    g = h, i = x[2:]
    return (
        spread(*x, *f, scale=a, **{"c": c * d})
        + report(**{k: v for k, v in locals().items()}) * e * h * i * g[0]
    )


def depth(n, v):
    return v if n == 0 else 0.999 * depth(n - 1, v) + 0.001 * v * v


@program
def deep_recursion(x):
    return depth(int(700 + x[0]), x[1])


@program
def class_defined_inside(x):
    class Local:
        k = x[0] * x[1]

        def scaled(self, v):
            return self.k * v * x[2]

    Local.k *= x[3]
    return Local().scaled(x[0])


@program
def late_binding_and_defaults(x):
    early = [lambda t, k=v * v: k * t for v in x]
    late = [lambda t: v * t for v in x]
    return sum(f(g(1.5)) for f, g in zip(early, late))


class Celsius(float):
    pass


@program
def python_numbers(x):
    a, b = float(x[0]), x[1].item()
    z = complex(a, b) ** 2 * 1j
    quotient, remainder = divmod(b * 3, a + 0.2)
    return (
        abs(z)
        + z.real * z.conjugate().imag
        + remainder * quotient
        + pow(a, 2) * Celsius(3.0)
        + a.real
        + x.tolist()[2]
    )
