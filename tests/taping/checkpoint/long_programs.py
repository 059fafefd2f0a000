"""Loops that only the dispatcher can follow. Each takes `(x, n, over)`, and `over` may mark the iterable."""

import collections
import dataclasses
import functools
import io
import itertools
import logging
import math
import random
import sys
import time

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats

log = logging.getLogger("simulation")
PROGRAMS = []
LEVEL = 0.0


def program(f):
    PROGRAMS.append(f)
    return f


def dispatch():
    """The front end declines this, and with it every loop that calls it."""
    sys._getframe()


class Rod:
    def __init__(self, x):
        self.u, self.k, self.t, self.peaks = np.sin(x), x, 0.0, []

    def step(self):
        dispatch()
        self.u[1:-1] += 0.2 * self.k[1:-1] * (self.u[2:] + self.u[:-2] - 2 * self.u[1:-1] ** 2)
        self.t += 0.1
        self.peaks.append(self.u[2] * self.t)

    def times(self, n):
        for i in range(n):
            yield 0.1 * i


@dataclasses.dataclass(slots=True)
class Particle:
    q: float
    p: float


@program
def dict_with_changing_keys(x, n, over):
    state = {"u": np.sin(x)}
    for i in over(range(n)):
        state[f"e{i % 3}"] = state.pop(f"e{(i + 1) % 3}", 0.5) * x[1] + state["u"][0]
        state["u"] = np.cos(state["u"] * x) + 0.1 * state[f"e{i % 3}"]
    return sum(np.sum(value**2) for value in state.values())


@program
def object_with_history(x, n, over):
    rod = Rod(x)
    for _ in over(range(n)):
        rod.step()
    return rod.u @ rod.u + sum(peak**2 for peak in rod.peaks)


@program
def generator_of_the_same_object(x, n, over):
    rod, total = Rod(x), 0.0
    for t in over(rod.times(n)):
        rod.step()
        total += t * rod.u[1]
    return total + rod.u[3]


@program
def swapped_buffers_and_views(x, n, over):
    old, now, new = x.copy(), np.cos(x), np.zeros(len(x))
    probe = now[1:3]
    for _ in over(range(n)):
        dispatch()
        new[1:-1] = 2 * now[1:-1] - old[1:-1] + 0.1 * x[1:-1] * (now[2:] + now[:-2] - 2 * now[1:-1])
        old, now, new = now, new, old
    return probe @ probe + now @ old


@program
def implicit_steps(x, n, over):
    u = np.cos(x)
    matrix = scipy.sparse.diags([-0.3 * x[1:], 2 + x, -0.2 * x[1:]], [-1, 0, 1], format="csc")
    for _ in over(range(n)):
        u = scipy.sparse.linalg.spsolve(matrix, 2 * np.sin(u) + x)
    return u @ u


@program
def closures_and_a_global(x, n, over):
    global LEVEL
    u, LEVEL = x * 1.0, 0.5

    def relax():
        nonlocal u
        u = np.sin(u * x + LEVEL)

    for _ in over(range(n)):
        dispatch()
        relax()
        LEVEL = LEVEL * 0.5 + u[1]
        u = u + sum(map(lambda v: 0.1 * v * u[0], x))
    return u @ u + LEVEL


@program
def random_draws(x, n, over):
    np.random.seed(1)
    random.seed(2)
    rng, legacy, u = np.random.default_rng(3), np.random.RandomState(4), x * 1.0
    for _ in over(range(n)):
        dispatch()
        noise = rng.normal(size=len(x)) + legacy.rand() + np.random.rand() + random.gauss(0, 1)
        u = np.sin(u + x * (noise + scipy.stats.uniform.rvs()))
    return u @ rng.normal(size=len(x)) * random.random() * np.random.rand()


@program
def generator_shares_the_random_stream(x, n, over):
    rng, u = np.random.default_rng(3), x * 1.0

    def batches():
        for _ in range(n):
            yield rng.normal(size=len(x))

    for batch in over(batches()):
        dispatch()
        batch *= x
        u = np.sin(u * rng.random() + batch)
    return u @ u


@program
def active_items(x, n, over):
    u, gains, rows = x * 1.0, np.linspace(0, 1, n) * x[0], np.zeros((n, len(x)))
    for i, (gain, row) in enumerate(over(zip(gains, rows))):
        dispatch()
        u = np.sin(u * gain + rows[i - 1]) + x
        row[:] = u * u
    return np.sum(rows**2) + u[0]


@program
def generator_that_computes(x, n, over):
    u = x * 1.0
    for force in over(np.cos(i * x) for i in range(n)):
        dispatch()
        u = np.sin(u) * force + x
    return u @ u


@program
def items_are_objects(x, n, over):
    particles, carry = [Particle(x[i % 3], 0.1 * i) for i in range(n)], x[4]
    for particle in over(itertools.chain(particles, particles)):
        dispatch()
        particle.p += math.sin(carry * particle.q)
        carry = particle.q = 0.5 * particle.p * x[1]
    return carry + sum(each.q * each.p for each in particles)


@program
def delay_line_until_break(x, n, over):
    line, u = collections.deque([x, x], maxlen=3), x
    for i in over(itertools.count()):
        dispatch()
        if i == 2 * n:
            break
        if i % 2:
            continue
        u = np.sin(line[0] * u) + x
        line.append(u)
    return u @ line[0]


@program
def returns_from_inside(x, n, over):
    u = x
    for i in over(iter(range(1000))):
        dispatch()
        try:
            u = np.sin(u * x) + 1 / (i % 3)
        except ZeroDivisionError:
            last = u = u * 0.9
        if i >= n:
            return u @ last
    return 0.0


@program
def writes_its_argument(x, n, over):
    tail = x[1:]
    for i in over(range(n)):
        dispatch()
        if i > 3:
            tail[:] = np.sin(tail * x[0]) + 0.3
        total = x @ x
    return x @ x + (total if n else 0.0)


@program
def inputs_change_afterwards(x, n, over):
    u, weights, scale = x * 1.0, np.cos(x), np.ones(len(x))
    wide = np.broadcast_to(scale, (2, len(x)))
    for _ in range(2):
        for _ in over(range(n)):
            dispatch()
            u = np.sin(u * weights) + 0.2 * wide[1]
        weights *= u
        scale += 1
    return u @ weights


@program
def nested(x, n, over):
    u = x * 1.0
    for _ in over(range(n)):
        for j in over(range(4)):
            dispatch()
            log.debug("inner %d", j)
            u = np.sin(u * x) + 0.1 * j
        for i in range(1, 6):
            u[i] += 0.1 * u[i - 1]
    return u @ u


@program
def cached_helper(x, n, over):
    dispatch()
    gain, u = functools.cache(lambda k: x[0] * k), x
    gain(1), gain(2)
    for i in over(range(n)):
        u = np.sin(u) * gain(1 + i % 2) + x
    return u @ u * gain(1)


@program
def clocks_and_files(x, n, over):
    u, stamps, file = x * 1.0, [], io.StringIO("0.25\n" * n)
    for _ in over(range(n)):
        stamps.append(time.perf_counter())
        u = np.sin(u * x) + float(file.readline())
    return u @ u


@program
def complex_and_single(x, n, over):
    z, low = x * (1 + 0.5j), np.ones(2, np.float32)
    for _ in over(range(n)):
        dispatch()
        z.real[0] *= 0.9
        z, low = z * np.exp(0.2j * abs(z) ** 2 * low[0]), low / 2
    return np.sum(z.imag**2)
