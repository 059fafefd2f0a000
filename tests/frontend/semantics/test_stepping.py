"""Generators that are run by `next`, in step with others or in several goes; and `itertools`."""

import itertools
import math

import numpy as np
import pytest

import s2sad
from frontend.faithful import check

DATA = np.linspace(0.1, 2.0, 12)


def decay(x, rate):
    print("started")
    while True:
        yield x
        x = x * (1 - rate)
        print("resumed")


def noisy_range(x, count):
    for k in range(count):
        if k % 3 == 1:
            continue
        yield x * k
        if x * k > 6:
            break
        yield -x
    print("finished")


def cells(x, rows):
    yield x
    for i in range(rows):
        for j in range(i, 0, -1):
            yield math.sin(x * i + j)
    yield from (x * x, 2 * x)


def by_next(x):
    stream = decay(x, x / 10)
    total = next(stream)
    for k in range(4):
        total += k * next(stream)
    return total


def started_in_a_loop(x):
    stream, total = cells(x, 4), 0.0
    for _ in range(3):
        k = 0
        while k < x:
            total = 0.9 * total + next(stream, 1.0)
            k += 1
    return total


def only_sometimes(x):
    stream, total = decay(x, 0.1), x
    for value in DATA:
        if value > x:
            total += next(stream)
    return total


def in_step(x):
    pairs = zip(DATA, noisy_range(x, 7), decay(1.0, x / 10))
    return sum(k * (a - b) ** 2 * c for k, (a, b, c) in enumerate(pairs))


def strictly(x):
    return sum(a * b for a, b in zip((v * x for v in DATA if v < x), range(3), strict=True))


def in_two_goes(x):
    stream, total = cells(x, 5), 0.0
    for value in stream:
        if value < 0:
            break
        total += value
    return total + sum(value**2 for value in stream) + sum(stream)


def until_exhausted(x):
    values, total = iter(DATA * x), 0.0
    while True:
        try:
            total += next(values) * next(values)
        except StopIteration:
            return total


def first_match(x):
    return next(v * x for v in DATA if v > x) + next((x for v in DATA if v < -x), x * x)


def starved(x):
    def differences(values):
        while True:
            yield next(values) - next(values)

    return sum(differences(noisy_range(x, 3)))


class Countdown:
    def __init__(self, value):
        self.value = value

    def __iter__(self):
        return self

    def __next__(self):
        if self.value < 0.1:
            raise StopIteration
        self.value /= 2
        return self.value


class Path:
    def __init__(self, x):
        self.x = x

    def __iter__(self):
        return cells(self.x, 3)


def own_iterators(x):
    return sum(Countdown(x)) + sum(a * b for a, b in zip(Path(x), Countdown(x))) + sum(Path(2 * x))


def sliced(x):
    stream = decay(x, 0.2)
    head = sum(itertools.islice(stream, 3))
    return head * sum(itertools.islice(stream, 1, 8, 3)) + sum(itertools.islice(cells(x, 4), 2, None))


def filtered(x):
    large = itertools.takewhile(lambda v: v > 0.3, decay(x, 0.3))
    later = itertools.dropwhile(lambda v: v < 1, filter(lambda v: v != 0, noisy_range(x, 6)))
    chosen = itertools.compress(DATA * x, itertools.cycle((1, 0, 0)))
    return sum(
        a * b for a, b in itertools.pairwise(itertools.accumulate(itertools.chain(large, later, chosen)))
    )


def combined(x):
    times = itertools.count(x, 0.5)
    rows = itertools.zip_longest(itertools.repeat(x, 3), DATA[:5], fillvalue=2.0)
    terms = itertools.chain.from_iterable((v, v * v) for v in itertools.starmap(lambda a, b: a * b, rows))
    total = 0.0
    for term in terms:
        total += term * next(times)
    return total + sum(a * b for a, b in zip(itertools.chain([x], DATA), times))


def averager(weight):
    level = yield
    while True:
        sample = yield level
        level += weight * (sample - level)


def sent(x):
    average = averager(x / 4)
    next(average)
    return sum(average.send(value * x) ** 2 for value in DATA)


def shared(x):
    first, second = itertools.tee(cells(x, 3))
    next(second)
    total = sum((b - a) ** 2 for a, b in zip(first, second))
    for is_positive, run in itertools.groupby(np.sin(5 * x * DATA), key=lambda v: v > 0):
        total += sum(run) ** 2 if is_positive else 1.0
    return total


def curvature(x):
    return s2sad.grad(in_two_goes)(x)


PROGRAMS = [
    (by_next, 1.5),
    (started_in_a_loop, 1.5, 4.5),
    (only_sometimes, 1.3, 2.5),
    (in_step, 0.5, 2.5),
    (strictly, 0.5, 0.3, 1.5),
    (in_two_goes, 0.5, 2.5),
    (until_exhausted, 1.5),
    (first_match, 0.5, 2.5),
    (starved, 0.5),
    (own_iterators, 0.5, 4.5),
    (sliced, 1.5),
    (filtered, 0.55, 2.45),
    (combined, 1.5),
    (sent, 1.5),
    (shared, 1.5),
    (curvature, 2.5),
]


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program[0].__name__)
@pytest.mark.parametrize(
    "how",
    [
        {},
        pytest.param({"guessing": False, "mode": "forward"}, marks=pytest.mark.slow),
        pytest.param({"backend": "native"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_items_are_made_when_the_plain_call_makes_them(program, how):
    check(*program, **how)
