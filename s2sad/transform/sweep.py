"""The reverse sweep of a block: the adjoint of each statement, last to first.

What it builds reads the forward sweep's variables wherever they were defined. `saving` brings them in scope.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Statement,
    Var,
    blocks_of,
    bound_by,
    map_leaves,
    operations,
    type_of,
    variables,
    walk,
)
from s2sad.ir.primitive import Constant, Elementwise, Linear, Sharing, Tangent
from s2sad.ir.types import INT, Array, Stack
from s2sad.rules.core.indexing import may_repeat
from s2sad.runtime import arrays, lists, markers
from s2sad.transform.adjoints import Adjoints
from s2sad.transform.building import LEVELLED, DerivativeBuilder, derivative_of, refuse


class Sweep:
    """With `detached`, it runs later, and perhaps often, when arguments and results may have changed."""

    def __init__(
        self, function: Function, memory: Memory, activity: Activity, level: int, detached: bool
    ) -> None:
        self.memory, self.activity, self.level, self.detached = memory, activity, level, detached
        self.build = DerivativeBuilder(function, memory)
        self.adjoints = Adjoints(self.build, activity)
        self.forward_of: dict[Block, tuple[Block, Loop | None]] = {}
        """For a block of the reverse sweep, the block that it reverses, and that block's loop."""
        self.indices: dict[Loop, tuple[Var, Operand, Operand]] = {}
        """For a forward loop, `(k, start, step)`: its index is `start + step * k` in the reverse loop."""
        self.stable: set[Op] = set()
        """The operations that would find the same operands if they ran again in the reverse sweep."""
        self._before: dict[Statement, list[Statement]] = defaultdict(list)
        self._after: dict[Statement, list[Statement]] = defaultdict(list)
        self._born: dict[Var, int] = {}
        self._indexed: set[Var] = set()
        for statement in walk(function.body):
            if statement in memory.time:
                born = [*statement.outs, *(bound_by(statement) if isinstance(statement, Loop) else ())]
                self._born.update(dict.fromkeys(born, memory.time[statement]))
            if isinstance(statement, Op) and statement.function is operator.getitem:
                self._indexed.update(variables(statement.args[0]))

    def block(self, block: Block) -> None:
        for statement in reversed(block.body):
            self.build.origin = statement.origin
            if isinstance(statement, Op):
                self._operation(statement)
            elif isinstance(statement, If):
                self._branch(statement)
            else:
                self._loop(statement)
        with self.build.inside() as forward:
            for statement in block.body:
                forward.body += self._before.pop(statement, ())
                self.build.add_primal(statement, self.level)
                forward.body += self._after.pop(statement, ())
        block.body = forward.body

    # Control flow

    def _outside(self, blocks: Iterable[Block], inside: Iterable[Var] = ()) -> list[Var]:
        """Make the places that the blocks add to. Gives the other outer variables that they add to."""
        used: dict[Var, None] = {}
        defined = set(inside)
        for block in blocks:
            used.update(dict.fromkeys(variables(block.results)))
            for statement in walk(block):
                defined.update(statement.outs)
                if isinstance(statement, Loop):
                    defined.update(statement.params)
                    used.update(dict.fromkeys(variables(statement.inits)))
                for inner in blocks_of(statement):
                    used.update(dict.fromkeys(variables(inner.results)))
                if isinstance(statement, Op) and self._is_active(statement):
                    used.update(dict.fromkeys(variables(statement.args)))
        carried: dict[Var, None] = {}
        adjoints = self.adjoints
        for var in used:
            if var in defined or not self.activity.is_active(var):
                continue
            root = var
            while (view := adjoints.view_that_made(root)) is not None:
                root = view.args[0]
            if adjoints.needs_place(root, self._indexed) or root in adjoints.places:
                adjoints.place(root)
            else:
                carried[root] = None
        return list(carried)

    def _merged_values(self, merged: list[Var]) -> list[int]:
        active = [k for k, var in enumerate(merged) if self.activity.is_active(var)]
        if any(isinstance(merged[k].type, Stack) for k in active):
            raise NotStatic("a variable holds one of several lists", self.build.origin)
        return [k for k in active if merged[k] not in self.adjoints.shadows]

    def _continue_with(self, primals: list[Var], adjoints: list[Var]) -> None:
        for primal, adjoint in zip(primals, adjoints, strict=True):
            self.build.share_shape(adjoint, primal)
            self.adjoints.values[primal] = adjoint

    def _branch(self, branch: If) -> None:
        adjoints = self.adjoints
        incoming = [(k, adjoints.take(branch.outs[k])) for k in self._merged_values(branch.outs)]
        carried = self._outside(blocks_of(branch))
        before = {var: adjoints.values.pop(var) for var in carried if var in adjoints.values}
        arms = []
        for forward in blocks_of(branch):
            adjoints.values.update(before)
            with adjoints.scope() as arm:
                for k, adjoint in incoming:
                    adjoints.add(forward.results[k], adjoint)
                self.block(forward)
                arm.results = [adjoints.take_dense(var) for var in carried]
            self.forward_of[arm] = forward, None
            arms.append(arm)
        outs = [derivative_of(var) for var in carried]
        self.build.add(If(branch.test, arms[0], arms[1], outs, branch.origin))
        self._continue_with(carried, outs)

    def _loop(self, loop: Loop) -> None:
        adjoints, build = self.adjoints, self.build
        positions = self._merged_values(loop.params)
        inits = [adjoints.take_dense(loop.outs[k]) for k in positions]
        outer = self._outside([loop.body], loop.params)
        inits += [adjoints.take_dense(var) for var in outer]
        carried = [*(loop.params[k] for k in positions), *outer]
        params, outs = ([derivative_of(var) for var in carried] for _ in range(2))
        index = Var(INT, loop.index.name if loop.index else "")
        bounds, start, step = self._reversed_bounds(loop)
        with adjoints.scope() as body:
            if loop.index is not None:
                self.indices[loop] = index, start, step
            self._continue_with(outer, params[len(positions) :])
            for k, param in zip(positions, params):
                build.shapes.equate(param, loop.body.results[k])
                adjoints.add(loop.body.results[k], param)
            self.block(loop.body)
            build.origin = loop.origin
            body.results = [adjoints.take_dense(var) for var in carried]
        self.forward_of[body] = loop.body, loop
        build.add(Loop(index, bounds, params, inits, body, outs, None, loop.origin))
        self._continue_with(outer, outs[len(positions) :])
        for k, out in zip(positions, outs):
            adjoints.add(loop.inits[k], out)

    def _reversed_bounds(self, loop: Loop) -> tuple[tuple[Operand, Operand, Operand], Operand, Operand]:
        """The bounds of the reverse loop, then the `start` and `step` that `indices` describes."""
        build = self.build
        start, stop, step = (x if type_of(x) == INT else build.emit(int, x) for x in loop.bounds or (0, 0, 1))
        if loop.go is None and type(step) is int and abs(step) == 1:
            back = operator.sub if step == 1 else operator.add
            return (build.emit(back, stop, 1), build.emit(back, start, 1), -step), 0, 1
        count, trips = Var(INT, "trips"), Var(INT, "trips")
        with build.inside(Block(loop.body.body)):
            loop.body.results.append(build.emit(operator.add, count, 1))
        loop.params.append(count)
        loop.inits.append(0)
        loop.outs.append(trips)
        return (build.emit(operator.sub, trips, 1), -1, -1), start, step

    # What the forward sweep saw

    def _may_change(self, var: Var, op: Op) -> bool:
        if not isinstance(var.type, (Array, Stack)) or op not in self.memory.time:
            return False
        region = self.memory.class_of(var)
        return self.memory.may_change_after(var, op) or (self.detached and (region.given or region.returned))

    def _as_seen(self, operand: Operand, op: Op) -> Operand:
        """The operand, with a copy of each array that may change. Unused copies are dropped later."""

        def seen(leaf: Operand) -> Operand:
            if (
                not isinstance(leaf, Var)
                or not isinstance(leaf.type, Array)
                or not self._may_change(leaf, op)
            ):
                return leaf
            with self.build.inside() as block:
                copy = self.build.emit(arrays.snapshot, leaf)
            copy.name = leaf.name
            memory, born = self.memory, self._born.get(leaf, 0)
            unchanging = (
                loop
                for loop in memory.loops[op]
                if born < memory.time[loop]
                and not memory.is_written_within(leaf, memory.time[loop], memory.end[loop])
            )
            (self._after[op] if leaf in op.outs else self._before[next(unchanging, op)]).extend(block.body)
            return copy

        return map_leaves(seen, operand)

    # Operations

    def _is_active(self, op: Op) -> bool:
        if isinstance(op.primitive.derivative, Constant):
            return False
        return self.activity.is_active([*op.outs, *op.args[: op.primitive.writes]])

    def _operation(self, op: Op) -> None:
        adjoints = self.adjoints
        reads = op.primitive.reads_elements and op.sharing is not Sharing.VIEW
        if not any(
            self._may_change(var, op) for var in variables(op.args) if reads or isinstance(var.type, Stack)
        ):
            self.stable.add(op)
        if not self.activity.is_active([*op.outs, *op.args[: op.primitive.writes]]):
            return
        if any(isinstance(var.type, Stack) for var in (*op.outs, *variables(op.args[:1]))):
            self._list_operation(op)
        elif op.primitive.writes:
            self._store(op)
        elif len(op.outs) == 1 and adjoints.may_be_view(op.out):
            self._view_or_copy(op)
        elif len(op.outs) == 1 and op.sharing is Sharing.VIEW and op.out in adjoints.shadows:
            return
        elif len(op.outs) == 1 and adjoints.view_that_made(op.out):
            adjoints.places.pop(op.out, None)
        else:
            cotangents = [self._finished(out) for out in op.outs]
            varies = self.activity.is_active(op.args) and not isinstance(op.primitive.derivative, Constant)
            if varies and any(cotangent is not None for cotangent in cotangents):
                self._pull_back(op, cotangents)

    def _finished(self, out: Var) -> Operand:
        cotangent = self.adjoints.take(out)
        if self.detached and out in self.adjoints.shadows:
            # The next reverse sweep must find this shadow as the forward sweep left it.
            cotangent, shadow = self.build.private(cotangent), cotangent
            self.build.emit(operator.setitem, shadow, ..., 0.0)
        return cotangent

    def _view_or_copy(self, op: Op) -> None:
        adjoints, build, base = self.adjoints, self.build, op.args[0]
        if op.out not in adjoints.places and op.out not in adjoints.shadows:
            return
        adjoints.place(base)
        with adjoints.scope() as copied:
            adjoints.add(base, adjoints.transposed(op, 0, self._finished(op.out), op.args))
        build.add(If(build.emit(np.may_share_memory, op.out, base), Block(), copied, [], op.origin))

    def _pull_back(self, op: Op, cotangents: list[Operand]) -> None:
        adjoints, build, derivative = self.adjoints, self.build, op.primitive.derivative
        cotangent = cotangents[0]
        if op.function in LEVELLED:
            if op.options["level"] != self.level:
                raise refuse(op, "belongs to the custom rule of another derivative")
            adjoints.add(op.args[-1], None if op.function is markers.detach else cotangent)
            return
        if op.function is operator.getitem:
            adjoints.add_at(op.args[0], self._as_seen(op.args[1], op), cotangent)
            return
        args = self._as_seen(op.args, op)
        active = [k for k, arg in enumerate(op.args) if self.activity.is_active(arg)]
        transposes = getattr(derivative, "transposes", ())
        found = {}
        if isinstance(derivative, Elementwise):
            result = self._as_seen(op.out, op)
            for k in active:
                slope = build.trace(derivative.partials[k], *args, result, **op.options)  # type: ignore[arg-type]
                found[k] = build.emit(operator.mul, build.conjugated(slope), cotangent)
        elif isinstance(derivative, Linear) or (len(active) == 1 and transposes and transposes[active[0]]):
            found = {k: adjoints.transposed(op, k, cotangent, args) for k in active if transposes[k]}
        elif isinstance(derivative, Tangent):
            found = self._transposed_formula(op, derivative, args, active, cotangents)
        else:
            raise refuse(op, "has no derivative")
        if op.primitive.ufunc is not None:
            found = {k: build.gathered(part, op.args[k]) for k, part in found.items() if part is not None}
        for k, contribution in found.items():
            adjoints.add(op.args[k], contribution)

    def _transposed_formula(
        self, op: Op, rule: Tangent, args: tuple[Operand, ...], active: list[int], cotangents: list[Operand]
    ) -> dict[int, Operand]:
        """Trace the formula, and sweep back over its linear part. The tangents are never computed."""
        adjoints, build = self.adjoints, self.build
        results = self._as_seen(tuple(op.outs), op)

        def stand_in(leaf: Operand) -> Operand:
            if not self.activity.is_active(leaf):
                return build.zero(leaf)
            tangent = build.copy_as(Var(leaf.type), leaf)
            self.activity.add(tangent)
            return tangent

        tangents = tuple(map_leaves(stand_in, arg) if k in active else None for k, arg in enumerate(op.args))
        with build.inside() as formula:
            found = build.trace(
                rule.formula, tangents, results if len(results) > 1 else results[0], *args, **op.options
            )
        build.block.body += formula.body
        for step in operations(formula):
            if not isinstance(step.primitive.derivative, Constant) and self.activity.is_active(step.args):
                for out in step.outs:
                    self.activity.add(out)
        found = found if isinstance(found, (tuple, list)) else [found] * len(op.outs)
        for out, tangent, cotangent in zip(op.outs, found, cotangents, strict=True):
            if cotangent is not None and isinstance(tangent, Var):
                whole = op.primitive.ufunc is None and tangent.type == out.type
                adjoints.add(tangent, cotangent if whole else build.gathered(cotangent, tangent))
        for step in reversed(list(operations(formula))):
            self._operation(step)
        return {
            k: map_leaves(lambda x: adjoints.take(x) if isinstance(x, Var) else None, tangents[k])
            for k in active
        }

    def _store(self, op: Op) -> None:
        adjoints, build, function = self.adjoints, self.build, op.function
        if function not in (operator.setitem, arrays.add_into, arrays.subtract_from, np.add.at):
            raise refuse(op, "writes to an array that carries a derivative")
        target, index, value = op.args[0], self._as_seen(op.args[1], op), op.args[2]
        place = adjoints.place(target)
        cotangent = None
        if self.activity.is_active(value):
            cotangent = build.private(build.emit(operator.getitem, place, index))
            if function is operator.setitem and may_repeat(index):
                stays = build.emit(arrays.last_writes, build.emit(np.shape, target), index)
                cotangent = build.emit(np.where, stays, cotangent, 0.0)
            if function is arrays.subtract_from:
                cotangent = build.emit(operator.neg, cotangent)
        if function is operator.setitem:
            build.emit(operator.setitem, place, index, 0.0)
        if cotangent is not None:
            adjoints.add(value, build.gathered(cotangent, value))

    def _list_operation(self, op: Op) -> None:
        """A list's adjoint is a list of the adjoints of its active fields, as long as the list was."""
        adjoints, build, function = self.adjoints, self.build, op.function
        if function is lists.new_list:
            adjoints.places.pop(op.out, None)
            return
        items = op.args[0]
        cotangents = [adjoints.take(out) for out in op.outs]
        if not self.activity.is_active(items):
            return
        fields, place = self.activity.active_fields(items), adjoints.place(items)
        if function is lists.push:
            for k, cotangent in zip(fields, build.emit(lists.pop, place), strict=True):
                adjoints.add(op.args[1][k], cotangent)
        elif function is lists.pop:
            dense = [build.zero(op.outs[k]) if cotangents[k] is None else cotangents[k] for k in fields]
            build.emit(lists.push, place, tuple(dense))
        elif function is lists.add_to_item:
            adjoints.add(op.args[2], build.emit(lists.item, place, op.args[1]))
        elif function is lists.item and cotangents[0] is not None:
            build.emit(lists.add_to_item, place, op.args[1], cotangents[0])
        elif function is lists.list_to_array and cotangents[0] is not None:
            with adjoints.each(build.emit(len, cotangents[0])) as index:
                part = build.emit(operator.getitem, cotangents[0], index)
                build.emit(lists.add_to_item, place, index, part)
        elif function not in (lists.item, lists.list_to_array):
            raise refuse(op, "is given a list that carries a derivative")
