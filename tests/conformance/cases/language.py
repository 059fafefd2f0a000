"""Python as people write it: containers, closures, classes, comprehensions, side effects."""

import copy
import functools
import itertools
import math
import operator
from collections import defaultdict, deque, namedtuple
from dataclasses import dataclass

import numpy as np

from conformance.case import case

V = np.array([0.3, 1.2, -0.7, 0.5])


@case([0.3, 1.2, -0.7])
def list_argument(xs):
    first, *rest = xs
    return first * sum(x * x for x in rest) + max(xs) * min(xs)


@case({"rate": 0.4, "steps": 3, "name": "decay", "weights": V})
def dict_argument_with_constants(p):
    y = p["weights"]
    for _ in range(p["steps"]):
        y = y * np.exp(-p["rate"] * y)
    return y.sum()


@case(
    [(np.eye(2) + 0.2, np.array([0.1, -0.3])), (np.array([[0.5, -1.0]]), np.array([0.2]))],
    np.array([1.0, 2.0]),
)
def list_of_layers(layers, x):
    for w, b in layers:
        x = np.tanh(w @ x + b)
    return x[0]


Point = namedtuple("Point", "x y")


@case(Point(0.6, -1.1))
def named_tuple(p):
    q = Point(p.y * p.x, p[0])._replace(y=p.y**2)
    return q.x * q.y


@dataclass
class Spring:
    stiffness: float
    rest: np.ndarray

    @property
    def period(self):
        return 2 * math.pi / math.sqrt(self.stiffness)

    def energy(self, q):
        return 0.5 * self.stiffness * np.sum((q - self.rest) ** 2)


@case(Spring(2.0, np.array([0.1, 0.2])), np.array([1.0, -0.5]), wrt=(0, 1))
def dataclass_with_method_and_property(spring, q):
    return spring.energy(q) * spring.period


class Body:
    def __init__(self, position):
        self.position = position
        self.speed = 0.0

    def force(self):
        return -self.position

    def advance(self, dt):
        self.speed += dt * self.force()
        self.position += dt * self.speed


class DampedBody(Body):
    def __init__(self, position, damping):
        super().__init__(position)
        self.damping = damping

    def force(self):
        return super().force() - self.damping * self.speed


@case(V)
def objects_with_state_and_inheritance(x):
    bodies = [Body(x[0]), DampedBody(x[1], x[2] ** 2)]
    for _ in range(4):
        for body in bodies:
            body.advance(0.2)
    return bodies[0].position * bodies[1].speed


class Vector:
    __slots__ = ("x", "y")

    def __init__(self, x, y):
        self.x, self.y = x, y

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, k):
        return Vector(k * self.x, k * self.y)

    def __abs__(self):
        return math.hypot(self.x, self.y)


@case(0.3, 1.2, wrt=(0, 1))
def overloaded_operators(a, b):
    return abs(a * Vector(a, b) + Vector(1.0, a * b))


def rk4(f, y, dt, *args):
    k1 = f(y, *args)
    k2 = f(y + dt / 2 * k1, *args)
    k3 = f(y + dt / 2 * k2, *args)
    k4 = f(y + dt * k3, *args)
    return y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


@case(np.array([1.1, 0.4, 0.1, 0.4]))
def closure_passed_to_an_integrator(p):
    def predator_prey(y, harvest):
        prey, predator = y
        return np.array(
            [p[0] * prey - p[1] * prey * predator - harvest, p[2] * prey * predator - p[3] * predator]
        )

    path = [np.array([2.0, 1.0])]
    for _ in range(5):
        path.append(rk4(predator_prey, path[-1], 0.1, 0.05))
    return np.sum(np.array(path) ** 2)


@case(V)
def nonlocal_accumulator(x):
    total = 1.0

    def absorb(v):
        nonlocal total
        total = total * v + 1.0

    for v in x:
        absorb(v)
    return total


def scaled_by(k):
    return lambda v: k * v


@case(V)
def functions_as_values(x):
    steps = [math.sin, scaled_by(x[1]), functools.partial(pow, exp=3), np.exp]
    return functools.reduce(lambda v, f: f(v), steps, x[0]) + functools.reduce(operator.mul, x)


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return sum((-1) ** j * rows[0][j] * determinant(minor) for j, minor in enumerate(minors))


