"""Repeated calls, which generated glue answers. The dispatcher has none, so it gives the expected values."""

import collections
import dataclasses
import gc
import itertools
import weakref
from typing import NamedTuple

import numpy as np
import pytest

import s2sad
from s2sad.api import arguments, directions, functions, operators
from s2sad.compiler import cache
from s2sad.compiler.containers import contents_of
from s2sad.compiler.trees import flatten


class Pair(NamedTuple):
    a: float
    b: np.ndarray


@dataclasses.dataclass
class Plain:
    a: float
    b: np.ndarray
    steps: int = 3


@dataclasses.dataclass(slots=True)
class Slotted:
    a: float
    b: np.ndarray


class Linked:
    def __init__(self, a):
        self.a, self.read = a, self.get

    def get(self):
        return self.a


def vector(t):
    return t * np.array([0.5, 1.5, 2.5])


def by_attribute(p):
    return p.a**2 * p.b[0] * p.b[2]


def by_key(p):
    return p["a"] ** 2 * p["b"][1]


def summed(items):
    total = 0.0
    for k in range(len(items)):
        total += (k + 1) * items[k] ** 3
    return total * items[0]


SCALAR = {
    "float": (lambda x: x**3, lambda t: t),
    "float32": (lambda x: np.sum(x**3 * np.arange(3.0)), lambda t: vector(t).astype(np.float32)),
    "no axes": (lambda x: x * x * x, np.array),
    "unread": (lambda p: p[0] ** 3, lambda t: (t, vector(t), [np.float32(t)])),
    "list": (summed, lambda t: vector(t).tolist()),
    "named tuple": (by_attribute, lambda t: Pair(t, vector(t))),
    "object": (by_attribute, lambda t: Plain(t, vector(t))),
    "slots": (by_attribute, lambda t: Slotted(t, vector(t))),
    "dict": (by_key, lambda t: {"a": t, "name": "rig", "b": vector(t), "more": {"n": 2}}),
    "ordered": (by_key, lambda t: collections.OrderedDict(a=t, b=vector(t))),
    "through complex": (lambda x: (np.exp(1j * x) * x).imag, lambda t: t),
}
SEVERAL = {
    "wide": (lambda x: x[:1] * x[1] * x[2], vector),
    "matrix": (lambda x: np.outer(x[0], x[1])[:, :1], lambda t: np.array([vector(t), vector(t + 1)]).T[:2]),
    "of a number": (lambda t: t * t * np.arange(2.0), lambda t: t),
    "many": (lambda x: x * x[0], lambda t: t + np.arange(10.0)),
    "tree": (lambda p: {"y": p.a * p.b, "z": (p.a**2, np.ones(2)), "n": 3}, lambda t: Pair(t, vector(t))),
    "counts": (lambda x: (x[0] * x[1], len(x)), vector),
}


def like(tree):
    """A tangent for it."""
    leaves, structure = flatten(tree, promote=True)
    return structure.gradient(
        [x * 0 + type(x)(k + 1) if np.isscalar(x) else x + k for k, x in enumerate(leaves)]
    )


def pulled(f, x):
    value, pullback = s2sad.vjp(f, x, backend="python")
    return value, pullback(like(value)), pullback(like(value))


OF_ANY = {
    "jvp": lambda f, x: s2sad.jvp(f, (x,), (like(x),), backend="python"),
    "vjp": pulled,
    "columns": lambda f, x: s2sad.jacobian(f, mode="forward", backend="python")(x),
    "rows": lambda f, x: s2sad.jacobian(f, (0,), mode="reverse", backend="python")(x),
}
OF_SCALAR = {
    "gradient": lambda f, x: s2sad.value_and_grad(f, backend="python")(x),
    "forward": lambda f, x: s2sad.value_and_grad(f, mode="forward", backend="python")(x),
    "hessian": lambda f, x: s2sad.hessian(f, backend="python")(x),
    "hvp": lambda f, x: s2sad.hvp(f, backend="python")(x, like(x)),
}


def assert_same(found, wanted):
    assert type(found) is type(wanted)
    if (contents := contents_of(wanted)) is not None:
        assert list(contents_of(found)[1]) == list(contents[1])
        for pair in zip(contents_of(found)[2], contents[2], strict=True):
            assert_same(*pair)
    elif wanted is not None:
        assert (np.shape(found), np.result_type(found)) == (np.shape(wanted), np.result_type(wanted))
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def dispatched(take, *args):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "_variants", {})
        for module in (functions, operators, directions):
            patch.setattr(module, "prepare", lambda *args: None)
        return take(*args)


CASES = [*itertools.product(SCALAR, OF_ANY | OF_SCALAR), *itertools.product(SEVERAL, OF_ANY)]


