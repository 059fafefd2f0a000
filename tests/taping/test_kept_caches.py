"""A session keeps its routes and what it knows of classes between runs. None of it may go stale."""

import functools
import threading

import numpy as np
import pytest

from taping.dispatching import Derivative, check_first_order, check_second_order, kernels

WARM = 12


def scaled(x, factor=2.0, *, power=1):
    return eval("factor") * x**power


class Spring:
    made = 0

    def __init__(self, k):
        Spring.made += 1
        self.k = k

    def force(self, x):
        return eval("self.k") * x


def total(x):
    return scaled(x) + Spring(3.0).force(x)


CHANGES = {
    "code": (scaled, "__code__", (lambda x, factor, *, power: 7 * x).__code__, 10.0),
    "defaults": (scaled, "__defaults__", (4.0,), 7.0),
    "keyword defaults": (scaled, "__kwdefaults__", {"power": 2}, 9.0),
    "method": (Spring, "force", lambda self, x: x * x, 5.0),
    "constructor": (Spring, "__init__", lambda self, k: setattr(self, "k", 2 * k), 8.0),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_between_calls_is_seen(name, monkeypatch):
    *change, want = CHANGES[name]
    assert [Derivative(total)(1.5) for _ in range(WARM)] == [5.0] * WARM
    monkeypatch.setattr(*change)
    assert Derivative(total)(1.5) == want


def test_data_of_a_class_may_become_a_property(monkeypatch):
    monkeypatch.setattr(Spring, "energy", 0.0, raising=False)

    def f(x):
        return Spring(x).energy + x

    with kernels(False):
        assert [Derivative(f)(1.5) for _ in range(WARM)] == [1.0] * WARM
        Spring.energy = property(lambda self: self.k**2)
        assert Derivative(f)(1.5) == 4.0


class Registry:
    def __init__(self):
        self.units = {f"unit {k}": [float(k)] for k in range(500)}


class Unit:
    """Equal to others of its scale, which it keeps behind a large table."""

    def __init__(self, registry, scale):
        self.registry, self.parts = registry, [[[scale]]]

    def __hash__(self):
        return 1

    def __eq__(self, other):
        return self.parts[0][0][0] == other.parts[0][0][0]


@pytest.mark.parametrize("by_keyword", [False, True])
def test_a_cache_whose_key_leads_to_a_large_table_misses_only_if_the_key_varies(by_keyword):
    registry, computed = Registry(), []

    @functools.cache
    def squared(unit):
        computed.append(None)
        return unit.parts[0][0][0] ** 2

    def f(x):
        units = Unit(registry, x), Unit(registry, 3.0)
        first, second = (squared(unit=each) if by_keyword else squared(each) for each in units)
        return first * second

    f(1.5)
    assert Derivative(f)(1.5) == 27.0
    assert len(computed) == 3


def test_an_array_is_stored_over_itself_and_over_constants():
    def f(x):
        rows, y = np.ones((3, 3)), x * x
        rows[1] = y
        y[1:] = y[:-1]
        rows[:, 0] = rows[1] * y
        rows[2] = rows[2, ::-1]
        return np.sum(np.sin(rows) * np.arange(9).reshape(3, 3)) + y @ x

    with kernels(False):
        check_first_order(f, (np.array([0.3, -0.8, 1.1]),))
        check_second_order(f, (np.array([0.3, -0.8, 1.1]),))


@pytest.mark.parametrize(
    "view", [lambda x: np.reshape(x, ()), np.transpose, np.squeeze, np.asarray, np.ravel]
)
def test_a_view_of_a_number_has_its_derivative_in_every_call(view):
    def f(x):
        return np.sum(view(x * x))

    with kernels(False):
        assert [Derivative(f)(np.float64(0.75)) for _ in range(3)] == [1.5] * 3
        assert [Derivative(Derivative(f))(np.float64(0.75)) for _ in range(3)] == [2.0] * 3


def test_an_exception_that_holds_an_active_value_passes_through_a_lock():
    lock = threading.Lock()

    def f(x):
        try:
            with lock:
                raise ValueError(x * x)
        except ValueError as error:
            return error.args[0]

    assert Derivative(f)(1.5) == 3.0
    assert not lock.locked()
