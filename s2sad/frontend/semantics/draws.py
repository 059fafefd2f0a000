"""Random generators, NumPy's and the standard library's: making them, seeding them and drawing from them.

A draw is an effect on a generator, which stays the real object. A distribution with an active parameter is
written in terms of standard draws: see `rules/lazy/random.py` and `rules/python/draws.py`.
"""

from __future__ import annotations

import functools
import operator
import random
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.heap import operands, run_time_lists
from s2sad.frontend.semantics.intrinsics import accepts, intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS, methods_of
from s2sad.frontend.values.kinds import NOT_HANDLED, Range, Record, Value, Variant
from s2sad.frontend.values.predicates import class_of, has_type, is_integer, is_list, is_sequence
from s2sad.ir.nodes import Operand, Var, map_leaves
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import FLOAT, INT, Array, Opaque, Type, example_of, type_of_value
from s2sad.rules.core.effects import MAKERS
from s2sad.rules.core.shapes import shape_rank
from s2sad.rules.python import draws

_SHARED = np.random.mtrand._rand
"""The generator behind `np.random.normal` and its like."""
_SCRATCH: dict[type, Any] = {
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
}
_NOT_PLAIN = {
    "shuffle",
    "permuted",
    "permutation",
    "seed",
    "spawn",
    "set_state",
    "get_state",
    "bytes",
    "choice",
}
_PARAMETERS = {
    **dict.fromkeys(("default_rng", "RandomState"), ("seed",)),
    **dict.fromkeys(("integers", "randint"), ("low", "high")),
    "poisson": ("lam",),
    "binomial": ("n", "p"),
    "beta": ("a", "b"),
    "standard_gamma": ("shape",),
}
"""These are given by position, so that later stages know the call by its function alone."""
_DISTRIBUTIONS = (
    "uniform",
    "triangular",
    *(name for name in vars(random.Random) if name.endswith("variate")),
)


@functools.cache
def _primitive(function: Any, result: Type | tuple[()]) -> Primitive:
    """An active operand is refused later, since there is no rule."""
    return Primitive(function, lambda *given: result, None, effect=True, form=f"drawing {result}")


def _emit(ev: Evaluator, function: Any, result: Type | tuple[()], *args: Value) -> Value:
    given = tuple([operands.operand(ev, arg) for arg in args])
    return ev.ir.operation(_primitive(function, result), given, {}) or None


# The standard library


def _standard(rng: Value) -> Value:
    if class_of(rng) is not random.Random:
        raise NotStatic("a subclass of `random.Random` is only followed as it runs")
    if type(rng) is Var and rng.name == "self":  # That of the module's own functions.
        rng.name = "shared_rng"
    return rng


def _as_written(method: Any, ev: Evaluator, rng: Value, /, *args: Value, **kwargs: Value) -> Value:
    return ev.inline(method, (_standard(rng), *args), kwargs)


def _as_defined(definition: Any, ev: Evaluator, rng: Value, /, *args: Value, **kwargs: Value) -> Value:
    needs_integers = definition in (draws.randrange, draws.randint)
    if not accepts(definition, len(args), tuple(kwargs)) or (
        needs_integers and not all(map(is_integer, (*args, *kwargs.values())))
    ):
        return NOT_HANDLED
    if definition is draws.sample and args and has_type(args[0], Array):
        return NOT_HANDLED  # It is no sequence to Python.
    return ev.call(definition, (_standard(rng), *args), kwargs)


for _name in _DISTRIBUTIONS:
    intrinsic(getattr(random.Random, _name))(functools.partial(_as_written, getattr(random.Random, _name)))
for _name in ("gauss", "randrange", "randint", "choice", "shuffle", "sample", "choices"):
    intrinsic(getattr(random.Random, _name))(functools.partial(_as_defined, getattr(draws, _name)))