@pytest.mark.parametrize(
    ("name", "kind"), [pytest.param(*x, marks=[pytest.mark.slow] * bool(k % 3)) for k, x in enumerate(CASES)]
)
def test_a_repeated_call_takes_nothing_apart_and_gives_the_same(name, kind, monkeypatch):
    (f, make), take = (SCALAR | SEVERAL)[name], (OF_ANY | OF_SCALAR)[kind]
    wanted = dispatched(take, f, make(0.75))
    take(f, make(1.25))
    if name != "ordered":  # The front end does not read one.
        monkeypatch.delattr(arguments.Call, "__init__")
    found, again = take(f, make(0.75)), take(f, make(0.75))
    assert_same(found, wanted)
    arrays = [x for x in flatten((found, again))[0] if isinstance(x, np.ndarray)]
    assert not any(np.shares_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k])


@pytest.mark.parametrize("kind", [*OF_ANY, "gradient"])
def test_a_change_in_a_part_that_is_not_read_is_seen(kind):
    take, settings = (OF_ANY | OF_SCALAR)[kind], Linked(1)
    for extra in (
        {},
        {"c": 1},
        {"c": 1.0},
        {"c": np.ones(2, int)},
        {"c": np.ones(2)},
        {"c": np.ones((3, 1))},
    ):
        for p in [{"a": 2.0, "b": vector(1.0), **extra}] * 2:
            assert_same(take(by_key, p), dispatched(take, by_key, p))
    for settings.a in (1, 1, 1.0):
        p = {"a": 2.0, "b": vector(1.0), "settings": settings}
        assert_same(take(by_key, p), dispatched(take, by_key, p))


def test_a_stored_method_may_come_to_belong_to_another_object():
    gradient, first, second = s2sad.grad(lambda p: p[0].read() ** 2), Linked(2.0), Linked(5.0)
    assert [x.a for x in gradient([first, second])] == [4, 0]
    first.read = second.get
    assert [x.a for x in gradient([first, second])] == [0, 10]


def test_the_shape_of_a_result_may_hang_on_the_values():
    jacobian = s2sad.jacobian(lambda x: 2 * x[x > 0], mode="reverse")
    for x in map(np.array, ([1.0, 1.0, -1.0], [1.0, -1.0, 1.0], [-1.0, 1.0, -1.0], [1.0, 1.0, 1.0])):
        np.testing.assert_array_equal(jacobian(x), 2 * np.eye(3)[x > 0])


def test_tangents_in_other_forms_are_converted_or_refused():
    p = {"a": 2.0, "b": vector(2.0)}
    for tangent, slope in [({"a": 1.0, "b": np.ones(3)}, 16), ({"b": [1, 1, 1], "a": 1}, 16)] * 2:
        assert s2sad.jvp(by_key, (p,), (tangent,))[1] == slope
    assert s2sad.jvp(by_key, (p,), ({"a": None, "b": np.ones(3)},))[1] == 4
    assert s2sad.jvp(by_key, (p,), (None,))[1] == 0
    with pytest.raises(s2sad.DifferentiationError, match=r"argument 0\['b'\] has shape \(2,\)"):
        s2sad.jvp(by_key, (p,), ({"a": 1.0, "b": np.ones(2)},))


@pytest.mark.parametrize("x", [[1, 2, 3], (1, 2.0, 3), np.arange(1, 4)])
def test_integers_count_as_floats_on_a_repeated_call_too(x, monkeypatch):
    gradient = s2sad.grad(lambda x, n: x[0] * x[1] ** -n * x[2])
    first = gradient(x, 1)
    monkeypatch.delattr(arguments.Call, "__init__")
    assert_same(gradient(x, 1), first)
    assert list(first) == [1.5, -0.75, 0.5]


def test_a_constant_primal_may_become_a_chosen_one():
    def first(x, unread):
        return 3 * x

    assert [s2sad.vjp(first, 1.0, y)[1](1.0) for y in (2, 2, 2.0)] == [(3, None), (3, None), (3, 0)]


def test_complex_leaves_are_conjugated_as_on_the_first_call():
    for _ in range(2):
        assert s2sad.grad(lambda z: (z * z).real)(1 + 2j) == 2 + 4j
        assert s2sad.vjp(lambda z: z * z, 1 + 2j)[1](1j) == (1j * (2 + 4j),)


def test_each_object_has_its_own_method_and_is_not_kept_alive():
    class Scaled:
        def __init__(self, k):
            self.k = k

        @s2sad.differentiate
        def cube(self, x):
            return self.k * x**3

    for k in (1.0, 2.0):
        model = Scaled(k)
        assert (model.cube(2.0), model.cube.grad(2.0), model.cube.hessian(2.0)) == (8 * k, 12 * k, 12 * k)
        assert model.cube.hvp(2.0, 1.0) == model.cube.jacobian(2.0) == 12 * k
        alive = weakref.ref(model)
        del model
        gc.collect()
        assert alive() is None
