"""A call that is differentiated within code being lowered.

What a call means is `arguments.Call`'s business: which arguments are chosen, which of their numbers carry a
derivative, and where a tangent has its part for each. It works on real containers, so it is given a *model*:
`{"a": x, "n": n}` with the variables `x: float` and `n: int` becomes `{"a": 0.0, "n": 1}`, where each number
is the position of the variable that it stands for.
"""

from __future__ import annotations

import contextlib
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.api.arguments import Call, checked_wrt, locate
from s2sad.autodiff.kinks import has_watched_kinks, with_kinks_watched
from s2sad.compiler.boundary import with_private_arguments
from s2sad.compiler.trees import Structure, describe, flatten
from s2sad.errors import ArgumentError, NotStatic, UnsupportedError
from s2sad.frontend.calling import subfunctions
from s2sad.frontend.heap import flattening, operands, scopes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import External, Value
from s2sad.ir.nodes import Function, Operand, Var, type_of
from s2sad.ir.types import Array, Scalar, dtype_of, is_inexact, is_mutable, kind_of, ndim_of
from s2sad.runtime import arrays, kinks


class Models:
    """Makes models, and holds the operands that their numbers stand for."""

    def __init__(self, ev: Evaluator) -> None:
        self.ev = ev
        self.operands: list[Operand] = []

    def of(self, value: Value) -> Any:
        leaves, tree = flattening.leaves_and_tree(self.ev, value)
        numbers = [_stand_in(leaf, k) for k, leaf in enumerate(leaves, len(self.operands))]
        self.operands += leaves
        return flattening.as_objects(_blanked(tree), False, numbers)

    def value(self, part: Any) -> Value:
        """What a part of a model stands for: a leaf, or a sequence that is to be read as an array."""
        if isinstance(part, (list, tuple)):
            return tuple(map(self.value, part))
        if not isinstance(part, (int, float)):
            raise NotStatic("a tangent does not have its value's structure")
        return self.operands[int(part)]


def _blanked(tree: flattening.Tree) -> flattening.Tree:
    """Without the contents of its constants, whose numbers would be taken for positions."""
    if isinstance(tree, flattening.Branch):
        return tree._replace(children=[_blanked(child) for child in tree.children])
    if not isinstance(tree, flattening.Fixed) or tree.value is None:
        return tree
    if type(tree.value) is External and flatten(tree.value.value)[0]:
        raise NotStatic(f"the numbers in {describe(tree.value.value)} cannot be reached one by one")
    return flattening.Fixed(...)


def _stand_in(leaf: Operand, position: int) -> Any:
    type_ = type_of(leaf)
    return float(position) if is_inexact(type_) else position if kind_of(type_) in "iu" else ...


@contextlib.contextmanager
def declining_misuse() -> Iterator[None]:
    """The dispatcher raises it again, with the real values to describe."""
    try:
        yield
    except ArgumentError as error:
        raise NotStatic(error.why) from None


