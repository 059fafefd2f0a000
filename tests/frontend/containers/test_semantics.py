"""Aliasing, exceptions, effects and caches: where a compiled container could differ from a real one."""

import bisect
import collections
import copy
import enum
import heapq
import math
import tracemalloc
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pytest

import s2sad
from tests.frontend.containers.checks import compiled_only, directional_difference

X = np.array([0.7, 1.3, 2.1, 0.4, 1.7])
KEYS = np.array([3, 1, 3, 0, 7, 1, 1])
SNIPPETS, RAISING = [], []
whole = pytest.mark.usefixtures(compiled_only.__name__)


def among(functions):
    return lambda function: functions.append(function) or function


def name_of(function):
    return function.__name__


Point = namedtuple("Point", "i j")


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 3


@dataclass(frozen=True)
class Site:
    row: int
    name: str


class Node:
    def __init__(self, weight):
        self.weight, self.links = weight, []


@among(SNIPPETS)
def one_list_under_several_keys(x, keys):
    shared = []
    groups = dict.fromkeys(keys, shared)
    rows = [[]] * 3
    for k in keys:
        groups[k].append(x[k % 5])
        rows[k % 3].append(x[1])
    return sum(shared) * len(rows[0]) + rows[2][-1] * (groups[3] is groups[1])


@among(SNIPPETS)
def a_copy_is_apart_but_its_items_are_not(x, keys):
    first = {k: [x[0]] for k in keys}
    second = first.copy()
    second[3].append(x[1])
    second[1] = [x[2]]
    return sum(map(sum, first.values())) ** 2 + sum(second[1])


@among(SNIPPETS)
def equal_keys_of_other_kinds(x, keys):
    table = defaultdict(float)
    for k in keys:
        table[k] += x[0]
        table[Point(k, 0)] += x[1]
        table["even" if k % 2 == 0 else None] += x[2]
    return table[Level.HIGH] * table[1.0] + table[3, 0] ** 2 + table[True] * table[None] + len(table)


@among(SNIPPETS)
def objects_as_keys(x, keys):
    nodes, loads, sites = [Node(v) for v in x], {}, Counter()
    for k in keys:
        node = nodes[k % 5]
        node.links.append(nodes[(k + 1) % 5])
        loads[node] = loads.get(node, 0) + node.weight
        sites[Site(k % 2, "a" if k > 2 else "b")] += x[1]
    return sum(load * node.links[-1].weight for node, load in loads.items()) + sites[Site(1, "a")] ** 2


@among(SNIPPETS)
def a_list_that_grows_under_its_loop(x, keys):
    queue = [x[0] * len(keys)]
    for position, value in enumerate(queue):
        if value > 0.5:
            queue += [value * x[3], value * 0.3 - position * 1e-3]
    return sum(queue)


@among(SNIPPETS)
def removal_then_break(x, keys):
    waiting = deque((k, x[k % 5]) for k in keys)
    for k, value in waiting:
        if k == 0:
            waiting.remove((k, value))
            break
    return sum(k * value for k, value in waiting) + waiting[3][1]


@among(SNIPPETS)
def the_oldest_key(x, keys):
    table, total = {}, 0.0
    for k in keys:
        table[k] = x[k % 5]
        if len(table) > 2:
            total = 2 * total + table.pop(next(iter(table)))
    return total


@among(SNIPPETS)
def arrays_that_are_changed_in_place(x, keys):
    forces = defaultdict(lambda: np.zeros(2))
    for k in keys:
        forces[k] += x[:2] * k
        forces[k][0] *= x[2]
    return sum(force @ force for force in forces.values())


@among(SNIPPETS)
def sorted_pairs_as_keys(x, keys):
    bonds = {}
    for i, j in zip(keys, keys[1:]):
        bonds.setdefault(tuple(sorted((i, j))), []).append(x[i % 5] * x[j % 5])
    return sum(np.mean(values) * i for (i, _), values in sorted(bonds.items()))


@among(SNIPPETS)
def a_missing_key_is_caught(x, keys):
    table = {}
    for k in keys:
        try:
            table[k] *= x[1]
        except KeyError:
            table[k] = x[0]
    return sum(table.values())


@among(SNIPPETS)
def a_tie_that_reaches_the_payload(x, keys):
    heap, nodes = [], [Node(v) for v in x]
    for k in keys:
        heapq.heappush(heap, (k, nodes[k % 5]))
    return sum(heapq.heappop(heap)[1].weight * rank for rank in range(len(keys)))


@among(SNIPPETS)
def memoised_recursion(x, keys):
    memo = {}

    def paths(i, j):
        if i == 0 or j == 0:
            return x[(i + j) % 5]
        if (i, j) not in memo:
            memo[i, j] = x[0] * paths(i - 1, j) + x[3] * paths(i, j - 1)
        return memo[i, j]

    return paths(len(keys), keys[4])


