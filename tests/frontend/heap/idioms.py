"""More models, each for one of the ways in which Python lets objects be written."""

import dataclasses
import enum
import functools
import itertools
import math
import random
from dataclasses import InitVar, dataclass, field

import numpy as np

from frontend.heap.models import model, point


@dataclass
class Symbol:
    name: str


@dataclass
class Sum:
    a: object
    b: object


def evaluated(tree, p):
    match tree:
        case Symbol("x"):
            return p[0]
        case Symbol():
            return p[1]
        case Sum(a, b):
            return math.tanh(evaluated(a, p) + 0.5 * evaluated(b, p))
        case number:
            return number


@model
def expression_of_numbers_and_objects():
    def grow(depth):
        leaves = [Symbol("x"), Symbol("y"), rng.random()]
        return Sum(grow(depth - 1), grow(depth - 1)) if depth else rng.choice(leaves)

    rng = random.Random(0)
    return (lambda p, tree: evaluated(tree, p)), (point(0.5, -0.7), grow(5))


def volume(branch, p):
    return branch["length"] * p[0] + p[1] * sum(volume(child, p) for child in branch["children"])


@model
def tree_of_dicts():
    def grow(depth):
        return {"length": rng.random(), "children": [grow(depth - 1) for _ in range(min(depth, 2))]}

    rng = random.Random(0)
    return (lambda p, root: volume(root, p)), (point(0.5, 0.7), grow(5))


@dataclass(eq=False)
class Body:
    x: float
    mass: float


class Interval:
    def __init__(self, low, high):
        self.low, self.high, self.mass, self.centre, self.body, self.halves = low, high, 0.0, 0.0, None, None

    def add(self, body):
        if self.mass == 0:
            self.body = body
        else:
            if self.halves is None:
                middle = (self.low + self.high) / 2
                self.halves = [Interval(self.low, middle), Interval(middle, self.high)]
                first, self.body = self.body, None
                self.half_for(first).add(first)
            self.half_for(body).add(body)
        self.centre = (self.centre * self.mass + body.x * body.mass) / (self.mass + body.mass)
        self.mass += body.mass

    def half_for(self, body):
        return self.halves[int(body.x > (self.low + self.high) / 2)]

    def potential(self, body):
        if self.mass == 0 or self.body is body:
            return 0.0
        if self.halves is None or self.high - self.low < 0.5 * abs(self.centre - body.x):
            return self.mass / (abs(self.centre - body.x) + 0.1)
        return sum(half.potential(body) for half in self.halves)


@model
def barnes_and_hut():
    def run(p, n):
        bodies, root = [Body(k * 0.618 % 1 * p[0], p[1] + k % 2) for k in range(1, n)], Interval(0.0, 1.0)
        for body in bodies:
            root.add(body)
        return sum(body.mass * root.potential(body) for body in bodies)

    return run, (point(0.93, 0.7), 20)


@model
def every_pair_of_many():
    def run(p, bodies):
        for a, b in itertools.combinations(bodies, 2):
            push = p[0] * math.tanh(a.x - b.x)
            a.x, b.x = a.x - p[1] * push / a.mass, b.x + push / b.mass
        return sum(body.x**2 for body in bodies[1:]) + bodies[0].x

    return run, (point(0.01, 0.7), [Body(math.sin(k), 1.0 + k) for k in range(30)])


@model
def short_rows_of_objects():
    def run(p, grid):
        for _ in range(2):
            for i, row in enumerate(grid):
                for j, cell in enumerate(row):
                    cell.mass = p[0] * (grid[i - 1][j].x + row[(j + 1) % len(row)].x)
            for row in grid:
                for cell in row:
                    cell.x += p[1] * cell.mass
        return sum(cell.x**2 for row in grid for cell in row)

    return run, (point(0.13, 0.7), [[Body(math.sin(i + j), 0.0) for j in range(10)] for i in range(10)])


class Positive:
    def __set_name__(self, owner, name):
        self.name = f"_{name}"

    def __get__(self, instance, owner=None):
        return getattr(instance, self.name)

    def __set__(self, instance, value):
        if value < 0:
            raise ValueError(self.name)
        setattr(instance, self.name, value)


