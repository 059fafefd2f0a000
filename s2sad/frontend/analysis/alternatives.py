"""Numbers whose class depends on the path taken.

After `total = 0` and a loop that adds floats to it, `total` is typed `float` but may hold an `int`: that is
an *alternative* to its type. Nearly all code gives the same either way, and is compiled for the wider type.
This finds the alternatives of every variable, and declines code that can tell them apart:

    y = np.array([max(x, 0), 1])    # An array of integers if x is negative,
    y[1] = x + 0.5                  # so that this truncates.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.analysis.widening import Choice, name_of, rank_of_kind, survives_widening
from s2sad.ir.calls import Call, bodies_within, calls_in
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    If,
    Loop,
    Op,
    Operand,
    Origin,
    Role,
    Var,
    all_blocks,
    blocks_of,
    operations,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.rewrite import merges
from s2sad.ir.types import FLOAT, INT, Array, Scalar, Stack, Type, dtype_of, ndim_of
from s2sad.rules.define import by_example
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, lists, markers

_MOST_CHOICES = 16
_READS = (lists.pop, lists.item, lists.copy_list, lists.list_to_array)
_STORES = (lists.push, lists.replace_item)


class TypeQuery(NamedTuple):
    """Lowering took `answer(*types)` of these values to be settled, as for `isinstance` or `.dtype`."""

    answer: Callable[..., Any]
    values: tuple[Var, ...]
    origin: Origin
    call: LibraryCall | None
    """The call whose rule asked, if the user did not."""


@dataclass(eq=False)
class LibraryCall:
    """A call that its rule's source replaced. `args` is None if the real function cannot be tried."""

    function: Any
    args: tuple[Operand, ...] | None
    keywords: Sequence[str]
    """The names of the last arguments."""

    def types(self, choice: Choice) -> Any:
        """What the real function gives for these types, or None."""
        split = len(self.args or ()) - len(self.keywords)

        def called(*given: Any) -> Any:
            return self.function(*given[:split], **dict(zip(self.keywords, given[split:])))

        try:
            return None if self.args is None else by_example(called)(*_retyped(self.args, choice))
        except NotStatic:
            return None


@dataclass
class Assumptions:
    """What lowering did with classes that the core form does not show."""

    queries: list[TypeQuery] = field(default_factory=list)
    flows: list[tuple[Var, Operand]] = field(default_factory=list)
    """Pairs `(target, source)`, where the target may have any class that the source has."""
    results: dict[Var, LibraryCall] = field(default_factory=dict)
    unused: list[Block] = field(default_factory=list)
    """Code that was lowered only for its types, or that was then copied."""
    takes_powers_as_real: bool = False
    """Whether the code refuses, as it runs, a power that is complex."""
    call: LibraryCall | None = None
    """The outermost library call that is being lowered."""
    _packed: dict[type, Var] = field(default_factory=dict)

    def packed(self, cls: type) -> Var:
        """Stands for any item of a list that is held as an array of this class, as `[0] * n` may be."""
        return self._packed.setdefault(cls, Var(Scalar(cls)))


def settle(body: Block, assumptions: Assumptions, has_a_trip: Callable[[Loop], bool]) -> set[Var]:
    """Raise `NotStatic` if the alternatives matter. `has_a_trip` may add a guard, so it is asked last.

    Gives the variables that are typed as NumPy's numbers, but may hold a negative one of Python's.
    """
    everywhere = (op for each in bodies_within(body) for op in operations(each))
    for op in everywhere if assumptions.takes_powers_as_real else ():
        if op.function in (np.real, np.imag, np.conjugate) and type_of(op.args[0]) == FLOAT:
            raise NotStatic("a float is treated as complex, which a fractional power may make it", op.origin)
    analysis = _Analysis(body, assumptions, ())
    if analysis.error():
        loops = [statement for statement in walk(body) if isinstance(statement, Loop)]
        analysis = _Analysis(body, assumptions, [loop for loop in loops if has_a_trip(loop)])
        if error := analysis.error():
            raise error
    analysis.widen_arrays()
    return {
        var for var, types in analysis.found.items() if analysis.has_signs and {INT, FLOAT} & types.keys()
    }


def _retyped(operand: Operand, choice: Choice) -> Any:
    return substitute(operand, {var: Var(type_) for var, type_ in choice.items()})


def _as_held_by(var: Var, type_: Type) -> Type | None:
    """The alternative that a variable gets from a value, or from an item, of this type."""
    held = var.type.fields[0] if isinstance(var.type, Stack) else var.type
    dtype = dtype_of(type_)
    if dtype is None or ndim_of(held) is None or (isinstance(held, Scalar) and isinstance(type_, Array)):
        return None
    type_ = Array(dtype, held.ndim) if isinstance(held, Array) else type_
    return None if type_ == held else type_