intrinsic(random.Random)(lambda ev, x=None: _emit(ev, random.Random, Opaque(random.Random), x))
intrinsic(random.Random.seed)(lambda ev, rng, a=None: _emit(ev, random.Random.seed, (), _standard(rng), a))
intrinsic(random.Random.random)(lambda ev, rng, /: _emit(ev, random.Random.random, FLOAT, _standard(rng)))
intrinsic(random.Random.getrandbits)(
    lambda ev, rng, k, /: _emit(ev, random.Random.getrandbits, INT, _standard(rng), k)
)
intrinsic(draws.standard_gauss)(lambda ev, rng: _emit(ev, random.Random.gauss, FLOAT, rng, 0.0, 1.0))
intrinsic(draws.below)(lambda ev, rng, count: _emit(ev, random.Random.randrange, INT, rng, count))


@intrinsic(draws.item_at)
def _item_at(ev: Evaluator, sequence: Value, position: Value) -> Value:
    if not isinstance(sequence, (range, Range)):
        return ev.call(operator.getitem, (tuple(sequence) if type(sequence) is str else sequence, position))
    start, _, step = sequence.bounds if type(sequence) is Range else (sequence.start, 0, sequence.step)
    return ev.call(operator.add, (start, ev.call(operator.mul, (position, step))))


# NumPy


def _method(ev: Evaluator, rng: Value, name: str, result: Type | tuple[()], *args: Value) -> Value:
    """`rng` is a generator, or `np.random` itself."""
    if rng is np.random:
        return _emit(ev, getattr(np.random, name), result, *args)
    return _emit(ev, getattr(class_of(rng), name), result, rng, *args)


@intrinsic(draws.positions)
def _positions(ev: Evaluator, rng: Value, count: Value, size: Value, replace: Value, p: Value) -> Value:
    size = operands.operand(ev, tuple(ev.items(size)) if is_list(size) else size)
    if size is not None and not shape_rank(size):
        raise NotStatic("the rank of a random choice is not known in advance")
    result = INT if size is None else Array(np.dtype(np.int64), shape_rank(size) or 0)
    return _method(ev, rng, "choice", result, count, size, replace, p)


intrinsic(draws.order)(
    lambda ev, rng, count: _method(ev, rng, "permutation", Array(np.dtype(np.int64), 1), count)
)


def _make(cls: type, ev: Evaluator, seed: Value = None) -> Value:
    return _emit(ev, cls, Opaque(cls), seed)


for _maker in MAKERS:
    if _maker not in (random.Random, *_SCRATCH.values()):
        intrinsic(_maker)(functools.partial(_make, _maker))
intrinsic(np.random.seed)(lambda ev, seed=None: _method(ev, np.random, "seed", (), seed))
intrinsic(np.random.RandomState.seed)(lambda ev, rng, seed=None: _method(ev, rng, "seed", (), seed))


def _reordering(definition: Any, ev: Evaluator, rng: Value, /, *args: Value, **kwargs: Value) -> Value:
    if not args or not accepts(definition, len(args), tuple(kwargs)):
        return NOT_HANDLED
    if (
        definition is draws.numpy_choice
        and not args[1:]
        and "size" not in kwargs
        and _has_labels(ev, args[0])
    ):
        position = ev.call(definition, (rng, ev.call(len, args)), kwargs)
        return _item_at(ev, args[0], position)
    is_legacy = rng is np.random or class_of(rng) is np.random.RandomState
    if definition is draws.numpy_choice and is_legacy and ev.call(np.ndim, args[:1]) not in (0, 1):
        return NOT_HANDLED
    return ev.call(definition, (rng, *args), kwargs)


def _has_labels(ev: Evaluator, sequence: Value) -> bool:
    """Whether its items are strings or plain objects, from which NumPy picks by position."""
    if not (is_sequence(sequence) or methods_of(sequence) is METHODS[list]):
        return False
    if run_time_lists.at_run_time(ev.env, ev.world, sequence) or methods_of(sequence):
        with ev.env.new_region() as region:
            items = [ev.call(operator.getitem, (sequence, 0))]
        items = [] if region.diverged else items
    else:
        items = ev.items(sequence)
    items = [x for item in items for x in (item.cases.values() if type(item) is Variant else [item])]
    classes = {x for item in items for x in (item.classes if type(item) is Record else [class_of(item)])}
    are_objects = (is_plain(x) and not hasattr(x, "__len__") for x in classes)
    return classes == {str} or (bool(classes) and all(are_objects))


