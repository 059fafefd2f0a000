"""Ways of keeping trees, records and counters that each need something of their own from the front end."""

import copy
import enum
import functools
import itertools
import math
import random
import statistics
from dataclasses import dataclass

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling

X = [0.3, 0.8, 0.55]


class Twig:
    def __init__(self, depth, rng):
        self.length = rng.random()
        self.children = [Twig(depth - 1, rng) for _ in range(rng.randint(1, 2))] if depth else []

    def downwards(self):
        yield self
        for child in self.children:
            yield from child.downwards()

    def upwards(self):
        for child in self.children:
            for twig in child.upwards():  # noqa: UP028
                yield twig
        yield self


TREE = Twig(8, random.Random(0))


def a_walk_that_stops_early(x):
    total = 0.0
    for k, twig in enumerate(TREE.downwards()):
        total = x[0] * total + twig.length * x[1]
        if k == 20:
            break
    return total


def a_walk_within_a_walk(x):
    return sum(sum(x[0] ** y.length for y in twig.upwards()) ** x[1] for twig in TREE.upwards())


def a_walk_that_returns(x):
    total = any(twig.length > 0.9 for twig in TREE.upwards()) * x[2]
    for twig in TREE.downwards():
        total += twig.length * x[0]
        if total > 3:
            return total * x[1]
    return total


def test_a_walk_sees_the_branches_that_it_prunes():
    def pruned(x, tree):
        total = 0.0
        for twig in tree.downwards():
            total += twig.length ** x[0]
            if twig.length > 0.8:
                twig.children = []
        return total

    check(pruned, X, fresh=lambda: (Twig(9, random.Random(1)),), state=lambda tree: len([*tree.upwards()]))


def _forked(depth, rng):
    if depth == 0:
        return {"value": rng.random()}
    return {"axis": rng.randrange(3), "cut": 0.5, "low": _forked(depth - 1, rng), "high": _forked(0, rng)}


FOREST = [_forked(depth, random.Random(depth)) for depth in (5, 30)]


def _predicted(node, x):
    if "value" in node:
        return node["value"]
    return (x[node["axis"]] - node["cut"]) * _predicted(node["high"], x) + _predicted(node["low"], x)


def a_tree_of_dicts(x):
    return math.prod(_predicted(tree, x) for tree in FOREST)


def _power(matrix, n):
    size = range(len(matrix))
    if n == 0:
        return [[int(i == j) for j in size] for i in size]
    rest = _power(matrix, n - 1)
    return [[sum(rest[i][k] * matrix[k][j] for k in size) for j in size] for i in size]


def rows_of_integers_and_then_of_floats(x):
    return _power([[a * b for b in x] for a in x], len(x))[0][1]


def _transform(signal):
    if len(signal) == 1:
        return signal
    even, odd = _transform(signal[::2]), _transform(signal[1::2])
    turned = np.exp(-1j * np.pi * np.arange(len(odd)) / len(odd)) * odd
    return np.concatenate([even + turned, even - turned])


def a_base_case_that_is_real(x):
    return np.sum(np.abs(_transform(np.concatenate([x, x**2, x[:2]]))) ** 3)


def _determinant(m):
    if len(m) == 1:
        return m[0][0]
    return sum((-1) ** j * a * _determinant([r[:j] + r[j + 1 :] for r in m[1:]]) for j, a in enumerate(m[0]))


def minors(x):
    return _determinant([[a**k for k in range(len(x))] for a in x])


def a_deep_copy_of_rows(x):
    grid = [[a * k for k in range(20)] for a in x]
    before = copy.deepcopy(grid)
    grid[1][len(x)] *= x[0]
    return grid[1][3] * before[1][3]


class Element:
    def __init__(self, number):
        self.number = number

    def __hash__(self):
        return hash(self.number)

    def __eq__(self, other):
        return self.number == other.number


def keys_with_their_own_hash(x):
    amounts = {}
    for k in range(40):
        amounts[Element(k % 7)] = amounts.get(Element(k % 7), 1.0) * x[k % 3]
    return amounts[Element(2)]


def selections(x):
    signs = sum(math.exp(np.dot(s, x)) for s in itertools.product((-1.0, 1.0), repeat=len(x)))
    orders = sum(k * p[0] * p[-1] ** 2 for k, p in enumerate(itertools.permutations(x)))
    return signs + orders + sum(k * math.prod(c) for k, c in enumerate(itertools.combinations(x, len(x) - 1)))


def averages(x):
    sample = [math.sin(k * x[k % 3]) for k in range(20)]
    return statistics.mean(sample) * statistics.stdev(sample) + statistics.median(sample)


def a_cache_that_forgets(x):
    calls = 0

    @functools.lru_cache(maxsize=2)
    def term(k):
        nonlocal calls
        calls += 1
        return x[0] ** k

    return sum(term(k * k % 5) for k in range(30)) / calls


def a_choice_among_labels(x):
    rng = np.random.default_rng(0)
    return sum(x[0] if rng.choice(["up", "down"], p=[0.3, 0.7]) == "up" else x[1] ** 2 for _ in range(30))


class Season(enum.Enum):
    WET, DRY = 1, 2


LENGTHS = {Season.WET: 3, Season.DRY: 5}


def members_as_keys(x):
    return sum(x[0] ** LENGTHS[Season.WET if math.sin(k) > x[1] else Season.DRY] for k in range(30))


