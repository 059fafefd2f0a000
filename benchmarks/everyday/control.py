"""Checks, handlers, context managers, log lines, generators, decorators, caches and random streams."""

import contextlib
import functools
import itertools
import logging
import math
import numbers
import random
import warnings

import numpy as np

logger = logging.getLogger(__name__)


class ConvergenceError(RuntimeError):
    pass


def friction_factor(reynolds, roughness, *, iterations=30):
    if not isinstance(reynolds, numbers.Real):
        raise TypeError(f"expected a number, got {type(reynolds).__name__}")
    assert roughness >= 0, "roughness must not be negative"
    if reynolds < 2300:
        return 64 / reynolds
    if reynolds > 1e8:
        warnings.warn(f"Re = {reynolds:.3g} is outside the correlation's range", stacklevel=2)
    x = 7.0
    for _ in range(iterations):
        x, before = -2 * math.log10(roughness / 3.7 + 2.51 * x / reynolds), x
        if math.isclose(x, before, rel_tol=1e-13):
            return x**-2
    raise ConvergenceError(f"no friction factor at Re = {reynolds}")


def pumping_power(design, flows):
    diameter, roughness = design
    power = 0.0
    for hour, flow in enumerate(flows):
        speed = flow / (math.pi * diameter**2 / 4)
        try:
            f = friction_factor(speed * diameter / 1e-6, roughness / diameter)
        except ConvergenceError as error:
            logger.error("hour %d: %s", hour, error)
            f = 0.02
        logger.debug("hour %d: f = %.4f", hour, f)
        power += flow * f * speed**2 / diameter
    return power


def validated_inputs(size):
    return pumping_power, (np.array([0.2, 1e-4]), np.geomspace(1e-4, 0.1, 6 * size).tolist())


def dose_response(theta, wells):
    top, midpoint, hill = theta
    total, skipped = 0.0, 0
    for well in wells:
        try:
            dose, signal = float(well["dose"]), float(well["signal"])
            predicted = top / (1 + math.exp(hill * (math.log(midpoint) - math.log(dose))))
        except (KeyError, ValueError):
            skipped += 1
            continue
        else:
            total += (predicted - signal) ** 2
    if skipped:
        logger.info("skipped %d of %d wells", skipped, len(wells))
    return total / (len(wells) - skipped)


def dirty_records(size):
    rng = random.Random(13)
    wells = [{"dose": f"{rng.uniform(0.1, 9):.3f}", "signal": rng.random()} for _ in range(40 * size)]
    wells[3]["dose"], wells[17]["dose"] = "n/a", "0"
    del wells[29]["signal"]
    return dose_response, (np.array([0.9, 2.0, 1.3]), wells)


settings = {"gravity": 9.81, "drag": 0.0}
calls = {"acceleration": 0}


@contextlib.contextmanager
def overridden(**changes):
    before = {name: settings[name] for name in changes}
    settings.update(changes)
    try:
        yield
    finally:
        settings.update(before)