def _certain_items(body: Block, entered: Container[Loop]) -> dict[Op, Operand]:
    """For each array that is made of a list, an item of full width that the list is sure to hold by then."""
    losing = {op.args[0] for op in operations(body) if op.function in (lists.pop, lists.replace_item)}
    losing |= {var for op, _ in calls_in(body) for var in variables(op.args)}
    found: dict[Op, Operand] = {}

    def visit(block: Block, items: dict[Var, Operand]) -> None:
        for each in block.body:
            if not isinstance(each, Op):
                is_sure = isinstance(each, Loop) and each in entered
                for inner in blocks_of(each):
                    visit(inner, items if is_sure else dict(items))
            elif each.function is lists.push and each.args[0] not in losing:
                if type_of(each.args[1][0]) == each.args[0].type.fields[0]:
                    items[each.args[0]] = each.args[1][0]
            elif each.function is lists.list_to_array and each.args[0] in items:
                found[each] = items[each.args[0]]

    visit(body, {})
    return found


def _passed(op: Op, target: Call) -> Iterator[tuple[Var, Operand]]:
    if target.is_defined:  # Or else it was given up, in code that was lowered only for its types.
        params = list(zip(target.callee.params, op.args, strict=True))
        yield from params
        yield from ((arg, param) for param, arg in params if isinstance(param.type, Stack))
        yield from zip(op.outs, target.callee.body.results, strict=True)