def a_set_of_objects(x):
    twigs = [Twig(0, random.Random(k)) for k in range(10 * len(x))]
    return sum(x[0] ** twig.length for twig in set(twigs[::2]) | set(twigs[::3]))


def pairs_with_replacement(x):
    fixed = itertools.combinations_with_replacement(range(len(x)), 2)
    longer = itertools.combinations_with_replacement(x, len(x))
    return sum(k * x[i] * x[j] ** 2 for k, (i, j) in enumerate(fixed)) + sum(map(math.prod, longer))


def a_message_in_many_steps(x):
    message = ""
    for k in (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12):
        if x[0] * k > 2:
            message += f" {k}"
    return x[1] * len(message)


def a_placeholder_of_nones(x):
    reading = np.array([[None] * len(x)]).T
    for k in range(20):
        reading = x * k
        x = np.sin(reading / 20 + 1)
    return np.sum(x)


def a_stack_that_starts_empty(x):
    stack, value = [], x[0]
    for k in range(300):
        if k % 3 == 2:
            value = math.sin(value * stack.pop())
        else:
            stack.append(value + x[1])
    return value


def a_tree_of_dicts_that_the_call_makes(x):
    nodes = [{"height": x[k % 3] * k, "below": ()} for k in range(7 * len(x))]
    while len(nodes) > 1:
        below = nodes.pop(), nodes.pop(0)
        nodes.append({"height": math.hypot(*(node["height"] for node in below)), "below": below})

    def total(node):
        return node["height"] + sum(k * total(each) for k, each in enumerate(node["below"], 1))

    return total(nodes[0])


@functools.singledispatch
def _measured(thing, x):
    return x[0] * thing


@_measured.register
def _(thing: Twig, x):
    return x[1] ** thing.length


def dispatch_on_class(x):
    return sum(_measured(thing, x) for twig in TREE.downwards() for thing in (twig, twig.length))


RATES = {"slow": 0.5, "fast": 2.0}


@functools.cache
def _rate_and_time(name):
    return RATES[name], 1 / RATES[name]


def a_cache_of_pairs(x):
    return sum(math.prod(_rate_and_time("slow" if math.sin(k) > x[0] else "fast")) * x[1] for k in range(30))


PROGRAMS = [
    *(a_stack_that_starts_empty, a_tree_of_dicts_that_the_call_makes, dispatch_on_class, a_cache_of_pairs),
    *(a_placeholder_of_nones, a_walk_that_returns),
    *(members_as_keys, a_set_of_objects, pairs_with_replacement, a_message_in_many_steps),
    *(a_walk_that_stops_early, a_walk_within_a_walk, a_tree_of_dicts, rows_of_integers_and_then_of_floats),
    *(a_base_case_that_is_real, minors, a_deep_copy_of_rows, keys_with_their_own_hash, selections),
    *(averages, a_cache_that_forgets, a_choice_among_labels),
]


@pytest.mark.parametrize("program", PROGRAMS)
def test_it_is_compiled_whole(program):
    check(program, X)


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_it_is_native_in_forward_mode(program):
    check(program, X, mode="forward", backend="native")


def test_a_deep_copy_keeps_rows_that_are_one():
    def shared(x):
        rows = copy.deepcopy([[a * k for k in range(20)] for a in x] * len(x))
        rows[0][1] *= x[1]
        return rows[len(x)][1]

    check(shared, X, whole=False)


def test_a_cached_function_sees_what_the_call_has_changed():
    table = {"scale": 1.0}

    @functools.cache
    def scale(name):
        return table[name]

    def rescaled(x):
        table["scale"] = 3.0
        return scale("scale") * x

    assert s2sad.grad(rescaled)(2.0) == 3.0


def test_a_cached_pair_stays_as_it_was_when_its_table_changes():
    table = {name: float(k) for k, name in enumerate("abcdefghijklmnopqrst")}
    bounds = functools.cache(lambda name: (table[name], 2 * table[name]))
    names = [*table, *table]
    check(lambda x: sum(x * bounds(name)[1] for name in names), 2.0)
    table["b"] = 100.0
    check(lambda x: sum(x * bounds(name)[1] for name in names), 2.0)


def test_keys_that_hash_alike_need_not_be_equal():
    @dataclass
    class Isotope:
        number: int
        mass: int

        def __hash__(self):
            return hash(self.number)

    check(lambda x: sum({Isotope(k % 2, k % 5): x[k % 3] * k for k in range(20)}.values()), X, whole=False)


class Desk:
    def __init__(self):
        self.tickets, self.served, self.notes = itertools.count(5), [], []

    def serve(self, x):
        self.again = itertools.count(next(self.tickets), 2)
        self.served.append(x[0] * next(self.tickets))
        for k in range(len(x)):
            self.notes.append(f"{k} after {next(self.again)}")
        return self.served[-1] * x[1]


@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_counters_go_on_from_where_the_call_left_them(backend):
    plain, ours = Desk(), Desk()
    with compiling():
        for _ in range(2):
            value = plain.serve(np.array(X))
            slopes = s2sad.grad(ours.serve, backend=backend)(np.array(X))
            np.testing.assert_allclose(slopes, [value / X[0], value / X[1], 0])
    assert repr((ours.tickets, ours.again, ours.notes)) == repr((plain.tickets, plain.again, plain.notes))