class Pool:
    volume = Positive()

    def __init__(self):
        self.volume = 1.0

    @functools.cached_property
    def rim(self):
        return 2 * math.pi

    def __call__(self, p, steps):
        self.scratch = p[1]
        for _ in range(steps):
            self.volume = self.volume * p[0] + self.scratch / self.rim
        del self.scratch
        return self.volume


@model
def descriptors_and_deletion():
    return Pool(), (point(0.93, 0.7), 20)


@dataclass
class Material:
    stiffness: float
    scale: InitVar[float] = 1.0
    speed: float = field(init=False)

    def __post_init__(self, scale):
        self.speed = (self.stiffness * scale) ** 0.5


@functools.total_ordering
class Settings:
    def __init__(self, **given):
        self.__dict__.update(given)

    def __eq__(self, other):
        return self.a == other.a

    def __lt__(self, other):
        return self.a < other.a


@model
def fields_by_reflection():
    def run(p):
        settings, material = Settings(a=p[0], b=p[1]), Material(p[0], 2.0)
        larger = max(settings, Settings(a=p[1] ** 2, b=0.0))
        squares = sum(x * x for x in vars(larger).values())
        return squares + dataclasses.asdict(material)["speed"] + dataclasses.astuple(Material(p[1]))[1]

    return run, (point(0.93, 0.7),)


class Health(enum.IntEnum):
    WELL, ILL, IMMUNE = range(3)


class Shift(enum.Enum):
    DAY, NIGHT = 1.0, 3.0

    def other(self):
        return Shift.NIGHT if self is Shift.DAY else Shift.DAY


class Person:
    def __init__(self, k):
        self.health, self.shift, self.load = Health(k % 3), Shift.DAY, 0.1 * k
        self.history, self.place = [], [0.1 * k, 1.0]


@model
def enumerations_as_numbers_and_with_methods():
    def run(p, people):
        totals = np.zeros(len(Health))
        for person in people:
            totals[person.health] += person.load * p[person.health] * person.shift.value
            person.health, person.shift = Health((person.health + 1) % 3), person.shift.other()
        return totals @ totals + sum(shift.value for shift in Shift)

    return run, (point(0.93, 0.7, 2), [Person(k) for k in range(20)])


@model
def lists_within_objects_from_outside():
    def run(p, people):
        for person in people:
            person.place[0] += p[0] * person.place[1]
            person.history.append(person.place[0] ** 2)
        return sum(max(person.history) * p[1] for person in people)

    def make():
        people = [Person(k) for k in range(20)]
        people[3].history = people[5].history
        return people

    return run, (point(0.93, 0.7), make())


class Pump:
    def __init__(self, curve):
        self.curve, self.flow = curve, 0.0


def pumped(p, pumps):
    for _ in range(3):
        for pump in pumps:
            pump.flow += p[1] * pump.curve(pump.flow)
    return sum(pump.flow for pump in pumps) * p[0]


def falling(head, loss):
    return lambda flow: head - loss * flow**2


@model
def closures_from_outside():
    return pumped, (point(0.9, 0.2), [Pump(falling(1.0 + k, 0.01 * k)) for k in range(20)])


@model
def closures_made_in_the_call():
    def run(p, n):
        first = [Pump(falling(p[0], 0.01 * k)) for k in range(n)]
        return pumped(p, first + [Pump(lambda flow, k=k: p[0] * k - flow) for k in range(n)])

    return run, (point(0.9, 0.2), 20)


class Machine:
    def __init__(self):
        self.state, self.x, self.trace = "idle", 0.0, []

    def on_idle(self, p):
        self.x += p[0]
        return "busy" if self.x > 1 else "idle"

    def on_busy(self, p):
        self.x *= p[1]
        return "idle" if self.x < 0.3 else "busy"

    def __call__(self, p, steps):
        for _ in range(steps):
            self.state = getattr(self, f"on_{self.state}")(p)
            self.trace.append(self.state)
        return self.x


@model
def methods_chosen_by_name():
    return Machine(), (point(0.13, 0.7), 30)


@model
def a_label_that_an_array_does_not_take():
    def run(p):
        doubled = 2 * p
        try:
            doubled.name = "doubled"
        except AttributeError:
            doubled = doubled * p
        return doubled.sum()

    return run, (point(0.9, 0.2),)
