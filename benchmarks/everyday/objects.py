"""Objects whose fields change, trees and graphs of them, lists of several classes, `None` and tags."""

import enum
import math
import random
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np


class Catchment:
    """Snow, soil and groundwater stores, with parameters set by name."""

    names = ("melt", "capacity", "shape", "recession")

    def __init__(self, weather, gauged):
        self.weather, self.gauged = weather, gauged
        self.evaluations = 0
        self.best = None

    def set_parameters(self, values):
        for name, value in zip(self.names, values):
            setattr(self, name, value)

    @property
    def wetness(self):
        return min(self.soil / self.capacity, 1.0)

    def day(self, rain, temperature):
        if temperature < 0:
            self.snow += rain
            rain = 0.0
        else:
            melted = min(self.snow, self.melt * temperature)
            self.snow -= melted
            rain += melted
        recharge = rain * self.wetness**self.shape
        self.soil += rain - recharge - 1.2 * self.wetness
        self.ground += recharge
        discharge = self.recession * self.ground
        self.ground -= discharge
        self.flows.append(discharge)

    def __call__(self, values):
        self.evaluations += 1
        self.set_parameters(values)
        self.snow, self.soil, self.ground, self.flows = 0.0, 40.0, 5.0, []
        for rain, temperature in self.weather:
            self.day(rain, temperature)
        errors = [(q - seen) ** 2 for q, seen in zip(self.flows, self.gauged) if seen is not None]
        loss = sum(errors) / len(errors)
        if self.best is None or loss < self.best:
            self.best = loss
        return loss


def catchment(size):
    rng, days = random.Random(0), range(30 * size)
    weather = [(rng.expovariate(0.4), 6 + 10 * math.sin(day / 5) + rng.gauss(0, 2)) for day in days]
    gauged = [None if day % 11 == 3 else rng.uniform(0.5, 2) for day in days]
    return Catchment(weather, gauged), (np.array([2.5, 120.0, 1.8, 0.08]),)


@dataclass
class Pid:
    kp: float
    ki: float
    kd: float
    limits: tuple = (-2.0, 2.0)
    integral: float = 0.0
    previous: float | None = None

    def update(self, error, dt):
        slope = 0.0 if self.previous is None else (error - self.previous) / dt
        self.previous = error
        wanted = self.kp * error + self.ki * self.integral + self.kd * slope
        low, high = self.limits
        output = max(low, min(high, wanted))
        if low < wanted < high:
            self.integral += error * dt
        return output


class Motor:
    __slots__ = ("angle", "speed")

    def __init__(self):
        self.angle = self.speed = 0.0

    def drive(self, volts, dt):
        self.speed += dt * (4 * volts - 0.8 * self.speed - 0.1 * math.tanh(10 * self.speed))
        self.angle += dt * self.speed


