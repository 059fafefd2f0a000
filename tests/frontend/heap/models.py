"""Models made of objects. Each entry of `MODELS` gives a fresh function and its arguments."""

import copy
import enum
import logging
import math
import types
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

MODELS = {}


def model(make):
    MODELS[make.__name__] = make
    return make


def point(*numbers):
    return np.array(numbers, float)


class Agent:
    def __init__(self, economy, wealth):
        self.economy, self.wealth, self.state, self.partner = economy, wealth, "saving", None

    def step(self):
        if self.state == "saving":
            self.wealth *= 1 + self.economy.rate
            if self.wealth > 1.5:
                self.state = "spending"
        else:
            gift = self.economy.share * self.wealth
            self.wealth -= gift
            if self.partner is not None:
                self.partner.wealth += gift
            if self.wealth < 0.8:
                self.state = "saving"


class Economy:
    def __init__(self, size):
        self.ticks = 0
        self.agents = [Agent(self, 1 + 0.37 * math.sin(k)) for k in range(size)]
        for k in range(0, size, 2):
            self.agents[k].partner = self.agents[(7 * k + 1) % size]

    def run(self, policy):
        self.rate, self.share = policy
        for _ in range(12):
            for agent in self.agents:
                agent.step()
            self.ticks += 1
        return sum(math.log(agent.wealth) for agent in self.agents)


@model
def agents_from_outside():
    return Economy(20).run, (point(0.05, 0.1),)


@model
def agents_made_in_the_call():
    return (lambda policy, size: Economy(size).run(policy)), (point(0.05, 0.1), 20)


@model
def agents_copied_from_a_template():
    template = Economy(20)
    return (lambda policy: copy.deepcopy(template).run(policy)), (point(0.05, 0.1),)


@model
def agents_that_are_born_and_outlive_the_call():
    def run(policy, economy):
        for k in range(20):
            parent = economy.agents[k]
            if parent.wealth > 1.2:
                child = Agent(economy, parent.wealth * policy[1])
                child.partner, parent.partner = parent, child
                economy.agents.append(child)
        return economy.run(policy)

    return run, (point(0.05, 0.1), Economy(20))


class Particle:
    __slots__ = ("mass", "v", "x")

    def __init__(self, k):
        self.x, self.v, self.mass = np.array([math.sin(k), 1.0]), np.array([0.1, k % 3]), 1.0 + k % 2

    @property
    def energy(self):
        return 0.5 * self.mass * (self.v @ self.v)


def gas(p, particles):
    for _ in range(5):
        for each in particles:
            each.v -= 0.01 * p[0] * each.x / each.mass
            each.x += 0.01 * p[1] * each.v
    return sum(each.energy for each in particles)


@model
def arrays_of_particles_from_outside():
    particles = [Particle(k) for k in range(18)]
    return (lambda p: gas(p, particles)), (point(1, 2),)


@model
def arrays_of_particles_made_in_the_call():
    return (lambda p, n: gas(p, [Particle(k) for k in range(n)])), (point(1, 2), 18)


class Link:
    def __init__(self, value, following=None):
        self.value, self.next = value, following


def along(p, link):
    total = 0.0
    while link is not None:
        total, link = total * p[0] + math.sin(link.value * p[1]), link.next
    return total


@model
def linked_list_passed_in():
    head = None
    for k in range(40):
        head = Link(0.1 * k, head)
    return along, (point(0.9, 2), head)


@model
def linked_list_made_and_reversed():
    def run(p, n):
        head = previous = None
        for k in range(n):
            head = Link(p[0] * k, head)
        while head:
            head.next, previous, head = previous, head, head.next
        return along(p, previous)

    return run, (point(0.9, 2), 20)


class Node:
    def __init__(self, key, load):
        self.key, self.load, self.left, self.right = key, load, None, None

    def insert(self, key, load):
        self.load += 0.1 * load
        side = self.left if key < self.key else self.right
        if side is not None:
            side.insert(key, 0.9 * load)
        elif key < self.key:
            self.left = Node(key, load)
        else:
            self.right = Node(key, load)

    def total(self):
        return math.tanh(self.load) + sum(side.total() for side in (self.left, self.right) if side)


def fill(p, root, n):
    for k in range(n):
        root.insert(k * 0.618 % 1, p[0] + p[1] * k)
    return root.total()


@model
def search_tree_made_in_the_call():
    return (lambda p, n: fill(p, Node(0.5, p[0]), n)), (point(0.3, 0.02), 15)


@model
def search_tree_that_outlives_the_call():
    return fill, (point(0.3, 0.02), Node(0.5, 1.0), 15)


class Net:
    def __init__(self):
        self.volts = self.inflow = 0.0


class Component:
    def __init__(self, a, b):
        self.a, self.b = a, b

    def stamp(self, p):
        current = self.current(self.a.volts - self.b.volts, p)
        self.a.inflow -= current
        self.b.inflow += current


class Resistor(Component):
    def __init__(self, a, b, ohms):
        super().__init__(a, b)
        self.ohms = ohms

    def current(self, volts, p):
        return volts / (self.ohms * p[0])


