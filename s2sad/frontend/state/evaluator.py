"""The state of one attempt at lowering, and what a static handler may ask of it."""

from __future__ import annotations

import contextlib
import functools
import operator
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from s2sad.errors import NotStatic, Position
from s2sad.frontend.analysis import alternatives
from s2sad.frontend.analysis.pruning import prune
from s2sad.frontend.calling import resolution
from s2sad.frontend.control import branches
from s2sad.frontend.frames import Frame
from s2sad.frontend.guards.integers import Integers
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import flattening, operands, sequences
from s2sad.frontend.semantics import attributes, iteration, powers
from s2sad.frontend.values.kinds import (
    Cell,
    Conflict,
    Container,
    Hint,
    Maybe,
    Outside,
    Rebuild,
    Retry,
    Site,
    Value,
    numeric_type,
)
from s2sad.ir.nodes import Block, Function, Op, Operand, Role, Var, type_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.rewrite import clone, clone_block, free_variables, replace_uses
from s2sad.ir.types import Opaque
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers
from s2sad.syntax.scopes import Node

_MAX_STEPS = 400_000
_NOT_NUMBERS = (Opaque(np.ndarray), Opaque(np.void))
_NO_KEYWORDS: Mapping[str, Value] = types.MappingProxyType({})


class Subfunction(NamedTuple):
    """`function` takes the operands that it was made for, then `captured`. Transform it at `level`."""

    function: Function
    captured: list[Var]
    rebuild: Rebuild
    level: int


