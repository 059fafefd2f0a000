"""Rewrites a function that is not wholly native, so that native code calls Python for the rest.

    text = format(x, '.3f')             text = call_back(x, site=1)
    print(text)                   ->    call_back(text, site=2)
    y = x * x                           y = x * x

A boxed value becomes an integer, which branches, loops and tapes carry like any other.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from s2sad.analysis.effects import has_side_effect
from s2sad.backend.native.callbacks.callback import Callback, call_back, is_boxed, place_of
from s2sad.backend.native.callbacks.draws import Draw, native_draw, statements_for
from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.operations import handler_of
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.ir.calls import Call, all_operations, call_of, callees, map_functions
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Statement,
    Var,
    all_blocks,
    operations,
    substitute,
    type_of,
    variables,
)
from s2sad.ir.primitive import Primitive, Sharing
from s2sad.ir.types import BOOL, INT, TEXT, Stack, Type, is_mutable
from s2sad.rules.core.effects import MAKERS, generators_of, is_draw
from s2sad.rules.symbolic import Builder
from s2sad.runtime import lists, markers

START = 0
"""The site at which a function with effects begins, so that Python knows when it is being run again."""
_CARRYING = (lists.new_list, lists.pop, lists.item, lists.copy_list)
_ON_PLACES: dict[Any, Any] = {operator.eq: operator.eq, operator.ne: operator.ne, place_of: int}
_CALL_BACK = Primitive(call_back, lambda *operands, site: (), None, effect=True)
_WRITING_CALL_BACK = replace(_CALL_BACK, writes=True)


class Hosting:
    """`functions` are the new forms of one function, or of two halves of which `count` results are seen.

    `failed` are operations that look native, but proved not to be. Raises `Obstacle`.
    """

    def __init__(self, originals: Sequence[Function], count: int, failed: Collection[Op] = ()) -> None:
        first, saved = originals[0], originals[-1].params if len(originals) > 1 else []
        results = first.body.results
        self.originals, self._failed = originals, failed
        self._regions = Regions(list(originals), zip(saved, results[count:]), count)
        self._renamed: dict[Var, Operand] = {}
        self._effects: dict[Op, int] = {}
        drawn = [[op for op in all_operations(function) if is_draw(op)] for function in originals]
        self.lends_generators = any(map(native_draw, drawn[0])) and not any(drawn[1:])
        self.shared_generators = {x for op in drawn[0] for x in generators_of(op) if type(x) is not Var}
        self._addresses: dict[object, Op] = {}
        self.sites = [Callback(Function("start", [], Block()), (), has_effect=self.lends_generators)]
        self.original_of: dict[Op, Op] = {}
        self.given = [list(map(type_of, function.body.results)) for function in originals]
        """The types in which the functions give their results."""
        self.given[0][count:] = [var.type for var in saved[: len(results) - count]]
        self._callees = {target: Call() for function in originals for target in callees(function)}
        for target, renewed in self._callees.items():
            renewed.define(self._function(target.callee, [x.type for x in self._regions.results_of(target)]))
        self.functions = [self._function(*pair) for pair in zip(originals, self.given, strict=True)]
        for original, function in zip(originals, self.functions):
            if any(map(has_side_effect, operations(original.body))):
                function.body.body.insert(0, Op(_CALL_BACK, (), {"site": START}, []))

    @property
    def gives_objects(self) -> bool:
        return any(map(_has_boxes, self.given[0]))

    def with_effects_through(self, function: Function, once: Callable[..., object]) -> Function:
        """The function for Python, with each effect that has a site made by `once(site, *operands)`."""
        primitive = replace(_CALL_BACK, function=once)

        def change(copy: Function, target: Call | None) -> Function:
            original = target.callee if target else function
            twins = dict(zip(operations(copy.body), operations(original.body), strict=True))
            for block in all_blocks(copy.body):
                for position, op in enumerate(block.body):
                    if isinstance(op, Op) and twins[op] in self._effects:
                        args = self._effects[twins[op]], *_inputs(op)
                        block.body[position] = replace(op, primitive=primitive, args=args, options={})
            return copy

        return map_functions(function, change)

    def _function(self, function: Function, given: Sequence[Type]) -> Function:
        params, self._addresses = self._define(function.params), {}
        body = self._block(function.body, given)
        body.body[:0] = self._addresses.values()
        return replace(function, params=params, body=body)

    def _place(self, value: Any) -> Any:
        """The box of a generator or a string. A constant gets one at the start of the function."""
        if type(value) is not Var and value not in self._addresses:
            boxing = Function("box", [], Block([], [value]))
            self._addresses[value] = self._call(Callback(boxing, (type_of(value),)))
        return self._read(value) if type(value) is Var else self._addresses[value].out

    def _drawing(self, op: Op, found: Draw) -> list[Statement]:
        state = self._place(found.generator)
        found = found._replace(parameters=self._read(found.parameters), size=self._read(found.size))
        return statements_for(found, state, self._define(op.outs)[0], op)

    def _calling(self, op: Op, target: Call, before: list[Statement]) -> Op:
        given = [var.type for var in self._regions.results_of(target)]
        if any(_has_boxes(type_) != _has_boxes(out.type) for type_, out in zip(given, op.outs)):
            raise Obstacle(f"`{target.name}` gives a Python object to only some of its callers")
        args = self._handed(op.args, [param.type for param in target.callee.params], before)
        return replace(op, primitive=self._callees[target], args=tuple(args), outs=self._define(op.outs))

    def _define(self, originals: Sequence[Var]) -> list[Var]:
        copies = [Var(_native(var.type), var.name) for var in originals]
        self._renamed.update(zip(originals, copies, strict=True))
        return copies

    def _block(self, block: Block, given: Sequence[Type]) -> Block:
        for statement in block.body:
            if isinstance(statement, Op) and statement.function is markers.throw:  # Native code gives up.
                return Block([replace(statement, args=(None,))], [UNDEFINED] * len(given))
        body: list[Statement] = []
        for statement in block.body:
            if self.lends_generators and isinstance(statement, Op) and (found := native_draw(statement)):
                body += self._drawing(statement, found)
            else:
                body.append(self._statement(statement, body))
        return Block(body, self._handed(block.results, given, body))

    def _statement(self, statement: Statement, before: list[Statement]) -> Statement:
        if isinstance(statement, Op):
            return self._operation(statement, before)
        types = [var.type for var in statement.outs]
        if isinstance(statement, If):
            (test,) = self._handed([statement.test], [BOOL], before)
            then, orelse = self._block(statement.then, types), self._block(statement.orelse, types)
            return If(test, then, orelse, self._define(statement.outs), statement.origin)
        types = [var.type for var in statement.params]
        inits, bounds = self._handed(statement.inits, types, before), self._read(statement.bounds)
        index = statement.index and self._define([statement.index])[0]
        params, body = self._define(statement.params), self._block(statement.body, types)
        outs = self._define(statement.outs)
        return Loop(index, bounds, params, inits, body, outs, statement.go, statement.origin)

    def _operation(self, op: Op, before: list[Statement]) -> Op:
        args: tuple[Any, ...]
        if target := call_of(op):
            return self._calling(op, target, before)
        if op.function in _ON_PLACES and all(type_of(arg) == TEXT for arg in op.args):
            builder = Builder(op.role)
            builder.emit(_ON_PLACES[op.function], *map(self._place, op.args))
            return replace(builder.block.body[-1], outs=self._define(op.outs), origin=op.origin)  # type: ignore[return-value]
        if op.function is lists.push:
            items, fields = op.args
            args = self._read(items), tuple(self._handed(fields, items.type.fields, before))
        elif op.function is lists.replace_item:
            items, index, value = op.args
            args = *self._read((items, index)), *self._handed([value], items.type.fields, before)
        elif op not in self._failed and _looks_native(op):
            args = self._read(op.args)
        else:
            return self._hosted(op)
        self.original_of[copy := replace(op, args=args, outs=self._define(op.outs))] = op
        return copy

    def _hosted(self, op: Op) -> Op:
        name, writes = op.primitive.name, op.primitive.writes
        if op.options.get("order") in ("K", "A") or any(isinstance(out.type, Stack) for out in op.outs):
            raise Obstacle(f"the result of `{name}` cannot be had from Python")
        if writes and (
            op.primitive.effect or isinstance(op.args[0].type, Stack) or is_boxed(op.args[0].type)
        ):
            raise Obstacle(f"what `{name}` writes could not be undone")
        for out in op.outs if op.sharing is not Sharing.FRESH else ():
            if not (is_boxed(out.type) and is_boxed(type_of(op.args[0]))):
                self._allow_copy(out)
        function = Function(name, _inputs(op), Block([op], list(op.outs)))
        draws = self.lends_generators and is_draw(op) and op.function not in MAKERS
        if is_noted := op.primitive.effect and not draws:
            self._effects[op] = len(self.sites)
        call = self._call(Callback(function, tuple(out.type for out in op.outs), is_noted, draws))
        call.outs, call.origin = self._define(op.outs), op.origin
        return replace(call, primitive=_WRITING_CALL_BACK) if writes else call

    def _call(self, site: Callback) -> Op:
        self.sites.append(site)
        args, outs = tuple(self._read(site.function.params)), [Var(_native(each)) for each in site.results]
        return Op(_CALL_BACK, args, {"site": len(self.sites) - 1}, outs)

    def _handed(
        self, operands: Sequence[Operand], types: Sequence[Type], before: list[Statement]
    ) -> list[Operand]:
        """The operands, boxed or unboxed to suit variables of these types."""
        handed = []
        for operand, type_ in zip(operands, types, strict=True):
            own = type_of(operand)
            if isinstance(own, Stack) and isinstance(type_, Stack) and own != type_ and _has_boxes(own):
                raise Obstacle("a list changes its type")
            is_box = isinstance(operand, Var) and is_boxed(own)
            if operand is UNDEFINED or (is_box if is_boxed(type_) else not is_boxed(own)):
                handed.append(self._read(operand))
                continue
            if isinstance(operand, Var):
                self._allow_copy(operand)
            function = Function("box", list(dict.fromkeys(variables(operand))), Block([], [operand]))
            before.append(call := self._call(Callback(function, (type_,))))
            handed.append(call.out)
        return handed

    def _allow_copy(self, var: Var) -> None:
        is_noticed = self._regions.is_written(var) or self._regions.is_shared(var)
        if is_mutable(var.type) and is_noticed:
            raise Obstacle("a view that only Python can take must share its memory")

    def _read(self, operand: Operand) -> Any:
        return substitute(operand, self._renamed)


def _inputs(op: Op) -> list[Var]:
    return list(dict.fromkeys(variables(op.args)))


def _native(type_: Type) -> Type:
    if isinstance(type_, Stack):
        return Stack(tuple(map(_native, type_.fields)))
    return INT if is_boxed(type_) else type_


def _has_boxes(type_: Type) -> bool:
    return _native(type_) != type_


def _looks_native(op: Op) -> bool:
    if op.function in _CARRYING or (op.function is len and isinstance(type_of(op.args[0]), Stack)):
        return True
    if any(_has_boxes(var.type) for var in (*variables(op.args), *op.outs)):
        return False
    try:
        handler_of(op)
    except Obstacle:
        return False
    return True