def counted(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        calls[function.__name__] += 1
        return function(*args, **kwargs)

    return wrapper


@counted
def acceleration(vx, vy, wind=0.0):
    resistance = settings["drag"] * math.sqrt((vx - wind) ** 2 + vy**2)
    return -resistance * (vx - wind), -settings["gravity"] - resistance * vy


def mean_range(shot, winds, verbose=False):
    ranges = []
    with overridden(drag=shot[2]), np.errstate(over="ignore"):
        for wind in winds:
            x, y, vx, vy = 0.0, 1.0, shot[0] * math.cos(shot[1]), shot[0] * math.sin(shot[1])
            while y > 0:
                ax, ay = acceleration(vx, vy, wind=wind)
                vx, vy = vx + 0.05 * ax, vy + 0.05 * ay
                x, y = x + 0.05 * vx, y + 0.05 * vy
            ranges.append(x - y * vx / vy)
            if verbose:
                print(f"wind {wind:+.1f}: {ranges[-1]:.2f} m")
    return sum(ranges) / len(ranges)


def managed_settings(size):
    return mean_range, (np.array([20.0, 0.7, 0.01]), np.linspace(-3, 3, max(size // 2, 1)).tolist())


@functools.cache
def quadrature(order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return tuple(zip(nodes.tolist(), weights.tolist()))


@functools.lru_cache(maxsize=64)
def double_factorial(n):
    return 1 if n < 2 else n * double_factorial(n - 2)


def distance_misfit(cosmology, supernovae):
    hubble, matter, w = cosmology

    def expansion(z):
        return math.sqrt(matter * (1 + z) ** 3 + (1 - matter) * (1 + z) ** (3 + 3 * w))

    chi2 = 0.0
    for z, modulus in supernovae:
        chi = z / 2 * sum(weight / expansion(z * (1 + node) / 2) for node, weight in quadrature(8))
        curved = sum(0.01**k * chi ** (2 * k + 1) / double_factorial(2 * k + 1) for k in range(3))
        chi2 += (5 * math.log10(3e5 / hubble * (1 + z) * curved) + 25 - modulus) ** 2
    return chi2


def cached_constants(size):
    supernovae = [(z, 43.9 + 5.6 * math.log10(z)) for z in np.linspace(0.05, 1.4, 4 * size).tolist()]
    return distance_misfit, (np.array([70.0, 0.3, -0.9]), supernovae)


def low_pass(samples, alpha):
    level = None
    for sample in samples:
        level = sample if level is None else level + alpha * (sample - level)
        yield level


def blocks(samples, length):
    samples = iter(samples)
    while block := list(itertools.islice(samples, length)):
        yield block


def padded(samples):
    yield 0.0
    yield from samples


def loudness(knobs, recording):
    driven = map(functools.partial(lambda gain, s: math.tanh(gain * s), knobs[0]), padded(recording))
    smooth = low_pass(low_pass(driven, knobs[1]), knobs[2])
    levels = (math.sqrt(sum(s * s for s in block) / len(block)) for block in blocks(smooth, 16))
    return functools.reduce(lambda held, level: max(level, 0.9 * held) + 0.01 * level, levels, 0.0)


def signal_chain(size):
    recording = [math.sin(0.2 * k) * math.cos(0.013 * k) for k in range(60 * size)]
    return loudness, (np.array([1.5, 0.3, 0.5]), recording)


def ruin_margin(terms, histories, seed=14):
    premium, retention, interest = terms
    rng, margin = random.Random(seed), 0.0
    for _ in range(histories):
        reserve, t = 10.0, 0.0
        while (wait := rng.expovariate(2.0)) + t < 15:
            t += wait
            line = rng.choice(["motor", "motor", "fire"])
            claim = rng.lognormvariate(0, 0.5) if line == "motor" else rng.paretovariate(3.0)
            if rng.random() < 0.05:
                claim *= rng.randint(2, 4)
            reserve = reserve * math.exp(interest * wait) + premium * wait - min(claim, retention)
        margin += math.log1p(math.exp(-reserve / 10))
    return margin / histories


def claims_process(size):
    return ruin_margin, (np.array([2.6, 2.2, 0.02]), size)


class Swimmer:
    def __init__(self, rng):
        self.rng, self.position = rng, np.zeros(2)
        self.heading = rng.uniform(0, 2 * np.pi)

    def move(self, speed, wobble, bias):
        self.heading += wobble * self.rng.standard_normal() - bias * np.sin(self.heading)
        if self.rng.random() < 0.02:
            self.heading += self.rng.choice([-1.0, 1.0])
        self.position += speed * np.array([np.cos(self.heading), np.sin(self.heading)])
        self.position += self.rng.normal(scale=0.01, size=2)


def drift(traits, steps):
    rng = np.random.default_rng(15)
    swimmers = [Swimmer(rng) for _ in range(5)]
    for _ in range(steps):
        for swimmer in swimmers:
            swimmer.move(*traits)
    return np.mean([swimmer.position[0] for swimmer in swimmers])


def numpy_generator(size):
    return drift, (np.array([0.1, 0.2, 0.15]), 2 * size)


def allele_spread(forces, generations):
    np.random.seed(16)
    random.seed(16)
    selection, migration = forces
    demes = [0.2, 0.4, 0.6, 0.8]
    for generation in range(generations):
        random.shuffle(demes)
        mean = sum(demes) / len(demes)
        for k, p in enumerate(demes):
            p += selection * p * (1 - p) * (0.5 - p) + migration * (mean - p)
            p += 0.02 * math.sqrt(p * (1 - p)) * np.random.randn()
            if not 0 < p < 1:
                warnings.warn("an allele was fixed", RuntimeWarning, stacklevel=1)
                p = 0.5
            demes[k] = p
        if generation == 2:
            print("burn-in finished")
    return np.var(demes)


def global_seeds(size):
    return allele_spread, (np.array([0.2, 0.03]), 6 * size)


def simpson(f, a, b, fa, fm, fb, tolerance):
    m = (a + b) / 2
    left, right = f((a + m) / 2), f((m + b) / 2)
    coarse, fine = (b - a) / 6 * (fa + 4 * fm + fb), (b - a) / 12 * (fa + 4 * left + 2 * fm + 4 * right + fb)
    if abs(fine - coarse) < 15 * tolerance:
        return fine + (fine - coarse) / 15
    return simpson(f, a, m, fa, left, fm, tolerance / 2) + simpson(f, m, b, fm, right, fb, tolerance / 2)


def band_radiance(source, bands):
    def planck(x):
        try:
            return source[0] * x**3 / math.expm1(x / source[1])
        except (ZeroDivisionError, OverflowError):
            return 0.0

    return sum(simpson(planck, a, b, planck(a), planck((a + b) / 2), planck(b), 1e-7) for a, b in bands)


def adaptive_recursion(size):
    return band_radiance, (np.array([0.9, 1.3]), [(0.1 + 0.05 * k, 3 + 0.05 * k) for k in range(size)])


PROGRAMS = [
    validated_inputs,
    dirty_records,
    managed_settings,
    cached_constants,
    signal_chain,
    claims_process,
    numpy_generator,
    global_seeds,
    adaptive_recursion,
]