class _Analysis:
    def __init__(self, body: Block, assumptions: Assumptions, entered: Sequence[Loop]) -> None:
        self.body, self.assumptions = body, assumptions
        self.found: dict[Var, dict[Type, None]] = {}
        """The alternatives of each variable that has any. For a list they are those of its items."""
        self._outcomes: dict[Op, list[tuple[Choice, tuple[Type, ...] | None]]] = {}
        self._raising: set[Op] = set()
        self._definitions: dict[Var, Op] = {}
        self._targets: dict[Var, list[Var]] = {}
        self._readers: dict[Var, list[Op]] = {}
        self._pending: dict[Var, None] = {}
        self._certain_items = _certain_items(body, entered)
        self.has_signs = False
        """Whether a NumPy number is merged with a Python one that may be negative: `-1.0`, but not `0.0`."""
        for target, source in self._flows(entered):
            if type_of(source) in (INT, FLOAT) and target.type not in (INT, FLOAT):
                self.has_signs |= not isinstance(source, (int, float)) or source < 0
            if type(source) is Var:
                self._targets.setdefault(source, []).append(target)
            if source is not UNDEFINED:
                type_ = type_of(source)
                self._add(target, type_.fields[0] if isinstance(type_, Stack) else type_)
        while self._pending:
            changed, self._pending = self._pending, {}
            for var in changed:
                for target, type_ in itertools.product(self._targets.get(var, ()), list(self.found[var])):
                    self._add(target, type_)
            for op in {op: None for var in changed for op in self._readers.get(var, ())}:
                self._infer(op)

    def _flows(self, entered: Sequence[Loop]) -> Iterator[tuple[Var, Operand]]:
        yield from self.assumptions.flows
        bodies = bodies_within(self.body, *self.assumptions.unused)
        for block in [inner for outer in bodies for inner in all_blocks(outer)]:
            last = block.body[-1] if block.body else None
            if isinstance(last, Op) and last.function is markers.throw:
                self._raising.update(op for op in block.body if isinstance(op, Op))
            for statement in block.body:
                if isinstance(statement, If):
                    yield from merges(statement)
                elif isinstance(statement, Loop):
                    ends = statement.body.results
                    yield from zip(statement.params * 2, [*statement.inits, *ends])
                    yield from zip(statement.outs, ends if statement in entered else statement.params)
                elif type(statement.primitive) is Call:
                    yield from _passed(statement, statement.primitive)
                elif statement.role is not Role.DERIVED:
                    yield from self._flows_in(statement)

    def _flows_in(self, op: Op) -> Iterator[tuple[Var, Operand]]:
        self._definitions.update(dict.fromkeys(op.outs, op))
        if op.function is arrays.select:
            yield from zip(op.outs * 2, op.args[1:])
        elif op.function in _STORES:
            yield op.args[0], op.args[-1][0] if op.function is lists.push else op.args[-1]
        elif op.function in _READS:
            yield op.outs[0], self._certain_items.get(op, op.args[0])
        else:
            for var in variables(op.args):
                if not isinstance(var.type, Stack):
                    self._readers.setdefault(var, []).append(op)

    def _add(self, var: Var, type_: Type) -> None:
        alternative = _as_held_by(var, type_)
        if alternative is not None and alternative not in self.found.get(var, ()):
            self.found.setdefault(var, {})[alternative] = self._pending[var] = None

    def _choices(self, operand: Operand) -> list[Choice]:
        """Each way to give its variables other types. Past 16, only the narrowest and each single change."""
        mixed = [var for var in dict.fromkeys(variables(operand)) if var in self.found]
        if math.prod(len(self.found[var]) + 1 for var in mixed) <= _MOST_CHOICES:
            ways = itertools.product(*([var.type, *self.found[var]] for var in mixed))
            return [dict(zip(mixed, way)) for way in ways][1:]
        singles = {(var.type, type_): {var: type_} for var in mixed[::-1] for type_ in self.found[var]}
        return [{var: min(self.found[var], key=rank_of_kind) for var in mixed}, *singles.values()]

    def _infer(self, op: Op) -> None:
        self._outcomes[op] = []
        outcomes = self._outcomes[op]
        for choice in self._choices(op.args):
            try:
                types = op.primitive.infer(*_retyped(op.args, choice), **op.options)
            except NotStatic:
                outcomes.append((choice, None))
            else:
                outcomes.append((choice, types if isinstance(types, tuple) else (types,)))
        for position, out in enumerate(op.outs):
            others = [types[position] for _, types in outcomes if types and types[position] != out.type]
            # A rule leaves out the cast of `np.array(items, float)` when the items are typed as floats.
            if not (
                others
                and isinstance(out.type, Array)
                and op.makes_memory
                and self._has_one_result_type(self.assumptions.results.get(out))
            ):
                for type_ in others:
                    self._add(out, type_)

    def _has_one_result_type(self, call: LibraryCall | None) -> bool:
        """Whether the real function gives the same types for all the alternatives of its arguments."""
        if call is None or (usual := call.types({})) is None:
            return False
        choices = self._choices(call.args)
        return bool(choices) and all(call.types(choice) == usual for choice in choices)

    def error(self) -> NotStatic | None:
        if not self.found:
            return None
        for answer, values, origin, call in self.assumptions.queries:
            for choice in self._choices(values):
                differs = answer(*(choice.get(x, x.type) for x in values)) != answer(
                    *(x.type for x in values)
                )
                if differs and not self._has_one_result_type(call):
                    return _error(choice, name_of(call.function) if call else "this line", origin)
        for op, outcomes in self._outcomes.items():
            for choice, types in outcomes:
                if op not in self._raising and not survives_widening(op, choice, types, self._definitions):
                    return _error(choice, name_of(op.function), op.origin)
        is_cast = any(map(self._may_make_a_narrow_array, self._definitions.values()))
        for var in variables(self.body.results) if is_cast else ():
            if isinstance(var.type, Array) and (narrow := self._of_lower_kind(var)):
                origin = self._definitions[var].origin if var in self._definitions else ()
                return _error({var: narrow[0]}, "the result", origin)
        return None

    def _of_lower_kind(self, var: Var) -> list[Type]:
        return [type_ for type_ in self.found.get(var, ()) if rank_of_kind(type_) < rank_of_kind(var.type)]

    def widen_arrays(self) -> None:
        """Cast each array that may be made narrower than its type, since its shadow is made like it."""
        bodies = bodies_within(self.body) if self.found else []
        for block in [inner for outer in bodies for inner in all_blocks(outer)]:
            builder = Builder(Role.RULE)
            for statement in block.body:
                builder.add(statement)
                if isinstance(statement, Op) and self._may_make_a_narrow_array(statement):
                    wide, builder.origin = statement.out, statement.origin
                    statement.outs = [Var(wide.type)]
                    builder.emit(arrays.cast, statement.out, dtype=dtype_of(wide.type))
                    builder.block.body[-1].outs = [wide]
            block.body = builder.block.body

    def _may_make_a_narrow_array(self, op: Op) -> bool:
        if len(op.outs) != 1 or not isinstance(op.out.type, Array):
            return False
        if op.function is lists.list_to_array:
            is_narrow = (rank_of_kind(x) < rank_of_kind(op.out.type) for x in self.found.get(op.args[0], ()))
            return any(is_narrow) and bool(self._of_lower_kind(op.out))
        return any(
            types
            and rank_of_kind(types[0]) < rank_of_kind(op.out.type)
            and all(isinstance(var.type, Scalar) or var.type == type_ for var, type_ in choice.items())
            for choice, types in self._outcomes.get(op, ())
        )


def _error(choice: Choice, what: str, origin: Origin) -> NotStatic:
    var, type_ = next((var, type_) for var, type_ in choice.items() if type_ != var.type)
    return NotStatic(
        f"{f'`{var.name}`' if var.name else 'a value'} is {type_} on one path and {var.type} on another, and "
        f"{what} depends on which; give it one type, as by writing 0.0 for 0",
        origin,
    )
