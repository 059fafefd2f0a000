"""A call that is differentiated within code being lowered: the compile-time twin of `arguments.Call`."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.api.arguments import checked_wrt, locate
from s2sad.compiler.boundary import with_private_arguments
from s2sad.errors import ArgumentError, NotStatic, UnsupportedError
from s2sad.frontend.calling import subfunctions
from s2sad.frontend.heap import flattening, operands
from s2sad.frontend.semantics import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import External, Value
from s2sad.frontend.values.predicates import as_operand, class_of, numeric_type
from s2sad.ir.nodes import Function, Operand, Var, type_of
from s2sad.ir.types import Array, Scalar, dtype_of, is_inexact, is_mutable, kind_of, ndim_of
from s2sad.runtime import arrays


class InnerCall:
    """`function` takes `inputs`, which are the leaves of the chosen arguments, and then `captured`."""

    def __init__(self, ev: Evaluator, f: Value, wrt: Any, args: Value, kwargs: Value, mode: str) -> None:
        self.ev, self._several = ev, isinstance(wrt, (tuple, list))
        given: dict[Any, Value] = dict(enumerate(ev.items(args)))
        count = len(given)
        for name in () if kwargs is None else ev.items(kwargs):
            given[operands.constant(ev, name)] = ev.call(operator.getitem, (kwargs, name))
        self.keys = self._locate(f, wrt, count, given)
        self.arguments = [self._promoted(given[key]) for key in self.keys]
        self._parts = [flattening.flatten(ev, argument) for argument in self.arguments]
        self.inputs = [leaf for leaves, _ in self._parts for leaf in leaves if is_inexact(type_of(leaf))]

        def body(params: list[Var]) -> Value:
            call = {**given, **dict(zip(self.keys, self._trees(params, tangent=False), strict=True))}
            named = {key: value for key, value in call.items() if isinstance(key, str)}
            self.value = ev.call(f, [call[k] for k in range(count)], named)
            return self.value

        function, self.captured, self.rebuild, self.level = subfunctions.subfunction(
            ev, body, self.inputs, mode
        )
        self.varied = (True,) * len(self.inputs) + (False,) * len(self.captured)
        self.function = self._leaving_arguments(function, given)

    def splice(self, derived: Function, *more: Operand) -> list[Operand]:
        return self.ev.ir.splice(derived, [*self.inputs, *self.captured, *more])

    def trees(self, leaves: Sequence[Value]) -> tuple[Value, ...]:
        """One tree for each chosen argument, round one leaf for each input."""
        return self._trees(leaves, tangent=True)

    def as_asked(self, leaves: Sequence[Value]) -> Value:
        return self.trees(leaves) if self._several else self.trees(leaves)[0]

    def matching(self, tangents: Sequence[Value]) -> list[Operand | None]:
        """A tangent or None for each input, from a tree for each chosen argument."""
        found = []
        for argument, (leaves, _), tree in zip(self.arguments, self._parts, tangents, strict=True):
            for leaf, tangent in zip(leaves, paired(self.ev, argument, tree), strict=True):
                if is_inexact(type_of(leaf)):
                    found.append(None if tangent is None else checked_like(self.ev, tangent, leaf))
        return found

    def _trees(self, new: Sequence[Value], tangent: bool) -> tuple[Value, ...]:
        rest = iter(new)
        return tuple(
            rebuild(
                [next(rest) if is_inexact(type_of(x)) else None if tangent else x for x in leaves], tangent
            )
            for leaves, rebuild in self._parts
        )

    def _locate(self, f: Value, wrt: Any, count: int, given: dict[Any, Value]) -> tuple[Any, ...]:
        entries = tuple(wrt) if self._several else (wrt,)
        if all(type(entry) in (int, str) and entry in given for entry in entries) and len(
            set(entries)
        ) == len(entries):
            return entries
        try:
            named = {key: value for key, value in given.items() if isinstance(key, str)}
            real = operands.constant(self.ev, f) if type(f) is not External else f.value
            keys, defaults = locate(real, checked_wrt(wrt), count, named)
        except ArgumentError as error:
            raise NotStatic(error.why) from None
        if defaults:
            raise NotStatic("an inner derivative is with respect to a default value")
        return keys

    def _promoted(self, argument: Value) -> Value:
        ev, type_ = self.ev, numeric_type(argument)
        if type_ is not None and kind_of(type_) in "iu":
            if isinstance(type_, Scalar):
                return ev.ir.emit(float, as_operand(argument))
            return ev.ir.emit(arrays.cast, as_operand(argument), dtype=np.dtype(float))
        kinds = {kind_of(type_of(leaf)) for leaf in flattening.flatten(ev, argument)[0]}
        if kinds.isdisjoint("fcO") or (kinds & set("iu") and issubclass(class_of(argument), (list, tuple))):
            raise NotStatic("an inner derivative is with respect to a container of integers, or to no number")
        return argument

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


def paired(ev: Evaluator, tree: Value, other: Value) -> list[Value]:
    """What another tree has in the place of each of a tree's leaves. None may stand for a branch."""
    leaves = flattening.flatten(ev, tree)[0]
    if other is None or not leaves:
        return [None] * len(leaves)
    if numeric_type(tree) is not None:
        return [other]
    cls = class_of(tree)
    if issubclass(cls, (list, tuple)):
        mine, theirs = (ev.items(tree), ev.items(other) if class_of(other) in (cls, list, tuple) else [])
    elif cls is dict and class_of(other) is dict:
        keys = ev.items(tree)
        if {operands.constant(ev, x) for x in keys} != {
            operands.constant(ev, key) for key in ev.items(other)
        }:
            raise NotStatic("a tangent has other keys than its value")
        mine, theirs = ([ev.call(operator.getitem, (x, key)) for key in keys] for x in (tree, other))
    elif dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
        mine, theirs = ([attributes.get(ev, x, name) for name in names] for x in (tree, other))
    else:
        raise NotStatic(f"a tangent of a {cls.__name__} is given")
    in_order = [leaf for part in mine for leaf in flattening.flatten(ev, part)[0]]
    if len(mine) != len(theirs) or len(in_order) != len(leaves) or not all(map(_is_same, in_order, leaves)):
        raise NotStatic("a tangent does not have its value's structure")
    return [leaf for part, match in zip(mine, theirs, strict=True) for leaf in paired(ev, part, match)]


def _is_same(first: Operand, second: Operand) -> bool:
    return first is second or (not isinstance(first, Var) and not isinstance(second, Var))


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