@case([[2.0, 0.3, -1.0], [0.5, 1.5, 0.2], [0.1, -0.4, 1.1]])
def recursion_over_nested_lists(rows):
    return determinant(rows)


@case(V)
def comprehensions(x):
    table = {i: v**2 for i, v in enumerate(x) if v > 0}
    pairs = [a * b for a, b in zip(x, reversed(x)) for _ in range(2)]
    return sum(k * v for k, v in table.items()) + math.fsum(pairs) + math.prod(table.values())


@case(V)
def list_methods(x):
    items = list(x)
    items.insert(1, x[0] * x[1])
    items.extend([x[2] ** 2])
    items += [math.sin(x[3])]
    del items[0]
    items.sort(key=abs)
    items[1:3] = [items[2] * items[0]]
    return sum(i * v for i, v in enumerate(sorted(items, reverse=True), start=1))


@case(V)
def standard_library_containers(x):
    sums, window = defaultdict(float), deque(maxlen=2)
    for i, j in itertools.combinations(range(len(x)), 2):
        window.append(x[i] * x[j])
        sums[(i + j) % 2] += window[0] * window[-1]
    return sums[0] * sums[1] + sum(a * b for a, b in itertools.pairwise(x))


@case(V)
def deep_copy_is_independent(x):
    state = {"levels": [x * x]}
    saved = copy.deepcopy(state)
    state["levels"][0] *= x
    return state["levels"][0] @ saved["levels"][0]


def iterates(x):
    while True:
        x = math.cos(x) * x
        yield x


@case(0.9)
def generator_function(x):
    total = 0.0
    for n, v in enumerate(iterates(x)):
        if n == 4:
            break
        total += v * v
    return total


@case(V, "huber")
def match_statement(x, kind):
    match kind:
        case "squared":
            return np.sum(x**2)
        case "huber" | "robust":
            return np.sum(np.where(np.abs(x) < 0.6, 0.5 * x**2, 0.6 * (np.abs(x) - 0.3)))
        case _:
            raise ValueError(f"unknown loss {kind!r}")


@case(V)
def everyday_boilerplate(x: np.ndarray, /, *, verbose: bool = False, floor: float | None = None) -> float:
    """A docstring, annotations, checks, an import, a context manager and a message."""
    from numpy import log1p

    x = np.asarray(x, dtype=float)
    assert x.ndim == 1, "a vector, please"
    if not isinstance(x, np.ndarray) or np.any(np.isnan(x)):
        raise ValueError("bad input")
    with np.errstate(divide="ignore"):
        total: float = log1p(x**2).sum()
    if verbose:
        print(f"total = {total:.3f}")
    return float(total if floor is None else max(total, floor))


def doubled(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return 2.0 * function(*args, **kwargs)

    return wrapper


@case(0.7)
@doubled
def decorator_changes_the_result(x):
    return math.sin(x) ** 2


@case(0.7)
def variable_changes_type(x):
    y = x
    for n in (2, 3):
        y = y * np.arange(1, n + 1) if np.isscalar(y) else np.outer(y, np.ones(n) * x)
    return np.sum(y**2)


@case(np.arange(6.0).reshape(2, 3) / 5)
def reshape_is_a_view_or_a_copy(m):
    a = np.exp(m)
    view, duplicate = a.reshape(-1), a.T.reshape(-1)
    view[1] *= view[2]
    duplicate[1] *= duplicate[2]
    return np.sum(a * a) + np.sum(duplicate**3)


@case(V)
def same_array_twice_in_a_call(x):
    def scale_then_read(a, b):
        a *= b[0]
        return a @ b

    y = np.sin(x)
    return scale_then_read(y, y)


@case(V)
def index_array_shuffled_after_use(x):
    rng, order, total = np.random.default_rng(3), np.arange(4), 0.0
    for _ in range(3):
        total += np.sum(x[order] ** 2 * np.arange(4))
        rng.shuffle(order)
    return total


@case(0.4, 1.3, wrt=(0, 1))
def unicode_names(α, δx):
    return α**2 * math.exp(-α * δx)
