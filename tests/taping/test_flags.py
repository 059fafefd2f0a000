"""After a derivative call, an object's flags still tell the truth about its floats."""

import copy
import types

import numpy as np
import pytest

import s2sad


class Model:
    def __init__(self):
        self.a, self.k, self.buffer = 1.5, None, np.zeros(2)
        self.dirty, self.version, self.built, self.state = True, 1, 0, "stale"
        self.status, self.valid, self.done = types.SimpleNamespace(fresh=False), {"k": False}, set()
        self.calls, self.log, self.last, self.warned = 0, [], "", False

    @property
    def is_stale(self):
        return self.built != self.version

    def rebuild(self):
        self.k, self.built = self.a**2, self.version


def fill(m):
    m.buffer[:] = m.a**2


def a_dirty_flag(m):
    if m.dirty:
        m.k = m.a**2
        m.dirty = False
    return m.k


def a_version_behind_a_property(m):
    if m.is_stale:
        m.rebuild()
    return m.k


def an_early_return(m):
    is_ready = m.state == "ready"
    if is_ready:
        return m.k
    m.k, m.state = m.a**2, "ready"
    return m.k


def a_new_attribute(m):
    if not hasattr(m, "ready"):
        m.k, m.ready = m.a**2, True
    return m.k


def a_flag_in_another_object(m):
    if not m.status.fresh:
        m.k, m.status.fresh = m.a**2, True
    return m.k


def a_flag_in_a_dict(m, name="k"):
    if not m.valid[name]:
        m.k, m.valid[name] = m.a**2, True
    return m.k


def a_flag_in_a_set(m):
    if 0 not in m.done:
        m.k = m.a**2
        m.done.add(0)
    return m.k


def an_array_filled_by_a_helper(m):
    if m.dirty:
        fill(m)
        m.dirty = False
    return m.buffer[0]


@pytest.mark.parametrize(
    "f",
    [
        a_dirty_flag,
        a_version_behind_a_property,
        an_early_return,
        a_new_attribute,
        a_flag_in_another_object,
        a_flag_in_a_dict,
        a_flag_in_a_set,
        an_array_filled_by_a_helper,
    ],
)
def test_the_plain_function_still_works(f):
    m = Model()
    for _ in range(2):
        assert s2sad.grad(f, backend="python")(m).a == pytest.approx(3.0)
        assert f(copy.deepcopy(m)) == 2.25


def test_an_argument_that_is_not_varied_has_its_arrays_undone_and_so_its_flags():
    m = Model()
    assert s2sad.grad(lambda x, m: x * an_array_filled_by_a_helper(m), backend="python")(2.0, m) == 2.25
    assert an_array_filled_by_a_helper(m) == 2.25


def test_forward_mode_and_a_dict():
    def f(state):
        if state["dirty"]:
            state["k"], state["dirty"] = state["a"] ** 2, False
        return state["k"]

    state = {"a": 1.5, "k": 0.0, "dirty": True}
    assert s2sad.jvp(f, (state,), ({"a": 1.0, "k": 0.0, "dirty": None},), backend="python")[1] == 3.0
    assert f(state) == 2.25


def test_counters_logs_and_other_flags_reach_the_caller():
    def f(m):
        m.calls += 1
        if not m.warned:
            m.log.append("first")
            m.warned = True
        if m.dirty and m.calls < 10:
            m.k, m.dirty, m.last = m.a**2, False, "rebuilt"
            m.version = m.version + 1
        return m.k

    m = Model()
    for _ in range(2):
        s2sad.grad(f, backend="python")(m)
    assert (m.calls, m.version, m.log, m.last, m.dirty) == (2, 3, ["first"], "rebuilt", True)
