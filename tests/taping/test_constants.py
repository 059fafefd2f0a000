"""What no derivative reaches is neither searched on every call nor rewritten."""

import collections

import numpy as np
import pytest

from s2sad.api.dispatched import dispatched_vjp
from s2sad.taping import arguments
from s2sad.taping.calls import helpers
from s2sad.taping.tape import search
from taping.dispatching import kernels


@pytest.fixture(autouse=True)
def no_kernels():
    with kernels(False):
        yield


def gradient(function, *args):
    return dispatched_vjp(function, args, {}, (0,), "python")[1](1.0)[0]


class Entry:
    def __init__(self, k):
        self.factor, self.scratch = float(k), np.zeros(2)


class Database:
    def __init__(self, size):
        self.entries = collections.ChainMap({f"e{k}": Entry(k) for k in range(size)})
        self.rows = [Entry(k) for k in range(size)]


def test_a_large_constant_argument_is_not_searched_again(monkeypatch):
    def f(x, database):
        return x * database.entries["e7"].factor * database.entries.get("e2").factor

    database, looks = Database(3000), []
    assert gradient(f, 1.0, database) == 14.0
    for module, name in (arguments, "contents_of"), (search, "_parts"):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, original=original: looks.append(1) or original(*args))
    assert gradient(f, 1.0, database) == 14.0
    assert len(looks) < 20


def assign(array, x):
    array[0] = x


def add(array, x):
    array += x


@pytest.mark.parametrize(
    "write",
    [assign, add, lambda a, x: np.copyto(a, 1.0), lambda a, x: np.cos(a, a), lambda a, x: a.fill(2.0)],
)
def test_its_arrays_are_restored_although_earlier_calls_wrote_nothing(write):
    def f(x, database, write):
        if write:
            write(database.rows[-1].scratch, x)
        return x * x

    arguments._readers.clear()
    database = Database(200)
    assert [gradient(f, 3.0, database, each) for each in (None, None, write)] == [6.0] * 3
    assert not database.rows[-1].scratch.any()


SETTINGS = {"scale": 1.0}


def test_a_slow_helper_runs_as_it_is_only_while_nothing_active_is_within_its_reach(monkeypatch):
    def helper(n):
        return SETTINGS["scale"] * sum(k for k in range(n))

    def f(x, is_stored):
        SETTINGS["scale"] = x if is_stored else 2.0
        return x * helper(4)

    def declined(self, *args, helper=False, **kwargs):
        return helpers.NotCompiled(ValueError()) if helper else try_kernel(self, *args, **kwargs)

    sealed, try_kernel = [], helpers.KernelCalls.try_kernel
    monkeypatch.setattr(helpers.KernelCalls, "try_kernel", declined)
    monkeypatch.setattr(
        helpers, "is_sealed_off", lambda *a: sealed.append(search.is_sealed_off(*a)) or sealed[-1]
    )
    for is_stored, slope in (False, 12.0), (True, 36.0):
        profile = helpers.profile_of(helper)
        profile.seconds, profile.wait = 1.0, 0
        with kernels(True):
            assert gradient(f, 3.0, is_stored) == slope
        assert sealed.pop() is not is_stored
