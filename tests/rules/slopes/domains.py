"""Where to draw an argument from. A domain is a list of regions, each a function of a random generator."""

import math


def between(low, high):
    return [lambda rng: rng.uniform(low, high)]


def decades(*edges):
    """A region between each two powers of ten."""
    return [lambda rng, ends=ends: 10 ** rng.uniform(*ends) for ends in zip(edges, edges[1:])]


def exactly(*values):
    return [lambda rng, value=value: value for value in values]


def moved(change, domain):
    return [lambda rng, region=region: change(region(rng)) for region in domain]


def negated(domain):
    return moved(lambda x: -x, domain)


def signed(domain):
    return domain + negated(domain)


def above(point):
    return moved(lambda gap: point + gap, decades(-15, -7, -1))


def below(point):
    return moved(lambda gap: point - gap, decades(-15, -7, -1))


def near(point):
    return above(point) + below(point)


def whole(low, high):
    return [lambda rng: rng.randint(low, high)]


def plane(sizes):
    """Complex numbers of these sizes: anywhere, and on either side of each half of each axis."""

    def on_axis(size, rng):
        parts = [rng.choice((size, -size)), rng.choice((0.0, -0.0))]
        return complex(*rng.sample(parts, 2))

    def anywhere(size, rng):
        angle = rng.uniform(-math.pi, math.pi)
        return size * complex(math.cos(angle), math.sin(angle))

    return [
        lambda rng, size=size, place=place: place(size(rng), rng)
        for size in sizes
        for place in (anywhere, on_axis)
    ]


def cuts(size):
    """Each of the eight sides of the axes."""
    pairs = [(part, zero) for part in (size, -size) for zero in (0.0, -0.0)]
    return exactly(*[complex(*pair) for pair in pairs], *[complex(*pair[::-1]) for pair in pairs])


def draw(domains, count, rng):
    """At least `count` points, among which every region of every argument is met."""
    count = max(count, *map(len, domains))
    columns = [rng.sample(domain * math.ceil(count / len(domain)), count) for domain in domains]
    return [tuple(region(rng) for region in row) for row in zip(*columns)]


SMALL = decades(-300, -30, -8, -1)
LARGE = decades(1, 3, 8, 30, 300)
POSITIVE = SMALL + between(0.1, 10) + LARGE
REAL = signed(POSITIVE)
UNIT = SMALL + between(0.1, 0.9) + below(1)
# For functions that oscillate, or that mpmath is slow to sum far out.
MODERATE = decades(-30, -8, -1, 1, 3)
WIDE = decades(-30, -8, -1, 1, 3, 8, 15)
SATURATING = signed(SMALL + between(0.1, 5) + between(5, 40) + between(40, 750))
COMPLEX = plane(decades(-200, -8, -1, 1, 2.5, 200)) + cuts(1.5) + cuts(0.5)
MODERATE_COMPLEX = plane(decades(-8, -1, 1, 2))
