"""The user's methods that C code calls are differentiated like any others."""

import bisect
import collections
import collections.abc
import copy
import functools
import heapq
import logging
import operator
import types

import numpy as np
import pytest

import s2sad

X = np.array([0.7, 1.3])
both_modes = pytest.mark.parametrize("mode", ["forward", "reverse"])


class Lazy:
    """Whatever is asked of it first computes its square, and keeps it."""

    def __init__(self, root):
        self.root, self._square = root, None

    @property
    def square(self):
        if self._square is None:
            self._square = self.root**2
        return self._square

    def __bool__(self):
        return bool(self.square > 0)

    def __len__(self):
        return int(self.square) + 1

    def __index__(self):
        return int(self.square)

    def __hash__(self):
        return int(self.square)

    def __contains__(self, value):
        return value < self.square

    def __eq__(self, other):
        return self.square == other.square

    def __lt__(self, other):
        return self.square < other.square

    def __repr__(self):
        return f"Lazy({self.square:.1f})"


class Cached:
    def __init__(self, root):
        self.root = root

    @functools.cached_property
    def square(self):
        return self.root**2

    def __lt__(self, other):
        return self.square < other.square


ASKING = {
    "if": lambda a, b: 1 if a else 0,
    "and": lambda a, b: a and b,
    "any": lambda a, b: any([a]),
    "len": lambda a, b: len(a),
    "index": lambda a, b: [0, 1][a],
    "set": lambda a, b: {a},
    "in": lambda a, b: 0.1 in a,
    "in a list": lambda a, b: a in [b],
    "count": lambda a, b: [a].count(b),
    "tuples": lambda a, b: (0, a) < (0, b),
    "chain": lambda a, b: a < b < b,
    "sorted pairs": lambda a, b: sorted([(0, b), (0, a)]),
    "heap": lambda a, b: heapq.heappush([b], a),
    "bisect": lambda a, b: bisect.insort([b], a),
    "key of bisect": lambda a, b: bisect.bisect([a], 1.0, key=lambda each: each.square),
    "list as text": lambda a, b: str([a]),
    "format": lambda a, b: "{}".format(a),  # noqa: UP032
    "log": lambda a, b: logging.getLogger("tests").warning("%r", a),
}


@both_modes
@pytest.mark.parametrize("name", ASKING)
def test_what_a_special_method_keeps_has_its_derivative(name, mode):
    def f(x):
        first, second = Lazy(x[0]), Lazy(x[1])
        ASKING[name](first, second)
        return first.square

    np.testing.assert_allclose(s2sad.grad(f, mode=mode)(X), [2 * X[0], 0])
    assert all(isinstance(each, types.FunctionType) for each in vars(Lazy).values() if callable(each))


@both_modes
def test_objects_that_are_arguments_or_come_from_a_kernel(mode):
    def made(x):
        return [Cached(x[1]), Cached(x[0])]

    def smallest(heap):
        heapq.heapify(heap)
        return heap[0].square

    np.testing.assert_allclose(s2sad.grad(lambda x: smallest(made(x)), mode=mode)(X), [2 * X[0], 0])
    assert s2sad.grad(smallest, mode=mode)(made(X))[1].root == 2 * X[0]


class Squares(collections.abc.Mapping):
    def __init__(self, root):
        self.root = root

    def __getitem__(self, key):
        return self.root**2

    def __iter__(self):
        return iter("a")

    def __len__(self):
        return 1


class SquaringDict(dict):
    def __getitem__(self, key):
        return super().__getitem__(key) ** 2

    def __iter__(self):
        return super().__iter__()


class Packed:
    def __init__(self, root):
        self.value = root

    def __getstate__(self):
        return {"value": self.value**2}


class Rebuilt:
    def __new__(cls, value):
        made = super().__new__(cls)
        made.__dict__["value"] = value
        return made

    def __getnewargs__(self):
        return (self.value**2,)

    def __getstate__(self):
        return None


def merged(table, other):
    table |= other
    return table


def factory(root):
    return collections.defaultdict(lambda: root**2)


GIVING = {
    "|=": lambda t: merged({}, Squares(t))["a"],
    "ordered |=": lambda t: merged(collections.OrderedDict(), Squares(t))["a"],
    "|": lambda t: ({} | SquaringDict(a=t))["a"],
    "**": lambda t: {**SquaringDict(a=t)}["a"],
    "dict": lambda t: dict(SquaringDict(a=t))["a"],
    "update": lambda t: (table := {}).update(SquaringDict(a=t)) or table["a"],
    "proxy": lambda t: types.MappingProxyType(Squares(t))["a"],
    "proxy's get": lambda t: types.MappingProxyType(Squares(t)).get("a"),
    "proxy's values": lambda t: sum(types.MappingProxyType(Squares(t)).values()),
    "dict of a proxy": lambda t: dict(types.MappingProxyType(Squares(t)))["a"],
    "chain": lambda t: collections.ChainMap({}, Squares(t))["a"],
    "factory": lambda t: factory(t).__getitem__("a"),
    "factory by map": lambda t: next(map(factory(t).__getitem__, "a")),
    "factory by getter": lambda t: operator.itemgetter("a")(factory(t)),
    "factory by format": lambda t: "{a}".format_map(table := factory(t)) and table["a"],
    "factory by %": lambda t: "%(a)s" % (table := factory(t)) and table["a"],
    "factory's __missing__": lambda t: factory(t).__missing__("a"),
    "copy": lambda t: copy.copy(Packed(t)).value,
    "deepcopy": lambda t: copy.deepcopy([Packed(t)])[0].value,
    "new arguments": lambda t: copy.deepcopy(Rebuilt(t)).value,
}


@both_modes
@pytest.mark.parametrize("name", GIVING)
def test_what_c_code_takes_from_an_object_has_its_derivative(name, mode):
    assert s2sad.value_and_grad(GIVING[name], mode=mode)(0.7) == (0.7**2, 1.4)


def test_a_class_body_may_run_a_special_method():
    def f(x):
        lazy = Lazy(x[0])

        class Settings:
            is_on = True if lazy else False

        return lazy.square * Settings.is_on

    want = (f(X + [1e-6, 0]) - f(X - [1e-6, 0])) / 2e-6
    np.testing.assert_allclose(s2sad.grad(f)(X), [want, 0], rtol=1e-7)


def test_compiling_a_callable_object_does_not_compile_its_hash_again_and_again():
    class Law:
        def __init__(self):
            self.k, self.hashes = 3.0, 0

        def __hash__(self):
            self.hashes += 1
            return 1

        def __call__(self, t):
            return self.k * t

    law = Law()
    assert s2sad.grad(lambda x: eval("1") * law.k * law(x), backend="python")(2.0) == 9.0
    assert law.hashes < 30