class Coil(Component):
    flux = 0.0

    def current(self, volts, p):
        self.flux += 0.05 * volts
        return self.flux / 2


class Diode(Component):
    saturation = 0.01

    def current(self, volts, p):
        return self.saturation * (math.exp(volts * p[1]) - 1)


def ladder(size):
    nets, parts = [Net() for _ in range(size)], []
    for k in range(size - 1):
        parts.append(Resistor(nets[k], nets[k + 1], 1 + k % 3))
        parts.append(Coil(nets[k], nets[0]) if k % 2 else Diode(nets[k + 1], nets[k]))
    return nets, parts


def transient(p, nets, parts):
    for step in range(8):
        nets[1].volts = math.sin(0.3 * step)
        for part in parts:
            part.stamp(p)
        for net in nets:
            net.volts, net.inflow = net.volts + 0.05 * net.inflow, 0.0
    return sum(net.volts**2 for net in nets) + sum(x.flux for x in parts if isinstance(x, Coil))


@model
def circuit_passed_in():
    return transient, (point(1, 2), *ladder(18))


@model
def circuit_made_in_the_call():
    return (lambda p, size: transient(p, *ladder(size))), (point(1, 2), 18)


@model
def classes_chosen_by_name():
    def run(p, kinds):
        a, b = Net(), Net()
        a.volts = p[1]
        return sum(
            {"coil": Coil, "diode": Diode}[kind](a, b).current(0.1 * k, p) for k, kind in enumerate(kinds)
        )

    return run, (point(1, 0.5), ["coil", "diode", "diode"] * 8)


class Phase(enum.Enum):
    GROWING = 1
    COPYING = 2
    DIVIDING = 3


@dataclass
class Cell:
    size: float
    phase: Phase = Phase.GROWING
    parent: "Cell | None" = None


@model
def colony():
    def run(p, steps):
        cells = [Cell(1.0)]
        for _ in range(steps):
            born = []
            for cell in cells:
                cell.size += p[0] * cell.phase.value / (1 + 0.1 * len(cells))
                if cell.phase is Phase.GROWING and cell.size > 1.4:
                    cell.phase = Phase.COPYING
                elif cell.phase == Phase.COPYING and cell.size > 1.9:
                    cell.phase = Phase.DIVIDING
                elif cell.phase is Phase.DIVIDING:
                    born.append(Cell(cell.size * p[1], parent=cell))
                    cell.size, cell.phase = cell.size * (1 - p[1]), Phase.GROWING
            cells.extend(born)
        return sum(cell.size * (cell.parent.size if cell.parent else 1) for cell in cells)

    return run, (point(0.171, 0.47), 25)


class Thermostat:
    def __init__(self):
        self.mode, self.temperature, self.log = self.heat, 15.0, []

    def heat(self, p):
        self.temperature += p[0]
        if self.temperature > 21:
            self.mode = self.cool

    def cool(self, p):
        self.temperature -= p[1] * (self.temperature - 10)
        if self.temperature < 19:
            self.mode = self.heat

    def run(self, p, steps):
        for _ in range(steps):
            self.mode(p)
            self.log.append(self.temperature)
        return self.temperature


@model
def methods_as_states():
    return Thermostat().run, (point(0.37, 0.05), 43)


@model
def captured_variables():
    calls, best, trace = 0, None, []

    def objective(p):
        nonlocal calls, best
        calls += 1
        value = float(np.sum(p**2)) / calls
        if best is None or value < best[0]:
            best = value, p.copy()
        trace.append((calls, value, "ok"))
        return value

    return objective, (point(1, 2),)


def oscillate(p, rows):
    for _ in range(5):
        for row in rows:
            row["v"] -= p[0] * row["x"]
            row["x"] += p[1] * row["v"]
    return sum(row["x"] ** 2 for row in rows if row.get("kind") != "ghost")


@model
def dicts_as_rows_from_outside():
    rows = [{"x": 0.1 * k, "v": 0.0, "kind": "real" if k % 5 else "ghost"} for k in range(20)]
    return oscillate, (point(0.1, 0.2), rows)


@model
def dicts_as_rows_made_in_the_call():
    return (lambda p, n: oscillate(p, [{"x": 0.1 * k, "v": 0.0} for k in range(n)])), (point(0.1, 0.2), 20)


class Vector:
    def __init__(self, x, y):
        self.x, self.y = x, y

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __sub__(self, other):
        return self + other * -1

    def __mul__(self, factor):
        return Vector(self.x * factor, self.y * factor)

    def __iadd__(self, other):
        self.x += other.x
        self.y += other.y
        return self

    def __abs__(self):
        return math.sqrt(self.x**2 + self.y**2)


class Bird:
    def __init__(self, k):
        self.place, self.velocity = Vector(math.cos(k), math.sin(2 * k)), Vector(0.0, 0.1)


def flock(p, birds):
    for _ in range(2):
        for bird in birds:
            pull = Vector(0.0, 0.0)
            for other in birds:
                if other != bird:
                    gap = other.place - bird.place
                    pull += gap * (p[0] / (0.1 + abs(gap)))
            bird.velocity = bird.velocity * p[1] + pull * 0.01
        for bird in birds:
            bird.place += bird.velocity
    return abs(max(birds, key=lambda bird: abs(bird.place)).velocity)