class InnerCall:
    """`function` takes `inputs`, which are the leaves of the chosen arguments, and then `captured`."""

    def __init__(self, ev: Evaluator, f: Value, wrt: Any, args: Value, kwargs: Value, mode: str) -> None:
        self.ev, self._several = ev, isinstance(wrt, (tuple, list))
        given: dict[Any, Value] = dict(enumerate(ev.items(args)))
        count = len(given)
        for name in () if kwargs is None else ev.items(kwargs):
            given[operands.constant(ev, name)] = ev.call(operator.getitem, (kwargs, name))
        models = Models(ev)
        with declining_misuse():
            real = f.value if type(f) is External else f
            self.keys, defaults = locate(real, () if wrt == () else checked_wrt(wrt), count, given)
            if defaults:
                raise NotStatic("an inner derivative is with respect to a default value")
            self._call = Call(
                real, [models.of(given[key]) for key in self.keys], {}, (*range(len(self.keys)),)
            )
        self._parts = [flattening.flatten(ev, given[key]) for key in self.keys]
        self.inputs = [_promoted(ev, models.operands[int(leaf)]) for leaf in self._call.leaves]

        def body(params: list[Var]) -> Value:
            call = {**given, **dict(zip(self.keys, self.trees(params, tangent=False), strict=True))}
            named = {key: value for key, value in call.items() if isinstance(key, str)}
            self.value = operands.presumed_present(ev, ev.call(f, [call[k] for k in range(count)], named))
            return self.value

        scopes.expect_one_run(ev)
        function, self.captured, self.rebuild, self.level = subfunctions.subfunction(
            ev, body, self.inputs, mode
        )
        self.varied = (True,) * len(self.inputs) + (False,) * len(self.captured)
        if any(ev.ir.modes):
            function = with_kinks_watched(function, self.varied)
        if sum(map(bool, ev.ir.modes)) > 1 and has_watched_kinks(function):
            self.inputs = [ev.ir.emit(kinks.off_kinks, x) for x in self.inputs]
        self.function = self._leaving_arguments(function, given)

    def splice(self, derived: Function, *more: Operand) -> list[Operand]:
        return self.ev.ir.splice(derived, [*self.inputs, *self.captured, *more])

    def trees(self, leaves: Sequence[Value], tangent: bool = True) -> tuple[Value, ...]:
        """One tree for each chosen argument, round one leaf for each input."""
        new, positions = dict(zip(map(int, self._call.leaves), leaves, strict=True)), itertools.count()
        return tuple(
            rebuild([new.get(next(positions), None if tangent else x) for x in old], tangent)
            for old, rebuild in self._parts
        )

    def as_asked(self, leaves: Sequence[Value]) -> Value:
        return self.trees(leaves) if self._several else self.trees(leaves)[0]

    def matching(self, tangents: Sequence[Value]) -> list[Operand | None]:
        """A tangent or None for each input, from a tree for each chosen argument."""
        pairs = zip(self._call.structures, tangents, strict=True)
        found = [part for structure, tree in pairs for part in _parts(self.ev, structure, tree)]
        return [x if x is None else checked_like(self.ev, x, like) for x, like in zip(found, self.inputs)]

    def _leaving_arguments(self, function: Function, given: dict[Any, Value]) -> Function:
        """The function, made to leave its floating-point arguments as it found them."""
        memory, passed_in = Memory(function), [*self.inputs, *self.captured]
        written = [
            k for k, var in enumerate(function.params) if is_mutable(var.type) and memory.is_written(var)
        ]
        if not written:
            return function
        if written[-1] >= len(self.inputs):
            passed = {id(leaf) for value in given.values() for leaf in flattening.flatten(self.ev, value)[0]}
            for k in written:
                if (
                    id(passed_in[k]) not in passed
                    or not isinstance(type_of(passed_in[k]), Array)
                    or not is_inexact(type_of(passed_in[k]))
                ):
                    raise NotStatic(
                        "a function that is differentiated within another writes to what it captures"
                    )
        for j in written:
            for k, other in enumerate(passed_in):
                if k != j and isinstance(type_of(other), Array):
                    if other is passed_in[j]:
                        raise NotStatic("an inner derivative is given one array twice, and writes to it")
                    self.ev.helper(_require_apart, passed_in[j], other)
        return with_private_arguments(function, [True] * len(passed_in))[0]


def _require_apart(written: Any, other: Any) -> None:
    if np.may_share_memory(written, other):
        raise UnsupportedError(
            "In a derivative of a derivative, "
            "an argument that is written to shares memory with another array.",
            "Pass a copy of it.",
        )


def _promoted(ev: Evaluator, leaf: Operand) -> Operand:
    type_ = type_of(leaf)
    if is_inexact(type_):
        return leaf
    is_number = isinstance(type_, Scalar)
    return ev.ir.emit(float, leaf) if is_number else ev.ir.emit(arrays.cast, leaf, dtype=np.dtype(float))


def _parts(ev: Evaluator, structure: Structure, tree: Value) -> list[Value]:
    """As `Structure.parts`."""
    if isinstance(structure.root, int):  # A model of a list would fix its length.
        return [tree]
    models = Models(ev)
    with declining_misuse():
        found = structure.parts(models.of(tree), "A tangent")
    return [None if part is None else models.value(part) for part in found]


def paired(ev: Evaluator, value: Value, cotangent: Value) -> list[Value]:
    """What a cotangent has in the place of each number and array of a value."""
    models = Models(ev)
    leaves, structure = flatten(models.of(value), promote=True)
    found = dict(zip(map(int, leaves), _parts(ev, structure, cotangent), strict=True))
    return [found.get(k) for k in range(len(models.operands))]


def checked_like(ev: Evaluator, given: Value, like: Operand) -> Operand:
    """A tangent or a cotangent in its value's type, with its shape checked when the code runs."""
    given, wanted = operands.array(ev, given), type_of(like)
    found, dtype = type_of(given), dtype_of(wanted)
    if dtype is None or type(found) is not type(wanted) or ndim_of(found) != ndim_of(wanted):
        raise NotStatic("a tangent does not have its value's rank")
    if kind_of(found) == "c" and dtype.kind != "c":
        raise NotStatic("a real value is given a complex tangent")
    if ndim_of(wanted):
        ev.helper(_require_same_shape, given, like)
    return given if dtype_of(found) == dtype else ev.ir.emit(arrays.cast, given, dtype=dtype)


def _require_same_shape(given: Any, like: Any) -> None:
    for axis in range(like.ndim):
        if given.shape[axis] != like.shape[axis]:
            raise ArgumentError("A tangent or a cotangent does not have the shape of its value.")
