"""What outlives a call is written back once, under each of its names, and half-way if the call raises."""

import math
import types

import numpy as np
import pytest

import s2sad
from frontend.heap.effects import check, compiled_whole, described
from frontend.heap.models import Economy, Link, Particle, Vector, along, gas, point

BACKENDS = ["python", "native"]


class Meter:
    def __init__(self):
        self.total, self.readings, self.cells = 1.0, [], np.ones(2)
        self.random = np.random.default_rng(0)

    def drain(self, p, steps):
        for step in range(steps):
            print("step", step)
            self.cells[step % 2] += p[0] + self.random.random()
            self.readings.append(self.total)
            self.total -= p[1]
            self.root = math.sqrt(self.total)
        return self.root * self.cells[0]


@pytest.mark.parametrize("backend", ["python", "auto"])
def test_an_exception_leaves_what_the_plain_call_leaves(backend, capsys):
    ours, theirs = Meter(), Meter()
    with pytest.raises(ValueError, match="domain|nonnegative"):
        theirs.drain(point(1, 0.3), 9)
    printed = capsys.readouterr().out
    with compiled_whole(), pytest.raises(ValueError, match="domain|nonnegative") as raised:
        s2sad.grad(ours.drain, backend=backend)(point(1, 0.3), 9)
    assert described(ours, {}) == described(theirs, {})
    assert capsys.readouterr().out == printed
    assert raised.traceback[-1].name == "drain" and raised.value.__context__ is None


def test_an_exception_leaves_the_arrays_of_arguments_as_they_were():
    def spoil(p, box):
        box.values[0] = p[0]
        box.calls += 1
        return math.log(-p[0])

    box = types.SimpleNamespace(values=np.zeros(2), calls=0)
    with compiled_whole(), pytest.raises(ValueError):
        s2sad.grad(spoil)(point(1), box)
    assert box.calls == 1 and not box.values.any()


class Counter:
    def __init__(self):
        self.calls, self.gain = 0, 1.0

    def many(self, p):
        self.calls += 1
        self.gain *= 2
        return self.gain * np.cumsum(p**2)

    def one(self, p):
        return self.many(p)[-1]

    def kinked(self, p):
        self.calls += 1
        return np.sum(np.where(p > 0, np.sqrt(np.abs(p)), 0.0))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "options", [{}, {"mode": "forward"}, {"mode": "reverse"}, {"sparsity": "auto"}], ids=str
)
def test_a_jacobian_changes_the_state_once(options, backend):
    counter, p = Counter(), np.arange(1.0, 13)
    jacobian = s2sad.jacobian(counter.many, backend=backend, **options)
    for calls in (1, 2, 3):
        with compiled_whole():
            found = jacobian(p)
        found = found.toarray() if "sparsity" in options else found
        np.testing.assert_allclose(found, 2**calls * np.tril(np.tile(2 * p, (12, 1))))
        assert counter.calls == calls


@pytest.mark.parametrize("backend", BACKENDS)
def test_second_derivatives_change_the_state_once(backend):
    counter, p = Counter(), point(1, 2, 3)
    with compiled_whole():
        np.testing.assert_allclose(s2sad.hessian(counter.one, backend=backend)(p), 4 * np.eye(3))
        np.testing.assert_allclose(s2sad.hvp(counter.one, backend=backend)(p, p), 8 * p)
        np.testing.assert_allclose(s2sad.grad(counter.one, mode="forward", backend=backend)(p), 16 * p)
    assert counter.calls == 3


def test_state_that_is_used_after_an_inner_derivative_is_the_new_state():
    counter = Counter()
    gradient = s2sad.grad(lambda p: s2sad.grad(counter.one)(p)[0] * counter.gain)(point(3, 1))
    np.testing.assert_allclose(gradient, [8, 0])
    assert counter.calls == 1


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_run_that_careful_code_repeats_counts_once(backend):
    counter = Counter()
    with compiled_whole():
        np.testing.assert_allclose(s2sad.grad(counter.kinked, backend=backend)(point(0, 4)), [0, 0.25])
    assert counter.calls == 1


def test_a_run_that_python_repeats_counts_once():
    def double(p, box):
        for _ in range(70):
            box.count *= 2
        return p[0] * (box.count > 0)

    box = types.SimpleNamespace(count=1)
    assert s2sad.grad(double, backend="native")(point(1), box) == 1
    assert box.count == 2**70


def test_a_pullback_does_not_see_later_changes_to_the_state():
    def keep(p, box):
        box.last = np.exp(p)
        return np.sum(box.last**2)

    box = types.SimpleNamespace()
    _, pullback = s2sad.vjp(keep, point(0, 1), box, wrt=0, backend="python")
    box.last[:] = 0
    np.testing.assert_allclose(pullback(1.0)[0], 2 * np.exp([0, 2]))


def transfer(p, giver, taker):
    giver.x -= p[0]
    taker.x *= p[0]
    return giver.x + 2 * taker.x


def test_two_names_of_one_object_are_told_from_two_objects():
    gradient = s2sad.grad(transfer)
    for is_one in (False, True, False, True):
        a = Vector(3.0, 0.0)
        b = a if is_one else Vector(3.0, 0.0)
        with compiled_whole():
            assert gradient(point(2), a, b) == (-3 if is_one else 5)
        assert (a.x, b.x) == ((2, 2) if is_one else (1, 6))