@model
def operators_on_objects_from_outside():
    return flock, (point(0.1, 0.9), [Bird(k) for k in range(17)])


@model
def operators_on_objects_made_in_the_call():
    return (lambda p, n: flock(p, [Bird(k) for k in range(n)])), (point(0.1, 0.9), 17)


@dataclass
class Tank:
    level: float
    limits: list
    gains: np.ndarray


@model
def snapshots_by_copying():
    first = Tank(1.0, [0.0, 3.0], point(1, 2))

    def run(p, steps):
        tank, history = copy.deepcopy(first), []
        for _ in range(steps):
            tank.level = min(tank.level + p[0] - p[1] * tank.level, tank.limits[1])
            tank.gains *= 0.99
            history.append(copy.copy(tank))
        return sum(each.level * each.gains[0] for each in history)

    return run, (point(0.1, 0.2), 20)


@dataclass(order=True)
class Bid:
    price: float
    size: float = field(compare=False)


@model
def ordered_dataclasses():
    def run(p, n):
        bids = [Bid(math.sin(k) * p[0], p[1] * k) for k in range(n)]
        return min(bids).size * max(bids).price + (bids[0] == Bid(0.0, 5.0)) + (bids[1] >= bids[2])

    return run, (point(1, 2), 20)


class Filter:
    def __init__(self):
        self.taps, self.next, self.settings = [0.0] * 8, 0, {"gain": 2.0, "runs": 0}

    def __call__(self, p, steps):
        self.settings["runs"] += 1
        total = 0
        for step in range(steps):
            if not hasattr(self, "started"):
                self.started = step
            self.taps[self.next] = math.sin(step * p[0])
            self.next = (self.next + 1) % len(self.taps)
            total += self.settings["gain"] * sum(self.taps) ** 2 * p[1]
        self.total = total
        return total


@model
def ring_buffer_and_new_attributes():
    return Filter(), (point(0.3, 2), 21)


class Event(NamedTuple):
    time: float
    kind: str
    patient: str
    amount: float | None


@model
def long_table_of_tuples():
    def run(p, events):
        level, last, before = 0.0, None, 0.0
        for event in events:
            level, before = level * math.exp(-p[0] * (event.time - before)), event.time
            if event.kind == "dose" and event.patient != last:
                level += (event.amount or 1.0) * p[1]
            elif event.kind.startswith("fl"):
                level *= 0.5
            last = event.patient
        return level

    kinds = ["dose", "flush", "look"]
    events = [Event(0.1 * k, kinds[k % 3], f"p{k // 4}", None if k % 2 else 1.5) for k in range(100)]
    return run, (point(0.3, 2), events)


def leaky(x):
    return np.maximum(x, 0.1 * x)


class Layer:
    def __init__(self, k):
        self.weights, self.activation = np.cos(np.arange(9.0).reshape(3, 3) * k), (np.tanh, leaky)[k % 2]

    def __call__(self, x):
        self.output = self.activation(self.weights @ x)
        return self.output


@model
def layers_that_keep_their_outputs():
    def run(x, layers):
        for layer in layers:
            x = layer(x)
        return x @ x

    return run, (point(0.3, 2, 1), [Layer(k + 1) for k in range(17)])


@model
def graph_with_cycles():
    def run(p, nodes):
        for _ in range(3):
            for node in nodes:
                node.new = node.u + p[0] * sum(w * math.tanh(p[1] * (x.u - node.u)) for x, w in node.edges)
            for node in nodes:
                node.u = node.new
        return sum(node.u**2 for node in nodes)

    nodes = [types.SimpleNamespace(u=math.sin(k)) for k in range(20)]
    for k, node in enumerate(nodes):
        node.edges = [(nodes[(3 * k + j) % 20], 1 / (1 + j)) for j in range(k % 4)]
    return run, (point(0.1, 2), nodes)


class Wanderer:
    def __init__(self):
        self.random, self.x, self.lowest = np.random.default_rng(0), 0, math.inf

    def __call__(self, p, steps):
        for _ in range(steps):
            self.x += p[1] * self.random.normal() - p[0] * self.x
            if self.x > 1e6:
                logging.warning("It has wandered off.")
        self.lowest = min(self.lowest, self.x)
        return self.x


@model
def state_with_a_generator():
    return Wanderer(), (point(0.1, 2), 20)


class Rod:
    def __init__(self):
        self.u, self.new = np.linspace(0, 1, 6) ** 2, np.zeros(6)
        self.inside, self.frames = self.u[1:-1], []

    def __call__(self, p, steps):
        self.rates = p
        for step in range(steps):
            self.new[1:-1] = self.u[1:-1] + p[0] * np.diff(self.u, 2) + p[1]
            self.u, self.new = self.new, self.u
            if step % 2 == 0:
                self.frames.append({"step": step, "u": self.u.copy()})
        self.middle = self.u[2:4]
        return self.u @ self.u


@model
def buffers_that_change_places():
    return Rod(), (point(0.2, 0.01), 5)
