"""Programs that lean on classes and Python's data model. Each takes a vector of four numbers."""

import abc
import collections
import copy
import dataclasses
import enum
import functools
import heapq
import io
import math
import operator
import statistics
import typing

import numpy as np

PROGRAMS = []


def program(function):
    PROGRAMS.append(function)
    return function


@dataclasses.dataclass(frozen=True, slots=True)
class Gas:
    pressure: float
    volume: float = 2.0
    energy: float = dataclasses.field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "energy", 1.5 * self.pressure * self.volume)


@dataclasses.dataclass(order=True)
class Event:
    time: float
    gain: float = dataclasses.field(compare=False)
    seen: list = dataclasses.field(default_factory=list, compare=False)


@program
def dataclasses_with_generated_methods(x):
    gas = dataclasses.replace(Gas(x[0] ** 2), volume=x[1])
    queue = []
    for k in range(4):
        heapq.heappush(queue, Event(x[k] ** 2, math.sin(x[k])))
    first = heapq.heappop(queue)
    first.seen.append(gas.energy)
    return first.time * first.seen[0] + sum(dataclasses.astuple(gas)) * dataclasses.asdict(queue[0])["gain"]


class Positive:
    def __set_name__(self, owner, name):
        self.slot = "_" + name

    def __get__(self, instance, owner):
        return self if instance is None else math.exp(getattr(instance, self.slot))

    def __set__(self, instance, value):
        setattr(instance, self.slot, 0.5 * value)


class Model(abc.ABC):
    scale = Positive()

    def __init__(self, scale):
        self.scale = scale
        self.__offset = scale * scale

    @functools.cached_property
    def norm(self):
        return self.scale**2 + self.__offset

    @property
    def width(self):
        return self._width * 2

    @width.setter
    def width(self, value):
        self._width = value**2

    @classmethod
    def from_log(cls, value):
        return cls(math.log(value))

    @staticmethod
    def damp(value):
        return value / (1 + value * value)

    @abc.abstractmethod
    def __call__(self, t): ...


class Decay(Model):
    @property
    def width(self):
        return super().width + self.scale

    @width.setter
    def width(self, value):
        Model.width.fset(self, 3 * value)

    def __call__(self, t):
        return self.damp(t) * self.norm * self.width

    def __getattr__(self, name):
        if name.startswith("times_"):
            return int(name[6:]) * self.scale
        raise AttributeError(name)


@program
def descriptors_and_class_methods(x):
    model = Decay.from_log(x[1])
    model.width = x[0]
    model.scale *= x[3]
    return model(x[2]) + model(0.3) * model.times_3 + getattr(model, "absent", x[0]) * hasattr(model, "norm")


class Series:
    def __init__(self, *terms):
        self.terms = list(terms)

    def __len__(self):
        return len(self.terms)

    def __getitem__(self, k):
        return self.terms[k] * (k + 1)

    def __setitem__(self, k, value):
        self.terms[k] = value * value

    def __iadd__(self, other):
        self.terms = [a + b for a, b in zip(self.terms, other)]
        return self

    def __neg__(self):
        return Series(*[-t for t in self.terms])

    def __matmul__(self, other):
        return sum(map(operator.mul, self, other))

    def __float__(self):
        return float(self.terms[0] * self.terms[-1])


class Countdown:
    def __init__(self, value):
        self.value, self.left = value, 3

    def __iter__(self):
        return self

    def __next__(self):
        if not self.left:
            raise StopIteration
        self.left, self.value = self.left - 1, math.sin(self.value)
        return self.value


@program
def sequence_and_iterator_protocols(x):
    s = Series(*x)
    s[1] += x[0]
    s += -s
    a, *rest = Countdown(x[1])
    steps = iter(Countdown(x[2]))
    return s @ x + float(s) * a * rest[-1] + next(steps) * max(steps) + next(reversed(s))


class Quantity:
    __array_ufunc__ = None

    def __init__(self, value):
        self.value = value

    def __rmul__(self, other):
        return Quantity(other * self.value)

    def __radd__(self, other):
        return Quantity(other + self.value)

    def __add__(self, other):
        return Quantity(self.value + other.value) if isinstance(other, Quantity) else NotImplemented

    def __array__(self, dtype=None, copy=None):
        return self.value * 2.0


@program
def reflected_operators_beside_arrays(x):
    total = sum([x * Quantity(x[0]), x[1] * Quantity(x)])
    return np.sum(total.value**2) + np.asarray(total)[0]


class Options(dict):
    def __getattr__(self, name):
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __missing__(self, key):
        if key != "twice":
            raise KeyError(key)
        return 2 * self["a"]


@program
def mappings(x):
    options = Options(zip("abcd", x))
    layered = collections.ChainMap({"a": x[1] ** 2}, options)
    counts = collections.Counter()
    counts["k"] += x[0] * x[2]
    nested = collections.defaultdict(lambda: x[3] ** 2)
    user = collections.UserDict(p=x[0] * x[3])
    merged = {**user, **options} | {"q": options.twice}
    ordered = collections.OrderedDict(sorted(merged.items(), key=lambda item: item[1]))
    return (
        layered["a"] * layered["c"]
        + counts["k"] * nested[7]
        + ordered.popitem()[1] * merged["p"] * merged["q"]
    )


class Kind(enum.Enum):
    SOFT = 1
    HARD = 2


class Segment(typing.NamedTuple):
    start: float
    end: float = 1.0

    def length(self):
        return abs(self.end - self.start)


@program
def structural_patterns(x):
    total = 0.0
    for shape in (Segment(x[0], x[1]), {"radius": x[2]}, [x[3], x[0], x[1]], Kind.HARD, Segment._make(x[2:])):
        match shape:
            case Segment(a, end=b) if a < b:
                total += shape.length() * a * shape._asdict()["end"]
            case {"radius": r}:
                total += r * r
            case [head, *tail]:
                total *= head + tail[-1]
            case Kind.HARD:
                total *= Kind(2).value
    return total


@program
def copies(x):
    model = Decay(x[0])
    model.data = x * x
    shallow, deep = copy.copy(model), copy.deepcopy([model, model])
    model.data *= x
    twin = copy.copy(model.data)
    twin[0] = 0.0
    return shallow.data @ deep[0].data * deep[1].scale + twin.sum()


class Lazy:
    def __init__(self, value):
        self.value = value

    @functools.cached_property
    def size(self):
        return self.value**2

    def __lt__(self, other):
        return self.size < other.size

    def __repr__(self):
        return f"Lazy({self.size:.2f})"

    def __add__(self, other):
        return Lazy(self.value + other.value)

    def __mul__(self, factor):
        return Lazy(self.value * factor)


@program
def values_cached_while_comparing_and_printing(x):
    ordered, shown = [Lazy(v) for v in x], Lazy(x[0] * x[1])
    ordered.sort()
    print(shown, file=io.StringIO())
    return ordered[0].size * max(Lazy(v) for v in x).size + shown.size


@program
def arrays_of_objects(x):
    things = np.array([Lazy(v) for v in x])
    things += things * x
    return np.roll(things, 1)[0].value + things.sum().size + statistics.stdev(x)