class Lowering:
    def __init__(self, world: World, modes: tuple[str, ...], hints: dict[Any, Any], frame: Frame) -> None:
        self.world = world
        self.modes = modes
        """The transforms that will be applied to the code being lowered, outermost first."""
        self.hints = hints
        self.frame = frame
        self.builder = Builder(Role.USER)
        self.integers = Integers(world)
        self.region = branches.Region(self.builder.block)
        self.recollection: branches.Recollection | None = None
        self.active_calls: list[tuple[Any, branches.Region]] = []
        self.active_rules: list[Any] = []
        self.reached: dict[types.CodeType, None] = {}
        self.assumptions = alternatives.Assumptions()
        self.effects = 0
        """How many operations so far would be noticed if they ran twice."""
        self.negations: dict[Var, Var] = {}
        self.watched: list[Container] = []
        """The lists and dicts that are being iterated over."""
        self.unrolled = 0
        self.quiet = False
        self.forced = False
        """Whether the items being made are needed at compile time, so that loops unroll where they can."""
        self.written: list[Operand] = []
        """The target of each write so far."""
        self._steps = 0

    # For static handlers.

    def call(
        self, function: Value, args: Sequence[Value], kwargs: Mapping[str, Value] = _NO_KEYWORDS
    ) -> Value:
        return resolution.call(self, function, tuple(args), kwargs)

    def attribute(self, value: Value, name: str) -> Value:
        return attributes.get(self, value, name)

    def class_of(self, value: Value) -> type:
        return attributes.class_of(self, value)

    def items(self, value: Value) -> list[Value]:
        """The items of something whose length can be known at compile time."""
        return iteration.items(self, value)

    def unpack(self, value: Value, count: int) -> list[Value]:
        """The items of something that must have this many."""
        return iteration.exactly(self, value, count)

    def constant(self, value: Value) -> Any:
        """The real Python value. Integers from outside are guarded; anything else that varies declines."""
        return operands.constant(self, value)

    def operand(self, value: Value) -> Operand:
        return operands.operand(self, value)

    def array(self, value: Value) -> Operand:
        """A number or an array as it is, and a sequence as an array."""
        return value if numeric_type(value) else operands.as_array(self, value)

    def opaque(self, value: Value) -> Operand:
        """An object from outside as an input, for an operation that takes it whole."""
        return self.world.opaque(value) if type(value) is Outside else self.operand(value)

    def flatten(self, value: Value) -> tuple[list[Operand], Rebuild]:
        """The numbers and arrays in a value, and `rebuild(leaves, tangent=False)` for one like it."""
        leaves, tree = flattening.flatten(self, value)
        return leaves, lambda new, tangent=False: flattening.as_value(self, tree, new, tangent)

    def subfunction(
        self, body: Callable[[list[Var]], Value], inputs: Sequence[Operand], mode: str | tuple[str, ...]
    ) -> Subfunction:
        """What `body` computes from stand-ins for `inputs`, as a function for the handler to transform."""
        params = [Var(type_of(x), x.name if isinstance(x, Var) else "") for x in inputs]
        outer, self.modes = self.modes, (*self.modes, *((mode,) if isinstance(mode, str) else mode))
        with branches.region(self) as inner:
            inner.block.results, rebuild = self.flatten(body(params))
        self.modes = outer
        if inner.diverged or any(cell.value is not value for cell, value in inner.changes.items()):
            self.decline(
                "a function that is differentiated within another raises, or changes what it captures"
            )
        self.assumptions.flows += zip(params, inputs)
        self.settle(inner.block)
        self.assumptions.unused.append(inner.block)
        function = clone(Function("inner", params, inner.block))
        prune(function)
        captured = [var for var in free_variables(function.body) if var not in function.params]
        stand_ins = {var: Var(var.type, var.name) for var in captured}
        replace_uses(function.body, stand_ins)
        function.params += stand_ins.values()
        return Subfunction(function, captured, rebuild, len(outer))

    def splice(self, function: Function, inputs: Sequence[Operand]) -> list[Operand]:
        """Inline a function of the core form, and give its results."""
        block = clone_block(function.body, dict(zip(function.params, inputs, strict=True)))
        self.builder.block.body += block.body
        self.written.append(None)
        return block.results

    def decline(self, why: str, hint: Hint | None = None) -> NoReturn:
        """Give up, unless there is a hint that this attempt did not have."""
        if hint is not None and self.hints.get(hint[0]) != hint[1]:
            self.hints[hint[0]] = hint[1]
            raise Retry
        raise NotStatic(why, self.builder.origin)

    # For the front end.

    @property
    def site(self) -> Site:
        node = self.frame.node
        return (
            self.frame.site,
            node and (node.lineno, node.col_offset, node.end_lineno, node.end_col_offset),
        )

    def hinted(self, kind: str) -> Any:
        return self.hints.get((kind, self.site)) if self.hints else None

    def at(self, node: Node) -> None:
        """Make a statement or an expression of the current frame the one that is being lowered."""
        frame = self.frame
        frame.node = node
        if node is None or frame.is_rule:
            self.builder.origin = frame.callers
        else:
            self.builder.origin = (*frame.callers, Position(frame.file, node.lineno))
        self.builder.role = Role.QUIET if self.quiet else Role.RULE if frame.is_rule else Role.USER
        self._steps += 1
        if self._steps > _MAX_STEPS:
            self.decline("the function is too large once its calls are inlined")

    @contextlib.contextmanager
    def within(self, frame: Frame) -> Iterator[None]:
        outer, self.frame = self.frame, frame
        self.at(frame.node)
        try:
            yield
        except NotStatic as error:
            error.calls = error.calls or self.builder.origin
            raise
        finally:
            self.frame = outer
            self._steps -= 1
            self.at(outer.node)

    def set(self, cell: Cell, value: Value) -> None:
        if cell.born < self.region.start:
            self.region.before.setdefault(cell, cell.value)
        cell.value = value

    def usable(self, value: Value) -> Value:
        """A value that has just been taken from a cell, a tuple or a branch."""
        if type(value) is Conflict:
            self.decline(value.why, value.hint)
        if type(value) is Maybe and (known := branches.narrowed(value, self.region.facts)) is not value:
            return self.usable(known)
        return value

    def decided(self, test: Value) -> Value:
        """The test as a constant, if it was passed already, or if its paths are better compiled apart."""
        if type(test) is Var and test in self.region.facts:
            return self.region.facts[test]
        if type(test) is Var and test in self.negations and self.negations[test] in self.region.facts:
            return not self.region.facts[self.negations[test]]
        is_asked = self.hinted("decide") or ("decide", self.frame.scope) in self.hints
        if type(test) is Var and (self.frame.is_rule or is_asked):
            return operands.constant(self, test) if self.integers.is_decidable(test) else test
        return test

    def ask(self, answer: Callable[..., Any], *values: Operand) -> Any:
        """`answer(*types)`. It is checked in the end against whatever other types the values may have."""
        given = tuple([x if type(x) is Var else Var(type_of(x)) for x in values])
        call = self.assumptions.call if self.frame.is_rule else None
        self.assumptions.questions.append(alternatives.Question(answer, given, self.builder.origin, call))
        return answer(*[var.type for var in given])

    def settle(self, body: Block) -> None:
        """Decline finished code that can tell on which path a number got its class."""
        has_a_trip = functools.partial(branches.assume_a_trip, self)
        powers.check_bases(self, body, alternatives.settle(body, self.assumptions, has_a_trip))

    def operation(self, primitive: Primitive, args: tuple[Operand, ...], options: dict[str, Any]) -> Any:
        result = self.builder.operation(primitive, args, options)
        self._note()
        return result

    def emit(self, function: Any, /, *args: Operand, **options: Any) -> Any:
        """Append a primitive, whatever other rules it has."""
        result = self.builder.emit(function, *args, **options)
        self._note()
        return result

    def helper(self, function: Any, /, *args: Value) -> Value:
        """A call that the user did not write, and that may be dropped if nothing needs it."""
        role, self.builder.role = self.builder.role, Role.RULE
        try:
            return self.call(function, args)
        finally:
            self.builder.role = role

    def new_list(self, items: Sequence[Value]) -> Value:
        return sequences.new_list(self, items)

    def _note(self) -> None:
        op = self.builder.block.body[-1]
        assert isinstance(op, Op)
        if any(out.type in _NOT_NUMBERS for out in op.outs):
            self.decline("an array is made of objects, records or text")
        if op.primitive.writes:
            self.written.append(op.args[0])
        self.effects += op.primitive.effect and op.function is not markers.throw
        if op.function is operator.not_:
            self.negations[op.out] = op.args[0]
        self.integers.note(op)
