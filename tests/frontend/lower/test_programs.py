"""Programs that must lower whole, and then do what Python does, whatever their sizes and paths."""

import dataclasses
import functools
import itertools
import logging
import math
import operator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from frontend.lowered import check, lowered, run

V = np.array([0.3, 1.2, -0.7, 0.5])
M = np.arange(6.0).reshape(2, 3) / 5
VECTORS = [(V,), (-V,), (V[:1],), (np.cos(np.arange(9.0)),), (V[:0],)]
PROGRAMS = []


def program(*calls):
    def register(function):
        PROGRAMS.append(pytest.param(function, calls or VECTORS, id=function.__name__))
        return function

    return register


@program()
def jumps_out_of_nested_loops(x):
    total = 0
    for i in range(len(x)):
        j = 0
        while j < i:
            j += 1
            if x[j] < 0:
                if total > 1:
                    return -total
                continue
            if x[j] > 1:
                break
            total += x[i] * x[j]
        else:
            total += 1
    return total


@program()
def loop_variable_may_be_unbound(x):
    for v in x:
        if v < 0:
            last = v
    return last * v


@program()
def starts_as_none(x):
    best = previous = None
    for v in x:
        if previous is not None and (best is None or v - previous > best):
            best = v - previous
        previous = v
    return 0.0 if best is None else np.sin(best)


@program((2.0,), (50.0,), (-1.0,))
def endless_loop(x):
    root, steps = x, 0
    while True:
        steps += 1
        if steps > 30:
            raise ValueError(f"no root of {x:.2f} in {steps} steps")
        root = 0.5 * (root + x / root) + (x < 0)
        if abs(root * root - x) < 1e-9:
            return root, steps


@program((M,), (M.T,))
def sum_starts_as_a_number(m):
    total = 0.0
    for row in m:
        total += row * row
    return np.sum(total)


@program()
def iterators(x):
    total = sum(a * b for a, b in zip(x, x[1:])) + sum(k * v for k, v in enumerate(reversed(x), 2))
    for k, i in enumerate(reversed(range(1, len(x), 2))):
        total += k * x[i]
    for a, b in zip((1.0, 2.0, 3.0), x):
        total += a * b
    for k, v in enumerate(map(math.sin, (v for v in x if v > 0))):
        total += k * v
    return total + sum(b - a * a for a, b in itertools.pairwise(x)) + sum(itertools.chain(x, (1.0, 2.0)))


@program((M,), (M.T,))
def index_iterators(m):
    total = sum(m[index] * index[1] for index in np.ndindex(m.shape))
    for i, j in itertools.product(range(len(m)), range(m.shape[1])):
        if m[i, j] > 0.7:
            break
        total += m[i, j] * i
    for (i, j), v in np.ndenumerate(m):
        total += v * (i - j)
    return total + sum(m[i, 0] * m[j, 1] for i, j in itertools.combinations(range(len(m)), 2))


@program()
def reductions_of_generators(x):
    found = any(v > 1 for v in x), all(v > -0.5 for v in x), max((v for v in x), key=abs, default=9.0)
    return found, min(x), functools.reduce(operator.mul, x), math.prod(v + 1 for v in x)


@program()
def lists_that_grow(x):
    squares, rows = [v * v for v in x if v > 0], [(0, 1.0)]
    for k, v in enumerate(x):
        rows.append((k, v * rows[-1][1]))
    table = np.array([[k, v] for k, v in rows])
    return sum(squares[1:] + [2.0]), len(squares), table, np.array(rows), rows.pop()


@program((V, 3), (V[:2], 0), (V, 6))
def lists_written_in_loops(x, steps):
    old, new = [v for v in x], [0] * len(x)
    for _ in range(steps):
        for i in range(len(x)):
            new[i] = math.cos(old[i - 1]) + old[i]
        old, new = new, old
    return np.array(old)


@program(([0.5, 2.0], 0.3), ([1.0, -1.0, 4.0, 0.25], 2.0))
def list_of_numbers_of_any_length(coefficients, t):
    total = coefficients[0] + np.dot(coefficients, coefficients)
    for k in range(len(coefficients)):
        total += coefficients[k] * t**k
    return total + sum(c * c for c in coefficients)


TABLEAU = ((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0))


@program((V, 2), (V[:2], 5))
def tableau_of_tuples(y, steps):
    for _ in range(steps):
        stages = []
        for s in range(4):
            stages.append(np.sin(y + 0.1 * sum(a * stages[j] for j, a in enumerate(TABLEAU[s]))))
        y = y + 0.1 / 6 * (stages[0] + 2 * stages[1] + 2 * stages[2] + stages[3])
    return y


@program(([M, M.T, M], V[:3]))
def layers_by_position(weights, x):
    for k in range(len(weights)):
        x = np.tanh(weights[k] @ x)
    return x


@program((V, 5), (V[:2], 1))
def buffers_chosen_by_parity(x, steps):
    buffers = (x.copy(), np.zeros_like(x))
    for step in range(steps):
        buffers[(step + 1) % 2][:] = np.cos(buffers[step % 2])
    return buffers[steps % 2]


class State(NamedTuple):
    q: float
    v: float = 0.0

    def energy(self):
        return self.q**2 + self.v**2


@dataclasses.dataclass(frozen=True)
class Particle:
    position: np.ndarray
    mass: float = 2.0
    tags: tuple = dataclasses.field(default_factory=tuple)


@program((State(1.0), Particle(V), 4), (State(0.5, 2.0), Particle(V[:2], 3.0), 0))
def records_remade_each_step(state, particle, steps):
    for _ in range(steps):
        state = state._replace(v=state.v - 0.1 * state.q)
        state = State(state.q + 0.1 * state.v, v=state[1])
        particle = dataclasses.replace(particle, position=particle.position * state.q / particle.mass)
    return state, state.energy(), Particle(particle.position)


