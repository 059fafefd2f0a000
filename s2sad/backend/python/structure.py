"""From blocks with results to Python's control flow: moves, `break`, `while` and `return`."""

from __future__ import annotations

import ast
import operator
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from s2sad.backend.python.conditionals import add_conditional
from s2sad.backend.python.expressions import StepBuilder
from s2sad.backend.python.rotation import head_test
from s2sad.backend.python.scope import call, variables_of
from s2sad.backend.python.spelling import Speller
from s2sad.backend.python.steps import Branch, Fragment, Line, Move, Repeat, Step
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    blocks_of,
    inputs_of,
    operations,
    substitute,
    variables,
    walk,
)
from s2sad.ir.rewrite import free_variables
from s2sad.ir.types import INT, Array

Ending = Callable[[StepBuilder, list[Operand]], None]
"""Adds the steps that hand on a block's results."""


def structure(function: Function, speller: Speller, as_tuple: bool = True) -> list[Step]:
    """Without `as_tuple`, one result is returned as it is, and none as nothing."""
    structurer = _Structurer(function, speller)
    ending = partial(structurer.give_back, as_tuple)
    return structurer.block(_with_sizes_late(function), 1, ending, lambda last, results: True)


def _with_sizes_late(function: Function) -> Block:
    """The body, with the shape of a parameter read where it is first needed, so that it can be folded in."""
    counts = Counter(var.name for var in variables_of(function))
    lasting = {
        param for param in function.params if counts[param.name] == 1 and isinstance(param.type, Array)
    }
    body: list[Statement] = []
    waiting: dict[Var, Op] = {}
    for statement in function.body.body:
        if isinstance(statement, Op) and statement.function is np.shape and lasting & {*inputs_of(statement)}:
            waiting[statement.out] = statement
            continue
        if waiting:
            used = inputs_of(statement) if isinstance(statement, Op) else free_variables(Block([statement]))
            body += [waiting.pop(var) for var in used if var in waiting]
        body.append(statement)
    return Block([*body[:-1], *waiting.values(), *body[-1:]], function.body.results)


def _is_constant(operand: Operand, value: int) -> bool:
    return type(operand) in (int, bool) and operand == value


def _is_while(loop: Loop, go: int) -> bool:
    """Whether the flag is the test that the user wrote at the loop's head."""
    last = next((x for x in loop.body.body if any(out is loop.body.results[go] for out in x.outs)), None)
    return not loop.bounds and last is not None and bool(loop.origin) and last.origin == loop.origin


def _with_counters_first(block: Block) -> Block:
    """Put reverse mode's `trips += 1` before a last branch, so that the branch can end in `break`."""
    if (
        len(block.body) > 1
        and isinstance(branch := block.body[-2], If)
        and isinstance(op := block.body[-1], Op)
    ):
        counts = op.function is operator.add and op.role is Role.DERIVED and op.out.type == INT
        if counts and set(branch.outs).isdisjoint(variables(op.args)):
            return Block([*block.body[:-2], op, branch], block.results)
    return block