@among(SNIPPETS)
def a_dict_that_becomes_a_defaultdict(x, keys):
    chances = {(2, 0, 1): 1.0}
    for k in keys:
        after = defaultdict(float)
        for state, chance in chances.items():
            moved = list(state)
            moved[k % 3] += 1
            after[tuple(moved)] += chance * x[0]
            after[state] += chance * x[3]
        chances = after
    return sum(chance * state[0] for state, chance in sorted(chances.items(), key=itemgetter(1))[-4:])


@among(SNIPPETS)
def the_least_member_of_a_set(x, keys):
    left, total = set(keys), 0.0
    while left:
        least = min(left, key=lambda k: x[k % 5])
        left.remove(least)
        total = 2 * total + x[least % 5]
    return total


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return sum((-1) ** j * rows[0][j] * determinant(minor) for j, minor in enumerate(minors))


@among(SNIPPETS)
def nested_lists_in_a_recursion(x, keys):
    size = len(keys) - 3
    return determinant([[x[(i * j + i) % 5] + (i == j) for j in range(size)] for i in range(size)])


@among(SNIPPETS)
def a_list_that_is_made_anew(x, keys):
    batch, total = [], 0.0
    for k in keys:
        batch.append(x[k % 5])
        if len(batch) == 3:
            total += math.prod(batch)
            batch = []
    return total + max(batch, default=0.0)


@among(SNIPPETS)
def bisection_by_key(x, keys):
    entries = []
    for k in keys:
        bisect.insort_left(entries, (k % 3, x[k % 5]), key=lambda entry: entry[0])
    return sum(rank * value for rank, (_, value) in enumerate(entries[bisect.bisect(entries, (1, 0.0)) :]))


@whole
@pytest.mark.parametrize("f", SNIPPETS, ids=name_of)
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_a_snippet_does_as_python_does(f, backend):
    value, gradient = s2sad.value_and_grad(f, mode="reverse", backend=backend)(X, KEYS)
    direction, expected = directional_difference(lambda x: f(x, KEYS), X)
    assert value == pytest.approx(f(X, KEYS), rel=1e-13)
    assert gradient @ direction == pytest.approx(expected, rel=1e-6)


@among(RAISING)
def a_missing_key(x, keys):
    table = {k: x[0] for k in keys}
    return table[keys[0] + 1]


@among(RAISING)
def an_empty_heap(x, keys):
    heap = [x[k % 5] for k in keys]
    for _ in range(len(keys) + 1):
        heapq.heappop(heap)
    return x[0]


@among(RAISING)
def an_unused_item_past_the_end(x, keys):
    deque(x, maxlen=3)[keys[0]]
    return x[0]


@among(RAISING)
def a_dict_that_grows_under_its_loop(x, keys):
    table = {k: x[0] for k in keys}
    for k in table:
        table[k + 1] = x[1]
    return x[0]


@among(RAISING)
def objects_that_have_no_order(x, keys):
    return sorted([(k, Node(x[0])) for k in keys])[0][1].weight


@pytest.mark.parametrize("f", RAISING, ids=name_of)
@pytest.mark.parametrize("backend", ["python", pytest.param("auto", marks=pytest.mark.slow)])
def test_an_exception_is_pythons(f, backend):
    with pytest.raises((LookupError, RuntimeError, TypeError)) as expected:
        f(X, KEYS)
    with pytest.raises(expected.type):
        s2sad.grad(f, backend=backend)(X, KEYS)


class Tracker:
    def __init__(self):
        self.recent, self.counts, self.seen = deque([0.5], maxlen=3), Counter(a=1), {9}
        self.memo, self.order, self.heap = {}, OrderedDict(z=1.0), [(2.0, 5)]

    def update(self, x, keys):
        self.groups = defaultdict(list)
        for k in keys:
            k = int(k)
            if k not in self.memo:
                self.memo[k] = math.sqrt(k + 1.5)
            self.recent.append(x[k % 5] * self.memo[k])
            self.counts["a" if k > 1 else "b"] += 1
            self.seen.add(k)
            self.order["y" if k else "z"] = x[0] * k
            self.order.move_to_end("z")
            self.groups[k % 2].append(x[1])
            heapq.heappush(self.heap, (x[2] * k, k))
        self.also = self.groups[1]
        return sum(self.recent) * self.counts["b"] + heapq.heappop(self.heap)[0] + self.heap[-1][0]


@whole
@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_containers_that_outlive_the_call_end_as_the_plain_call_leaves_them(backend):
    ours, theirs = Tracker(), Tracker()
    gradient, before = s2sad.value_and_grad(ours.update, backend=backend), dict(vars(ours))
    for keys in (KEYS, KEYS[::-1] + 1):
        direction, expected = directional_difference(lambda x: copy.deepcopy(theirs).update(x, keys), X)
        value, found = gradient(X, keys)
        assert value == pytest.approx(theirs.update(X, keys), rel=1e-13)
        assert found @ direction == pytest.approx(expected, rel=1e-6)
        assert vars(ours) == vars(theirs)
        assert [*map(type, vars(ours).values())] == [*map(type, vars(theirs).values())]
        assert all(getattr(ours, name) is container for name, container in before.items())
        assert ours.also is ours.groups[1]
        assert ours.groups.default_factory is list


