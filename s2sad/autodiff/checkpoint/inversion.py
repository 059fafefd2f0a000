"""A loop whose state the reverse sweep gets back by running the user's inverse of each step.

    for k in reversed(range(trips)):
        state = inverse(state); run trip k and its adjoint

Variables of the loop that no inverse gives back are stored as usual.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np

from s2sad.analysis.effects import has_side_effect
from s2sad.autodiff.checkpoint.replay import Replay
from s2sad.autodiff.checkpoint.requests import Inversion
from s2sad.autodiff.reverse.carried import Carried
from s2sad.autodiff.reverse.state import SweepState
from s2sad.errors import ArgumentError, DifferentiationError, NotStatic, Position
from s2sad.ir.nodes import Block, If, Loop, Op, Operand, Role, Var, as_var, operations, type_of, variables
from s2sad.ir.rewrite import clone_block, clone_statement, free_variables
from s2sad.ir.types import INT, dtype_of, is_inexact
from s2sad.runtime import arrays, lists, markers


def drifted(calls: Sequence[Position]) -> DifferentiationError:
    return DifferentiationError(
        "The inverse of this reversible step has drifted: it did not lead back to the state at the start.",
        "Check that it undoes the step. If the step loses information, as damping does, "
        "use s2sad.checkpointed on the loop instead.",
        calls,
    )


def not_an_inverse(calls: Sequence[Position]) -> ArgumentError:
    return ArgumentError(
        "The inverse of a reversible step does not give back what the step was given.",
        "Write them as step(state, *rest) -> next_state and inverse(next_state, *rest) -> state.",
        calls,
    )


class Inverted:
    """Raises `NotStatic` unless the inverses lead from the end of a trip back to its start."""

    def __init__(self, sweep: SweepState, loop: Loop, inversions: list[Inversion]) -> None:
        self.sweep, self.loop, self.build = sweep, loop, sweep.build
        self.replay = replay = Replay(sweep, loop)
        inputs = [var for each in inversions for var in variables(each.inputs)]
        self.recovered = [k for k, var in enumerate(loop.params) if var in inputs]
        self.stored = [k for k in range(len(loop.params)) if k not in self.recovered]
        self.ends = [Var(loop.params[k].type, loop.params[k].name) for k in self.recovered]
        writes = [op for each in inversions for op in operations(each.block) if op.primitive.writes]
        in_place = {sweep.requests.memory.class_of(op.args[0]) for op in writes}
        if replay.generators or any(
            sweep.requests.memory.class_of(var) not in in_place for var in replay.arrays
        ):
            raise NotStatic("the loop has state that the inverse does not give back", loop.origin)
        if any(var in sweep.adjoints.shadows for var in loop.params):
            raise NotStatic("the step both replaces an array and writes to it", loop.origin)
        self.undo = self._undo(inversions)

    def _undo(self, inversions: list[Inversion]) -> Block:
        """From `ends` and the stored variables, the values with which the trip began."""
        loop, undo = self.loop, Block()
        makers = {out: statement for statement in loop.body.body for out in statement.outs}
        ends = [loop.body.results[k] for k in self.recovered]
        known: dict[Var, Operand] = {x: end for x, end in zip(ends, self.ends) if isinstance(x, Var)}
        unknown = [loop.params[k] for k in self.recovered]

        def derive(var: Var) -> None:
            maker = makers.get(var)
            if var in known or (maker is None and var not in unknown):
                return
            if not isinstance(maker, Op) or maker.primitive.effect or maker.primitive.writes:
                raise NotStatic("the loop changes its state outside the reversible step", loop.origin)
            for operand in variables(maker.args):
                derive(operand)
            undo.body.append(clone_statement(maker, known))

        for inversion in reversed(inversions):
            for var in free_variables(inversion.block):
                derive(var)
            copy = clone_block(inversion.block, known)
            undo.body += copy.body
            known.update(
                (as_var(x), y) for x, y in zip(inversion.inputs, copy.results) if x in unknown or x in makers
            )
        for op in operations(undo):
            if has_side_effect(op):
                raise NotStatic("the inverse has an effect", op.origin)
            op.role = Role.RULE if op.role is Role.USER else op.role
        undo.results = [known[var] for var in unknown]
        return undo

    def reverse(self, carried: Carried) -> None:
        build, loop, replay = self.build, self.loop, self.replay
        inits, outs = list(loop.inits), list(loop.outs)
        replay.detach()
        with build.inside() as before:
            start = [
                *(build.copied_if_array(inits[k]) for k in self.recovered),
                *map(build.copied_if_array, replay.arrays),
            ]
        self.sweep.saved_arrays.before[loop] += before.body
        stored = tuple(loop.params[k] for k in self.stored)
        tape = replay.new_tape("tape", stored)
        with build.inside() as body:
            build.emit(lists.push, tape, stored)
        loop.body.body[:0] = body.body
        bounds, first, step = self.sweep.reversed_bounds(loop)
        final = replay.capture(outs)
        count = Var(INT, "trip")
        with build.inside() as body:
            index = build.emit(operator.add, build.emit(operator.mul, count, step), first)
            values: list[Operand] = list(replay.params)
            for k, value in zip(self.stored, build.emit(lists.pop, tape), strict=True):
                values[k] = value
            for k, value in zip(self.recovered, replay.run(self.undo, index, values), strict=True):
                values[k] = build.as_number_or_array(
                    build.as_dtype_of(value, replay.params[k]), replay.params[k]
                )
            undone = replay.capture(values)
            with self.sweep.adjoints.scope() as adjoint:
                adjoint.results = carried.reverse_trip(replay.body, replay.params)
            body.results = [
                *replay.run_and_reverse(adjoint, index, values),
                *(values[k] for k in self.recovered),
            ]
            replay.restore(values, undone)
        ends = [
            outs[k] if k in replay.written else self.sweep.saved_arrays.as_seen(outs[k], loop)
            for k in self.recovered
        ]
        reached = carried.close(count, bounds, body, self.ends, ends)
        self._check([*reached, *replay.arrays], start, [*ends, *final[len(replay.written) :]])
        replay.restore(outs, final)

    def _check(self, reached: list[Operand], start: list[Operand], end: list[Operand]) -> None:
        """Raise unless the inverses led back to the start, to about half the digits."""
        build, emit = self.build, self.build.emit

        def size(values: list[Operand]) -> Operand:
            total = 0.0
            for value in values:
                total = emit(operator.add, total, emit(float, emit(np.sum, emit(np.absolute, value))))
            return total

        dtypes = [dtype_of(type_of(x)) or np.dtype(float) for x in start if is_inexact(type_of(x))]
        tolerance = float(max((np.finfo(dtype).eps for dtype in dtypes), default=0.0)) ** 0.45
        drift, scale = size([emit(operator.sub, a, b) for a, b in zip(reached, start)]), size(start)
        scale = emit(arrays.select, emit(operator.gt, scale, 0.0), scale, size(end))
        error = drifted(self.loop.origin)
        with build.inside() as fail:
            emit(markers.throw, error)
        build.add(
            If(
                emit(operator.le, drift, emit(operator.mul, tolerance, scale)),
                Block(),
                fail,
                [],
                build.origin,
            )
        )