def tracking_cost(gains, steps, dt=0.01):
    outer, inner, motor = Pid(*gains[:3]), Pid(*gains[3:], limits=(-5.0, 5.0)), Motor()
    trace = {"error": [], "effort": []}
    for k in range(steps):
        error = (1.0 if k // 300 % 2 == 0 else -0.5) - motor.angle
        volts = inner.update(outer.update(error, dt) - motor.speed, dt)
        motor.drive(volts, dt)
        trace["error"].append(error)
        trace["effort"].append(volts)
    return np.mean(np.square(trace["error"])) + 0.01 * np.mean(np.square(trace["effort"]))


def cascaded_control(size):
    return tracking_cost, (np.array([1.7, 0.2, 0.05, 1.4, 0.5, 0.01]), 20 * size)


class Mode(enum.Enum):
    IDLE = enum.auto()
    CHARGING = enum.auto()
    DISCHARGING = enum.auto()


class Battery:
    def __init__(self):
        self.mode, self.charge, self.wear, self.switches = Mode.IDLE, 0.5, 0.0, 0

    def enter(self, mode):
        if mode is not self.mode:
            self.mode = mode
            self.switches += 1


battery = Battery()
hours_simulated = 0


def arbitrage(design, tariff):
    global hours_simulated
    power, efficiency, ageing = design
    battery.charge, battery.wear, profit = 0.5, 0.0, 0.0
    for hour in tariff:
        hours_simulated += 1
        if hour["band"] == "night":
            battery.enter(Mode.CHARGING)
        elif hour["band"] in ("peak", "critical"):
            battery.enter(Mode.DISCHARGING)
        else:
            battery.enter(Mode.IDLE)
        match battery.mode:
            case Mode.CHARGING:
                moved = power * (1 - battery.wear - battery.charge)
                profit -= hour["price"] * moved / efficiency
            case Mode.DISCHARGING:
                moved = -power * battery.charge
                profit -= hour["price"] * moved * efficiency
            case _:
                moved = -1e-4 * battery.charge
        battery.charge += moved
        battery.wear += ageing * moved**2
    return profit


def global_state(size):
    bands = ["night"] * 7 + ["day"] * 10 + ["peak"] * 3 + ["critical"] + ["day"] * 3
    tariff = [
        {"band": band, "price": len(band) % 5 + math.cos(hour) ** 2} for hour, band in enumerate(bands * size)
    ]
    return arbitrage, (np.array([0.3, 0.93, 2e-3]), tariff)


class Clade:
    def __init__(self, branch, left=None, right=None, base=None):
        self.branch, self.left, self.right, self.base = branch, left, right, base

    def is_tip(self):
        return self.left is None


def conditional_likelihoods(node, rate, bias):
    if node.is_tip():
        return [1.0 if base == node.base else 0.0 for base in "ACGT"], 0.0
    product, log_scale = [1.0] * 4, 0.0
    for child in (node.left, node.right):
        below, scale = conditional_likelihoods(child, rate, bias)
        same = math.exp(-rate * child.branch)
        mixed = bias * (below[1] + below[2]) / 2 + (1 - bias) * (below[0] + below[3]) / 2
        for i in range(4):
            product[i] *= same * below[i] + (1 - same) * mixed
        log_scale += scale
    total = sum(product)
    return [p / total for p in product], log_scale + math.log(total)


def tree_likelihood(theta, root):
    return conditional_likelihoods(root, theta[0], theta[1])[1]


def phylogeny(size):
    rng = random.Random(1)
    clades = [Clade(rng.uniform(0.05, 0.5), base=rng.choice("ACGT")) for _ in range(8 * size)]
    while len(clades) > 1:
        pair = [clades.pop(rng.randrange(len(clades))) for _ in range(2)]
        clades.append(Clade(rng.uniform(0.05, 0.5), *pair))
    return tree_likelihood, (np.array([1.3, 0.42]), clades[0])


@dataclass(eq=False)
class Zone:
    name: str
    capacity: float
    temperature: float = 20.0
    gain: float = 0.0
    walls: list = field(default_factory=list)


@dataclass(eq=False)
class Wall:
    a: Zone
    b: Zone
    area: float
    material: str

    def other(self, zone):
        return self.b if zone is self.a else self.a


class Building:
    def __init__(self, rooms, hours):
        rng = random.Random(2)
        self.hours, self.outside = hours, Zone("outside", math.inf)
        self.zones = [Zone(f"room {k}", rng.uniform(30, 60)) for k in range(rooms)]
        for k, zone in enumerate(self.zones):
            self.connect(zone, self.outside, rng.uniform(1, 2), rng.choice(["brick", "glass"]))
            self.connect(zone, self.zones[k - 1], rng.uniform(1, 2), "plaster")

    def connect(self, a, b, area, material):
        wall = Wall(a, b, area, material)
        a.walls.append(wall)
        b.walls.append(wall)

    def discomfort(self, u_values):
        u = dict(zip(["brick", "glass", "plaster"], u_values))
        for zone in self.zones:
            zone.temperature = 20.0
        total = 0.0
        for hour in range(self.hours):
            self.outside.temperature = 8 + 6 * math.sin(2 * math.pi * hour / 24)
            for zone in self.zones:
                zone.gain = 15.0
                for wall in zone.walls:
                    difference = wall.other(zone).temperature - zone.temperature
                    zone.gain += u[wall.material] * wall.area * difference
            for zone in self.zones:
                zone.temperature += zone.gain / zone.capacity
            total += max(abs(zone.temperature - 21) for zone in self.zones)
        return total


def object_graph(size):
    return Building(10, 2 * size).discomfort, (np.array([0.6, 1.9, 1.1]),)


class Ray(NamedTuple):
    height: float
    angle: float
    power: float = 1.0


class Element(ABC):
    @abstractmethod
    def transfer(self, ray): ...


class Gap(Element):
    def __init__(self, length):
        self.length = length

    def transfer(self, ray):
        return ray._replace(height=ray.height + self.length * math.tan(ray.angle))


class Lens(Element):
    loss = 0.01

    def __init__(self, focus):
        self.focus = focus

    def transfer(self, ray):
        return Ray(ray.height, ray.angle - math.atan(ray.height / self.focus), ray.power * (1 - self.loss))


class Asphere(Lens):
    loss = 0.02

    def __init__(self, focus, conic):
        super().__init__(focus)
        self.conic = conic

    def transfer(self, ray):
        height, angle, power = super().transfer(ray)
        return Ray(height, angle + self.conic * height**3, power)


class Iris(Element):
    def __init__(self, radius):
        self.radius = radius

    def transfer(self, ray):
        return ray if abs(ray.height) < self.radius else None


def spot_size(x, fan):
    bench = [Gap(1.0), Lens(x[0]), Gap(x[1]), Iris(0.41), Asphere(x[2], x[3]), Gap(x[4])]
    arrived = []
    for ray in fan:
        for element in bench:
            ray = element.transfer(ray)
            if ray is None:
                break
        else:
            arrived.append(ray)
    return sum(ray.power * ray.height**2 for ray in arrived) / sum(ray.power for ray in arrived)


def optical_bench(size):
    fan = [Ray(height, 0.02) for height in np.linspace(-0.6, 0.6, 10 * size).tolist()]
    return spot_size, (np.array([5.0, 1.0, 3.0, 0.05, 1.5]), fan)


@dataclass(frozen=True)
class Vec:
    x: float
    y: float

    def __add__(self, other):
        return Vec(self.x + other.x, self.y + other.y)

    def __sub__(self, other):
        return Vec(self.x - other.x, self.y - other.y)

    def __rmul__(self, k):
        return Vec(k * self.x, k * self.y)

    def __abs__(self):
        return math.hypot(self.x, self.y)


@dataclass
class Body:
    mass: float
    position: Vec
    velocity: Vec


def closest_approach(launch, steps):
    probe = Body(1e-6, Vec(1.0, 0.0), Vec(launch[0], launch[1]))
    bodies = [Body(1.0, Vec(0.0, 0.0), Vec(0.0, 0.0)), Body(launch[2], Vec(0.0, 2.0), Vec(-0.7, 0.0)), probe]
    nearest = float("inf")
    for _ in range(steps):
        for body in bodies:
            for other in bodies:
                if other is not body:
                    r = other.position - body.position
                    body.velocity += 0.01 * other.mass / abs(r) ** 3 * r
        for body in bodies:
            body.position += 0.01 * body.velocity
        nearest = min(nearest, abs(probe.position - bodies[1].position))
    return nearest


def vector_class(size):
    return closest_approach, (np.array([0.05, 1.15, 1e-3]), 3 * size)


@dataclass
class Cohort:
    number: float
    weight: float
    age: int = 0


def fishery_yield(policy, years):
    effort, mesh, steepness = policy
    stock, landings = [Cohort(100.0 / (1 + age), 0.2 + 0.3 * age, age) for age in range(6)], 0.0
    for year in range(years):
        for cohort in stock:
            caught = cohort.number * effort / (1 + math.exp(-4 * (cohort.weight - mesh)))
            landings += caught * cohort.weight * 0.999**year
            cohort.number = 0.8 * (cohort.number - caught)
            cohort.weight += 0.2 * (3.0 - cohort.weight)
        spawners = sum(c.number * c.weight for c in stock if c.age >= 2)
        stock = [replace(c, age=c.age + 1) for c in stock if c.age < 9]
        stock.insert(0, Cohort(steepness * spawners / (1 + 0.01 * spawners), weight=0.2))
    return landings


def births_and_deaths(size):
    return fishery_yield, (np.array([0.25, 1.1, 1.6]), 3 * size)


class Tracker:
    def __init__(self, fixes):
        self.fixes = fixes
        self.F, self.H = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[1.0, 0.0]])
        self.x = self.P = None
        self.innovations = []

    def predict(self):
        self.x = self.F @ self.x
        self.P = self.F @ self.P @ self.F.T + self.Q

    def correct(self, z):
        y, s = z - self.H @ self.x, self.H @ self.P @ self.H.T + self.R
        gain = self.P @ self.H.T / s
        self.x += gain @ y
        self.P -= gain @ self.H @ self.P
        self.innovations.append({"residual": y[0], "variance": s[0, 0]})

    def score(self, noise):
        self.Q, self.R = np.diag(noise[:2] ** 2), noise[2] ** 2
        self.x, self.P = np.zeros(2), np.eye(2)
        self.innovations.clear()
        for z in self.fixes:
            self.predict()
            if not np.isnan(z):
                self.correct(z)
        return sum(i["residual"] ** 2 / i["variance"] + np.log(i["variance"]) for i in self.innovations)


