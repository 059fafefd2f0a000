"""The classes and helpers that wide random programs use."""

import contextlib
import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

WEIGHTS = np.array([0.31, -0.73, 1.13, 0.57])


def weigh(result):
    """One real number that depends on every element, and on their order."""
    flat = np.ravel(result)
    weights = np.cos(np.arange(flat.size))
    return np.sum(flat.real * weights) + np.sum(flat.imag * weights[::-1])


def relu(t):
    return t if t > 0 else 0


def first_above(values, level):
    for value in values:
        if value > level:
            return value
    return -1


def checked_root(t):
    if t < 0:
        raise ValueError("negative", t)
    return math.sqrt(t + 0.1)


class Overshoot(ArithmeticError):
    def __init__(self, excess):
        super().__init__("too far")
        self.excess = excess


def limited(t, limit):
    if t > limit:
        raise Overshoot(t - limit)
    return t * t


class Spring:
    stiffness = 0.7

    def __init__(self, length):
        self.length, self.work = length, 0

    @property
    def energy(self):
        return self.stiffness * self.length**2

    @energy.setter
    def energy(self, value):
        self.length = math.sqrt(1 + value * value)

    def stretch(self, by):
        self.work += self.force() * by
        self.length = np.sin(self.length + by)
        return self

    def force(self):
        return -self.stiffness * self.length

    @classmethod
    def between(cls, start, end):
        return cls(end - start)


class Damped(Spring):
    def __init__(self, length, damping=0.2):
        super().__init__(length)
        self.damping = damping

    def force(self):
        return super().force() * np.cos(self.damping)

    @functools.cached_property
    def period(self):
        return np.cos(self.length * self.damping)


class Vector:
    __slots__ = ("p", "q")

    def __init__(self, p, q):
        self.p, self.q = p, q

    def __add__(self, other):
        return Vector(self.p + other.p, self.q + other.q)

    def __rmul__(self, factor):
        return Vector(factor * self.p, factor * self.q)

    def __imul__(self, factor):
        self.p, self.q = self.p * factor, self.q * factor
        return self

    def __abs__(self):
        return (0.1 + self.p**2 + self.q**2) ** 0.5

    def __lt__(self, other):
        return self.p < other.p

    def __getitem__(self, k):
        return (self.p, self.q)[k]

    def __iter__(self):
        yield self.p
        yield self.q

    def __call__(self, t):
        return self.p + self.q * t


@dataclasses.dataclass(order=True)
class Event:
    time: float
    size: float = 1


class Point(NamedTuple):
    p: float
    q: float = 0


class Scaled:
    """Scales an array within a block, and may swallow an `ArithmeticError`."""

    def __init__(self, array, factor, swallows=False):
        self.array, self.factor, self.swallows = array, 2 + np.sin(factor), swallows

    def __enter__(self):
        self.array *= self.factor
        return self.factor

    def __exit__(self, cls, error, traceback):
        self.array /= self.factor
        return self.swallows and isinstance(error, ArithmeticError)


@contextlib.contextmanager
def shifted(array, by):
    array[0] += by
    try:
        yield array[0] * by
    finally:
        array[1] -= np.sin(by)


class Workspace:
    """It outlives a call. Each call writes to it before reading."""

    def __init__(self):
        self.buffer, self.calls, self.latest = np.zeros(4), 0, None

    def load(self, values, t):
        self.calls += 1
        self.buffer[:] = values
        self.latest = t
        return self.buffer


class LastValue:
    last = None

    def __call__(self, t):
        if t != self.last:
            self.value, self.last = np.cos(t), t
        return self.value


class LastArray:
    last = None

    def __call__(self, values):
        if self.last is None or not np.array_equal(values, self.last):
            self.value, self.last = np.sin(values) @ WEIGHTS, values.copy()
        return self.value


class Memo:
    def __init__(self, key):
        self.key, self.known = key, {}

    def __call__(self, t):
        key = self.key(t)
        if key not in self.known:
            self.known[key] = np.cos(t)
        return self.known[key]