def _on_shared(definition: Any, ev: Evaluator, /, *args: Value, **kwargs: Value) -> Value:
    return _reordering(definition, ev, np.random, *args, **kwargs)


for _name in ("choice", "permutation", "shuffle"):
    _definition = getattr(draws, f"numpy_{_name}")
    intrinsic(*(getattr(cls, _name) for cls in _SCRATCH))(functools.partial(_reordering, _definition))
    intrinsic(getattr(np.random, _name))(functools.partial(_on_shared, _definition))


def is_plain_draw(function: Any) -> bool:
    """Whether it is one of NumPy's distributions, or makes a generator."""
    if getattr(function, "__name__", "") in _NOT_PLAIN or not callable(function):
        return False
    is_method = any(vars(cls).get(getattr(function, "__name__", "")) is function for cls in _SCRATCH)
    return is_method or getattr(function, "__self__", None) is _SHARED or function in _SCRATCH.values()


def plain_draw(ev: Evaluator, function: Any, args: Sequence[Value], kwargs: Mapping[str, Value]) -> Value:
    if "out" in kwargs:
        raise NotStatic("a random draw is made in place")
    args, kwargs = list(args), dict(kwargs)
    is_method = getattr(function, "__self__", None) is not _SHARED and function not in MAKERS
    for name in _PARAMETERS.get(function.__name__, ())[len(args) - is_method :]:
        if name not in kwargs:
            break
        args.append(kwargs.pop(name))
    names = tuple([name for name in kwargs if name not in ("dtype", "endpoint", "method")])
    given = [operands.operand(ev, arg) for arg in (*args, *(kwargs[name] for name in names))]
    options = {name: operands.option(ev, value) for name, value in kwargs.items() if name not in names}
    return ev.ir.operation(_drawing(function, names), tuple(given), options)


@functools.cache
def _drawing(function: Any, names: tuple[str, ...]) -> Primitive:
    """The last operands are given by these names. An active one is refused later, since there is no rule."""

    def by_name(*args: Any, **options: Any) -> Any:
        count = len(args) - len(names)
        return function(*args[:count], **dict(zip(names, args[count:])), **options)

    def example(leaf: Operand) -> Any:
        if type(leaf) is not Var:
            return leaf
        if isinstance(leaf.type, Opaque):
            cls = leaf.type.cls
            return cls(0) if cls in MAKERS and cls not in _SCRATCH else _SCRATCH[cls](0)
        return example_of(leaf.type)

    def infer(*given: Operand, **options: Any) -> Type:
        is_shared = getattr(function, "__self__", None) is _SHARED
        scratch = getattr(np.random.RandomState(0), function.__name__) if is_shared else function
        try:
            examples, count = list(map_leaves(example, given)), len(given) - len(names)
            args, named = examples[:count], dict(zip(names, examples[count:]))
            if function.__name__ in ("integers", "randint"):  # `integers(1, 1)` would raise.
                low = 0 if is_shared else 1
                if "low" in named and "high" in named:
                    named["low"] = named["low"] * 0
                elif len(args) > low + 1 or "high" in named:
                    args[low] = args[low] * 0
            result = scratch(*args, **named, **options)
        except Exception as error:
            raise NotStatic(f"the type of a random draw is not known in advance ({error})") from None
        return type_of_value(result)

    by_name.__name__ = by_name.__qualname__ = function.__name__
    vars(by_name).update(__self__=getattr(function, "__self__", None), keywords=names)
    return Primitive(by_name if names else function, infer, None, effect=True)