def filter_object(size):
    fixes = np.cumsum(np.random.default_rng(3).normal(0.1, 0.3, 4 * size))
    fixes[2::7] = np.nan
    return Tracker(fixes).score, (np.array([0.1, 0.2, 0.4]),)


class Channel:
    def __init__(self, conductance, reversal, midpoint=None):
        self.conductance, self.reversal, self.midpoint = conductance, reversal, midpoint
        self.gate = 1.0 if midpoint is None else 0.0

    def current(self, v, dt):
        if self.midpoint is not None:
            self.gate += dt * (1 / (1 + np.exp((self.midpoint - v) / 6)) - self.gate)
        return self.conductance * self.gate * (self.reversal - v)


class Recorder:
    def __init__(self, every):
        self.every, self.samples = every, []

    def __call__(self, step, cell):
        if step % self.every == 0:
            self.samples.append(cell.v)


class Neuron:
    def __init__(self, **channels):
        self.channels, self.v, self.listeners = channels, -65.0, []

    def run(self, steps, stimulus, dt=0.05):
        for step in range(steps):
            self.v += dt * (stimulus(step * dt) + sum(c.current(self.v, dt) for c in self.channels.values()))
            for listener in self.listeners:
                listener(step, self)


def voltage_misfit(g, steps):
    cell = Neuron(leak=Channel(g[0], -65), sodium=Channel(g[1], 50, -35), potassium=Channel(g[2], -90, -45))
    cell.listeners.append(recorder := Recorder(every=5))
    cell.run(steps, lambda t: g[3] * (1 + math.sin(0.3 * t)))
    return float(np.std(np.array(recorder.samples) + 60))


def observers(size):
    return voltage_misfit, (np.array([0.3, 0.2, 0.6, 2.0]), 15 * size)


PROGRAMS = [
    catchment,
    cascaded_control,
    global_state,
    phylogeny,
    object_graph,
    optical_bench,
    vector_class,
    births_and_deaths,
    filter_object,
    observers,
]