def test_one_of_many_objects_may_be_named_by_itself_too():
    def run(p, special, crowd):
        for each in crowd:
            each.x += p[0] * special.x
        special.y = special.x
        return sum(each.x for each in crowd)

    for position in (None, 3, None, 19):

        def make(position=position):
            crowd = [Vector(0.1 * k, 0.0) for k in range(20)]
            return run, (point(0.5), Vector(2.0, 0.0) if position is None else crowd[position], crowd)

        check(make)


def test_an_object_may_be_in_a_list_twice():
    def run(p, crowd):
        for each in crowd:
            each.x = each.x * p[0] + 1
        return sum(each.x for each in crowd)

    check(lambda: (run, (point(0.5), [Vector(0.1 * k, 0.0) for k in range(10)] * 2)))


def test_lists_that_are_one_are_told_from_two():
    def run(p, written, read):
        written.append(float(p[0]))
        return p[0] * len(read)

    for is_one in (False, True, False):
        check(lambda is_one=is_one: (run, (point(2), (one := [1.0]), one if is_one else [1.0])))


def test_a_dict_that_is_a_row_may_be_named_by_itself_too():
    def run(p, rows, first):
        for row in rows:
            row["x"] += p[0] * first["x"]
        return sum(row["x"] for row in rows)

    for position in (None, 0):

        def make(position=position):
            rows = [{"x": 0.1 + k} for k in range(20)]
            return run, (point(0.5), rows, {"x": 2.0} if position is None else rows[position])

        check(make)


def test_objects_that_share_an_array_see_each_other_s_writes():
    def make():
        particles = [Particle(k) for k in range(18)]
        particles[5].x = particles[2].x
        return (lambda p: gas(p, particles)), (point(1, 2),)

    check(make)


def test_what_is_left_behind_keeps_its_identity():
    def run(p, box, n):
        box.path = []
        for k in range(n):
            box.now = Vector(p[0] * k, 1.0)
            box.path.append(box.now)
            if k % 3 == 0:
                box.marked = box.now
        box.same, box.arrays = box.path, [p * 2] * 2
        return sum(each.x**2 for each in box.path)

    check(lambda: (run, (point(0.5), types.SimpleNamespace(), 20)))


def test_an_object_that_is_not_replaced_stays_the_same_object():
    def run(p, box, n):
        for k in range(n):
            if p[0] * k > 100:
                box.best = Vector(p[0], k)
        return box.best.x * p[0]

    def make():
        best = Vector(1.0, 2.0)
        return run, (point(0.5), types.SimpleNamespace(best=best, first=best), 20)

    check(make)


calls, scale = 0, 1.0


class Sample:
    made = 0

    def __init__(self, value):
        Sample.made += 1
        self.value, self.number = value, self.made


def count(p):
    global calls, scale
    calls += 1
    scale *= p[0]
    return scale * Sample(p[0]).number


def test_globals_and_attributes_of_classes(monkeypatch):
    monkeypatch.setitem(globals(), "calls", 0)
    monkeypatch.setitem(globals(), "scale", 1.0)
    monkeypatch.setattr(Sample, "made", 0)
    with compiled_whole():
        assert [s2sad.grad(count)(point(3))[0] for _ in range(3)] == [1, 6, 27]
    assert (calls, scale, Sample.made) == (3, 27, 3)


def test_data_that_changes_between_calls_is_read_again():
    links = [Link(0.1 * k) for k in range(30)]
    for link, following in zip(links, links[1:]):
        link.next = following
    changes = [("value", 5.0), ("value", 2), ("next", None), ("value", np.float64(0.5)), ("next", links[9])]
    for name, value in changes:
        setattr(links[7], name, value)
        check(lambda: (along, (point(0.9, 2), links[0])))


def test_a_method_that_one_object_overrides_is_seen():
    def make(is_idle):
        economy = Economy(20)
        if is_idle:
            economy.agents[11].step = lambda: None
        return economy.run, (point(0.05, 0.1),)

    check(lambda: make(False))
    check(lambda: make(True), whole=False)


def test_an_attribute_that_some_objects_lack():
    def run(p, crowd, is_strict):
        return sum(p[0] * (each.z if is_strict else getattr(each, "z", 0.5)) for each in crowd)

    crowd = [Vector(0.0, 0.0) for _ in range(20)]
    crowd[0].z = 3.0
    check(lambda: (run, (point(2), crowd, False)))
    with pytest.raises(AttributeError, match="'Vector' object has no attribute 'z'"):
        s2sad.grad(run)(point(2), crowd, True)


def test_the_code_does_not_grow_with_the_data():
    texts = [s2sad.grad(Economy(size).run, backend="python").source(point(0.05, 0.1)) for size in (20, 2000)]
    assert texts[0] == texts[1]


def test_a_cache_in_an_attribute_does_not_lose_the_derivative():
    class Cached:
        key = value = None

        def __call__(self, x):
            if x != self.key:
                self.key, self.value = x, x**3
            return self.value

    cached = Cached()
    cached(2.0)
    assert s2sad.grad(cached)(2.0) == 12


class Element:
    def __init__(self, size):
        self.size, self.stiffness, self.is_stale = size, np.zeros(2), True


def test_an_argument_is_not_marked_fresh_while_its_array_stays_stale():
    def energy(p, elements):
        total = 0.0
        for element in elements:
            if element.is_stale:
                element.stiffness[:] = element.size
                element.is_stale = False
            total += p * element.stiffness.sum()
        return total

    elements = [Element(1.0) for _ in range(60)]
    assert [s2sad.grad(energy)(0.5, elements) for _ in range(2)] == [120.0, 120.0]
    assert energy(1.0, elements) == 120.0