class Filter:
    gain = 0.5

    def __init__(self):
        self.__level, self.seen = 0, SimpleNamespace(count=0)

    def __call__(self, v):
        if v > 0:
            self.seen.count += 1
        self.__level += self.gain * (v - self.level)

    @property
    def level(self):
        return self.__level

    @classmethod
    def pair(cls):
        return {"fast": cls(), "slow": cls()}


@program()
def objects_with_state(x):
    filters = Filter.pair()
    filters["slow"].gain = 0.1
    for v in x:
        for each in filters.values():
            each(v)
    return {name: [each.level, each.seen.count] for name, each in filters.items()}


@program()
def one_object_becomes_two(x):
    first = second = {"v": 1.0}
    for v in x:
        second = {"v": second["v"] * v}
    return first["v"], second["v"]


@program((0.5,), (-0.5,))
def object_made_in_either_branch(x):
    state = [x, 1.0] if x > 0 else [2.0, x * x]
    state[1] += x
    return state


@program((V, 1), (V, 3))
def negative_powers_of_integers(x, n):
    return sum(2**-k * 3**k * (k + 1) ** -1 * x[k] for k in range(n))


@program((M, 0.5))
def ufuncs_with_destinations(m, c):
    out = np.ones_like(m)
    np.divide(c, m, out=out, where=m != 0)
    np.multiply(out, m + 1, out)
    out[[0, 0, 1], [1, 1, 2]] += 1
    out[out > 2] *= [c]
    m **= 2
    return out


def _bump(a):
    a[0] += 10.0
    return 1.0


@program((V,))
def element_is_read_before_the_right_side(x):
    x[0] += _bump(x)
    return x


@program((np.arange(3),))
def integer_elements_truncate(counts):
    counts[1] += 0.75
    return counts


@program((V, 2), (V, 1), (V, 7))
def match_on_a_number(x, order):
    match order:
        case 1 | 3:
            scale = 1.0
        case n if n > 5:
            scale = 1 / n
        case _:
            scale = x[0]
    return scale * x


@program((V, 3))
def random_draws(x, seed):
    rng = np.random.default_rng(seed)
    return x * rng.normal(size=len(x)) + rng.uniform(-1, 1) + rng.integers(0, 9, size=4) * rng.random(4)


def _trajectory(x, bound):
    yield 1.0
    yield from x
    state = 0.5
    while state < bound:
        state = state * 1.5
        yield state


@program((V, 4.0), (V[:1], 0.0), (-V, 99.0), (V[2:], 1e9))
def generator_function(x, bound):
    total = sum(_trajectory(x, bound))
    for k, v in enumerate(_trajectory(x, bound)):
        if v < -1:
            return total
        if k == 9:
            break
        total += k * v
    return -total


@program((3.0,), (0.0,))
def counts_until_it_returns(x):
    for k in itertools.count(1):
        if k * k > x:
            return x / k


@program()
def none_is_only_used_after_the_first_trip(x):
    previous, total = None, 0.0
    for k, v in enumerate(x):
        if k > 0 or v < 0:
            total += v * previous + np.sin(previous)
        previous = v
    return total


@program()
def table_as_a_list_of_lists(x):
    table = [[0] * (len(x) + 1) for _ in range(len(x) + 1)]
    last = table[-1]
    for i in range(len(x)):
        for j in range(len(x)):
            table[i + 1][j + 1] = table[i][j] + x[i] * x[j]
    return last[-1], np.array(table)


@program((V, 2), (np.cos(np.arange(8.0)), 2))
def recursion_to_a_given_depth(u, level):
    if level == 0:
        return 0.5 * u
    return u + np.repeat(recursion_to_a_given_depth(u[::2], level - 1), 2)


@program((V,), (-3 * V,))
def array_as_arguments_and_built_in_arithmetic(x):
    first, *rest = x
    return math.hypot(*rest), divmod(first, 0.25), round(first), round(first, 1), complex(first, rest[0])


def _integrate(f, n):
    return sum(f(k / n) for k in range(n)) / n


@program((0.5, 3), (0.1, 5))
def function_within_itself(a, n):
    return _integrate(lambda x: _integrate(lambda y, b=2: math.exp(a * x * y) * b, n), n)


@pytest.mark.parametrize(("function", "calls"), PROGRAMS)
def test_program_does_as_python_does(function, calls):
    check(function, *calls)


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (operator.mul, (V, 2.0)),
        (operator.iadd, (V, V)),
        (operator.itruediv, (V, 2)),
        (operator.getitem, (M, (slice(0, 1), None, np.array([2, 0])))),
        (operator.setitem, (M, (..., 1), 5.0)),
        (np.sum, (M, 1)),
        (np.ndarray.mean, (M, 0)),
        (np.concatenate, ([V, V],)),
        (np.add.at, (V, [0, 0], 1.0)),
        (M.dot, (V[:3],)),
        (functools.partial(np.clip, a_min=0.0, a_max=1.0), (V,)),
    ],
)
def test_single_call_is_a_kernel(function, args):
    check(function, args)


def test_effects_happen_when_the_code_runs(capsys, caplog):
    logger = logging.getLogger("lowered")

    def noisy(x):
        for v in x[:2]:
            print(f"{v:.1f}", "%d" % len(x), sep="|")  # noqa: UP031
        logger.warning("first is %s", x[0])
        return x[0]

    made = lowered(noisy, V)
    assert not capsys.readouterr().out
    run(made, noisy, V)
    assert capsys.readouterr().out == "0.3|4\n1.2|4\n"
    assert caplog.messages == ["first is 0.3"]