@whole
@pytest.mark.parametrize("backend", ["python", pytest.param("auto", marks=pytest.mark.slow)])
def test_keys_are_formatted_as_the_code_runs(backend):
    def f(x, keys):
        table = {"n1": x[0]}
        for k in keys:
            table[f"n{k}"] = table.get(f"n{k}", 1.0) * x[1]
        return table["n1"] + table["n3"]

    assert s2sad.grad(f, backend=backend)(X, KEYS)[:2] == pytest.approx([1.3**3, 3 * 0.7 * 1.3**2 + 2 * 1.3])


class Station:
    def __init__(self, log):
        self.log, self.recent, self.old = log, deque([1.0], maxlen=2), [2.0]


@whole
def test_containers_within_outside_data_are_changed_in_place():
    def f(x, stations):
        for k, station in enumerate(stations):
            station.log.append(x[0] * k)
            station.recent.append(x[1] * len(station.log))
            station.old = station.old[-1:] + [x[2]]
        return sum(sum(station.recent) * station.log[-1] + station.old[1] for station in stations)

    shared = []
    ours = [Station(shared if k % 3 == 0 else []) for k in range(20)]
    theirs = copy.deepcopy(ours)
    direction, expected = directional_difference(lambda x: f(x, copy.deepcopy(theirs)), X)
    assert s2sad.grad(f, backend="python")(X, ours) @ direction == pytest.approx(expected, rel=1e-6)
    f(X, theirs)
    assert list(map(vars, ours)) == list(map(vars, theirs))
    assert ours[0].log is ours[3].log is shared


def test_a_defaultdict_from_outside_gains_a_key_that_is_missing():
    def f(x, table, keys):
        return sum(x[0] * table[k] for k in keys)

    table, gradient = defaultdict(float, {k: k + 0.5 for k in range(30)}), s2sad.grad(f)
    assert gradient(X, table, [2, 4])[0] == 7
    assert gradient(X, table, [2, 40])[0] == 2.5
    assert list(table) == [*range(30), 40]


@whole
def test_a_varied_dict_is_looked_up_by_names_from_data():
    def f(rates, names):
        return sum(rates[name] ** 2 for name in names)

    rates = {f"k{k}": k + 0.5 for k in range(20)}
    found = s2sad.grad(f)(rates, [f"k{k % 18}" for k in range(36)])
    assert found == {name: 4 * rate * (k < 18) for k, (name, rate) in enumerate(rates.items())}


def test_an_outside_dict_that_a_variable_starts_as_is_changed_through_it():
    def f(x, initial, keys):
        state = initial
        for k in keys:
            state[k] = state.get(k, 1.0) * x[0]
            state = {key: value + 1 for key, value in state.items()}
        return sum(state.values())

    ours, theirs = {3: 2.0}, {3: 2.0}
    assert s2sad.value_and_grad(f)(X, ours, KEYS)[0] == pytest.approx(f(X, theirs, KEYS))
    assert ours == theirs


@pytest.mark.parametrize(
    "key_of", [lambda t: t, lambda t: round(t, 9), lambda t: (int(t * 1e9), 1), lambda t: f"{t:.9f}"]
)
def test_a_cache_that_is_keyed_on_an_active_number_loses_no_derivative(key_of):
    def f(x):
        cache, total = {}, 0.0
        for k in range(len(x)):
            key = key_of(x[k])
            if key not in cache:
                cache[key] = math.sin(x[k])
            total += cache[key]
        return total

    np.testing.assert_allclose(s2sad.grad(f)(np.ones(4)), math.cos(1))


@whole
@pytest.mark.parametrize("backend", ["python", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_set_of_names_and_pairs_is_iterated_in_its_own_order(backend):
    def f(x, names):
        total = 0.0
        for name, k in {(name, k % 4) for k, name in enumerate(names)}:
            total = 0.5 * total + x[k] * (name == "n3") + x[4] * k
        return total

    names = [f"n{k % 19}" for k in range(50)]
    assert s2sad.value_and_grad(f, backend=backend)(X, names)[0] == f(X, names)


def _delayed(x, trips):
    past, latest = collections.deque([x * np.ones(500)], maxlen=3), {}
    for k in range(trips):
        past.append(past[0] * 0.5 + x)
        latest[k % 2] = past[-1] * x
    return latest[1][0]


def test_forward_mode_keeps_no_item_that_has_been_replaced():
    s2sad.jvp(_delayed, (1.5, 2), (1.0, None), backend="python")
    tracemalloc.start()
    try:
        found = s2sad.jvp(_delayed, (1.5, 500), (1.0, None), backend="python")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == pytest.approx((2 * 1.5**2, 4 * 1.5)) and peak < 100 * 500 * 8
