"""Tuples whose length or depth is only known as the code runs, and frozen sets."""

import heapq
import itertools
import math
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest

from frontend.faithful import check

X = [0.3, 0.8, 0.55]
ROWS = [(k % 3, math.sin(k)) for k in range(40)]


def columns(x):
    kinds, sizes = zip(*[(k, x[k] * y) for k, y in ROWS if y > 0])
    return sum(x[k] * size for k, size in zip(kinds, sizes))


def transposed(x):
    table = [[v**k for v in x] for k in range(len(x) + 17)]
    return sum(max(column) * sum(column) for column in zip(*table))


def paths(x):
    beam = [(0.0, ())]
    for step in range(20):
        longer = [(score + math.sin(step * x[k]), (*path, k)) for score, path in beam for k in range(len(x))]
        beam = heapq.nlargest(2, longer)
    return beam[0][0] * beam[1][1].count(1)


def states_as_keys(x):
    weights = {(1, 0, 0, 0): 1.0}
    for step in range(len(x)):
        moved = defaultdict(float)
        for state, weight in weights.items():
            moved[state] += weight
            moved[state[1:] + state[:1]] += weight * x[step]
            moved[tuple(s for s in state if s)] += weight**2
        weights = moved
    return weights[0, 0, 1, 0] + weights[(1,)]


def frozen_keys(x):
    springs = defaultdict(float)
    for (a, y), (b, _) in itertools.pairwise(ROWS + ROWS[::-1]):
        springs[frozenset((a, b))] += x[a] * y
    return springs[frozenset((0, 1))] ** 2 + len(springs)


def a_frozen_set_is_not_updated_in_place(x):
    before = after = frozenset(k for k, y in ROWS if y > 0.995)
    after |= {7}
    return x[0] * len(before) + x[1] * len(after)


def _horner(t, first, *rest):
    return first + sum(c * t ** (k + 1) for k, c in enumerate(rest))


def spread_arguments(x):
    head, *tail = [x[k] * y for k, y in ROWS]
    return _horner(x[0], *tail) * head


def _circuit(depth, rng):
    if depth == 0:
        return "resistor", rng.uniform(1, 2)
    if rng.random() < 0.5:
        return "parallel", _circuit(depth - 1, rng), _circuit(depth - 1, rng)
    return "series", *[_circuit(depth - 1, rng) for _ in range(rng.randint(1, 2))]


def _resistance(part, x):
    match part:
        case "resistor", value:
            return value + x[0]
        case "series", *parts:
            return sum(_resistance(each, x) for each in parts) * x[1]
        case _, a, b:
            return 1 / (1 / _resistance(a, x) + x[2] / _resistance(b, x))


CIRCUIT = _circuit(7, random.Random(0))


def a_tree_from_outside(x):
    return _resistance(CIRCUIT, x)


class Node(NamedTuple):
    value: float
    below: "Node | None"
    above: "Node | None"


def _balanced(values):
    middle = len(values) // 2
    return (
        Node(values[middle], _balanced(values[:middle]), _balanced(values[middle + 1 :])) if values else None
    )


def _nested_sines(node):
    return 0.0 if node is None else math.sin(node.value + _nested_sines(node.below) - _nested_sines(node[2]))


def a_tree_that_the_call_makes(x):
    return _nested_sines(_balanced([x[k] * y for k, y in ROWS]))


def a_set_of_points_in_its_order(x):
    points = {(k % 7 - 3, int(40 * y)) for k, y in ROWS} | {(len(x), -1)}
    return sum(math.sin(k * x[0] + i * x[1]) * j for k, (i, j) in enumerate(points))


PROGRAMS = [
    a_set_of_points_in_its_order,
    *(columns, transposed, paths, states_as_keys, frozen_keys, a_frozen_set_is_not_updated_in_place),
    *(spread_arguments, a_tree_from_outside, a_tree_that_the_call_makes),
]


@pytest.mark.parametrize("program", PROGRAMS)
def test_it_is_compiled_whole(program):
    check(program, X)


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_it_is_native_in_forward_mode(program):
    check(program, X, mode="forward", backend="native")


def test_a_tuple_of_unknown_length_does_not_index_as_a_list_would():
    def element(x):
        return np.sum(np.outer(x, x)[tuple(k for k, y in ROWS if y > 0.995)])

    def pair(x):
        return np.sum(np.outer(x, x)[tuple(k for k, y in ROWS[:21] if y > 0.98)])

    check(element, X, whole=False)
    check(pair, X, whole=False)