class _Structurer:
    def __init__(self, function: Function, speller: Speller) -> None:
        self.speller = speller
        self.definitions = {op.outs[0]: op for op in operations(function.body) if op.outs}
        self.uses = Counter(variables(function.body.results))
        self.ranges: dict[Loop, tuple[list[Operand], bool]] = {}
        self.unneeded: set[Op] = set()
        loops, used = [], []
        for statement in walk(function.body):
            used += inputs_of(statement)
            for inner in blocks_of(statement):
                used += variables(inner.results)
            if isinstance(statement, Loop) and statement.bounds:
                loops.append(statement)
        self.uses.update(used)
        for loop in loops:
            self.ranges[loop] = self._range(loop)

    def _range(self, loop: Loop) -> tuple[list[Operand], bool]:
        """The arguments of the loop's `range`, and whether it is reversed."""
        assert loop.bounds and loop.index
        start, stop, step = loop.bounds
        ends = [self._plus_one(stop), self._plus_one(start)]
        backward = _is_constant(step, -1) and None not in ends
        if backward:
            self.uses.update(variables(ends))
            for var in variables((start, stop)):
                self.uses[var] -= 1
                if not self.uses[var]:
                    self.unneeded.add(self.definitions[var])
                    self.uses.subtract(variables(self.definitions[var].args))
            start, stop, step = *ends, 1
        if not _is_constant(step, 1):
            return [start, stop, step], False
        return [stop] if _is_constant(start, 0) else [start, stop], backward and self.uses[loop.index] > 0

    def _plus_one(self, operand: Operand) -> Operand | None:
        op = self.definitions.get(operand) if isinstance(operand, Var) else None
        if op and op.function is operator.sub and _is_constant(op.args[1], 1):
            minuend: Operand = op.args[0]
            return minuend
        return operand + 1 if type(operand) is int else None

    def block(
        self,
        block: Block,
        depth: int,
        ending: Ending,
        ends_inside: Callable[[If, list[Operand]], bool] = lambda last, results: False,
    ) -> list[Step]:
        """`ends_inside` says whether the ending belongs in the arms of a last branch: as `break` does."""
        builder = StepBuilder(self.speller, self.uses, depth)
        for statement in block.body:
            if isinstance(statement, Op):
                if statement not in self.unneeded:
                    builder.add_operation(statement)
            elif isinstance(statement, Loop):
                self._loop(statement, builder, depth)
            elif statement is block.body[-1] and ends_inside(statement, block.results):
                test = builder.test(statement.test, statement.origin)
                arms = [
                    self.block(self._extended(arm, statement, block.results), depth + 1, ending, ends_inside)
                    for arm in blocks_of(statement)
                ]
                builder.add(Branch(test, arms[0], arms[1], [], statement.origin))
                return builder.steps()
            else:
                self._branch(statement, builder, depth)
        ending(builder, block.results)
        return builder.steps()

    def _branch(self, branch: If, builder: StepBuilder, depth: int) -> None:
        move = partial(self._move, [out if self.uses[out] else None for out in branch.outs])
        then, orelse = (self.block(arm, depth + 1, move) for arm in blocks_of(branch))
        if not add_conditional(branch, then, orelse, builder):
            builder.add(
                Branch(builder.test(branch.test, branch.origin), then, orelse, branch.outs, branch.origin)
            )

    def _extended(self, arm: Block, branch: If, results: list[Operand]) -> Block:
        """An arm that gives the results of the block around its branch."""
        extended = substitute(results, dict(zip(branch.outs, arm.results)))
        self.uses.subtract(variables(arm.results))
        self.uses.update(variables(extended))
        return Block(arm.body, extended)

    def give_back(self, as_tuple: bool, builder: StepBuilder, results: list[Operand]) -> None:
        if not results and not as_tuple:
            return
        value = builder.operand(tuple(results) if as_tuple or len(results) > 1 else results[0])
        assert isinstance(value.node, ast.expr)
        value.node = ast.Return(value.node)
        builder.add(Line([], value))

    def _move(self, targets: list[Var | None], builder: StepBuilder, sources: list[Operand]) -> None:
        builder.add(Move(self._pairs(targets, builder, sources)))

    def _pairs(
        self, targets: list[Var | None], builder: StepBuilder, sources: list[Operand]
    ) -> list[tuple[Var, Fragment | None]]:
        wanted = [(target, source) for target, source in zip(targets, sources) if target]
        builder.note_reads(variables([source for _, source in wanted]))
        return [(var, None if x is UNDEFINED else builder.operand(x, into=var)) for var, x in wanted]

    def _loop(self, loop: Loop, builder: StepBuilder, depth: int) -> None:
        go = loop.go
        tested = go is not None and (not _is_constant(loop.inits[go], True) or _is_while(loop, go))
        carried = [
            param if self.uses[param] or self.uses[out] or (tested and position == go) else None
            for position, (param, out) in enumerate(zip(loop.params, loop.outs))
        ]
        entry = Move(self._pairs(carried, builder, loop.inits))
        if loop.bounds:
            bounds, backward = self.ranges[loop]
            head = builder.header(partial(self._iterable, bounds, backward), variables(bounds), loop.origin)
        else:
            head = self._flag(loop.params[go]) if tested and go is not None else self._flag(True)
        builder.add(entry)
        if go is None or tested:
            body = self.block(loop.body, depth + 1, partial(self._move, carried))
        else:
            body = self.block(
                _with_counters_first(loop.body),
                depth + 1,
                partial(self._go_on_or_break, loop, carried),
                lambda last, results: any(results[go] is out for out in last.outs),
            )
        if go is not None and tested and loop.bounds:
            stop: list[Step] = [Move([(param, self._flag(param)) for param in carried if param]), _break()]
            body.insert(0, Branch(self._flag(loop.params[go]), [], stop))
        elif go is not None and tested and not self.uses[loop.params[go]] + self.uses[loop.outs[go]]:
            assert isinstance(body[-1], Move)
            head = head_test(loop.params[go], entry, body[-1], self.speller) or head
        builder.add(Repeat(loop.index, head, loop.params, body, loop.outs, loop.origin))

    def _go_on_or_break(
        self, loop: Loop, carried: list[Var | None], builder: StepBuilder, results: list[Operand]
    ) -> None:
        assert loop.go is not None
        go = results[loop.go]
        final = [param if self.uses[out] else None for param, out in zip(loop.params, loop.outs)]
        if isinstance(go, Var):
            if carried[loop.go]:
                results = [*results[: loop.go], True, *results[loop.go + 1 :]]
            test = builder.test(go, ())
            arms = [StepBuilder(self.speller, self.uses, 0) for _ in range(2)]
            self._move(carried, arms[0], results)
            self._move(final, arms[1], [*results[: loop.go], False, *results[loop.go + 1 :]])
            builder.add(Branch(test, arms[0].steps(), [*arms[1].steps(), _break()]))
        elif go is UNDEFINED or go:
            self._move(carried, builder, results)
        else:
            self._move(final, builder, results)
            builder.add(_break())

    def _flag(self, operand: Operand) -> Fragment:
        return Fragment(self.speller.operand(operand, {}), variables(operand))

    def _iterable(self, bounds: list[Operand], backward: bool, folded: Mapping[Var, ast.expr]) -> ast.expr:
        constant = self.speller.scope.constant
        node = call(constant(range), *(self.speller.operand(bound, folded) for bound in bounds))
        return call(constant(reversed), node) if backward else node


def _break() -> Line:
    return Line([], Fragment(ast.Break(), []))
