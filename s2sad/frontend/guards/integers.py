"""Integers that could be known at compile time if need be: an axis, a mode, an index into a tuple.

They stay run-time values until something needs a constant. Then that one value is guarded, rather than
the inputs that it came from, or the loop whose index it depends on is unrolled.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.guards.world import World
from s2sad.frontend.values.hints import Site
from s2sad.frontend.values.kinds import SHORT, Value
from s2sad.frontend.values.predicates import has_type, is_integer, is_scalar
from s2sad.ir.nodes import Op, Operand, Var, variables
from s2sad.ir.types import Array, Shape, kind_of
from s2sad.runtime import arrays

_INPUT: Site = ()
_SIZES = (len, np.size, abs)
_ON_SIZES = (operator.add, operator.sub, operator.mul, operator.floordiv, operator.gt)
_CHEAP: tuple[Any, ...] = (operator.add, operator.sub, operator.mul, operator.neg, operator.mod, float)
_CHEAP += (operator.lt, operator.gt, operator.and_, arrays.select)
_ORDERINGS = (operator.gt, operator.ge, operator.lt, operator.le)
_MOST_STEPS = 6
_SIGN_KEEPING = (operator.add, operator.mul, operator.floordiv, operator.mod, operator.pow)


class Integers:
    def __init__(self, world: World) -> None:
        self._world = world
        self.definitions: dict[Var, Op] = {}
        self.comparisons: dict[Var, list[Op]] = {}
        """The `<`, `<=`, `>` and `>=` that each variable is in."""
        self.stands_for: dict[Var, Operand] = {}
        """For the parameters of a function that is differentiated within the call, its arguments."""
        self.counts: set[Var] = set()
        """Sizes and the indices of loops."""
        self._roots: dict[Var, frozenset[Site]] = {}
        self._non_negative: set[Var] = set()
        self._long: set[Site] = set()
        self._known_to_guards: set[Var] = set()

    def roots(self, operand: Operand) -> frozenset[Site] | None:
        """The loops that an operand depends on, and `()` for inputs. None if it is only known at run time."""
        found: frozenset[Site] = frozenset()
        for var in variables(operand):
            if var in self._roots:
                found |= self._roots[var]
            elif self._world.is_pinnable(var):
                found |= {_INPUT}
            else:
                return None
        return found

    def is_pinnable(self, operand: Operand) -> bool:
        """Whether it follows from integer inputs alone, as `axis + 1` does, so that a guard can check it."""
        return self.roots(operand) == frozenset([_INPUT])

    def is_literal(self, var: Var) -> bool:
        """Whether it follows from the indices of short loops with constant bounds."""
        roots = self.roots(var)
        return roots is not None and _INPUT not in roots and self._long.isdisjoint(roots)

    def is_bounded(self, var: Var) -> bool:
        """Whether it can be made a constant without unrolling a loop of unknown or great length."""
        return self.is_literal(var) or self.is_pinnable(var)

    def is_non_negative(self, operand: Operand) -> bool:
        """Whether it is plain that an integer is not negative."""
        return (
            operand in self._non_negative if type(operand) is Var else type(operand) is int and operand >= 0
        )

    def note(self, op: Op) -> None:
        if len(op.outs) == 1:
            self.definitions[op.out] = op
        if op.function in _ORDERINGS:
            for var in variables(op.args):
                self.comparisons.setdefault(var, []).append(op)
        is_size = op.function in _SIZES or (op.function is operator.getitem and has_type(op.args[0], Shape))
        if is_size and op.function is not abs:
            self.counts.add(op.out)
        if is_size or (op.function in _SIGN_KEEPING and all(map(self.is_non_negative, op.args))):
            self._non_negative.add(op.out)
        if len(op.outs) == 1 and is_scalar(op.out) and kind_of(op.out.type) in "biu" and not op.options:
            roots = self.roots(op.args) if all(map(is_scalar, op.args)) and not op.primitive.effect else None
            if roots and op.primitive.derivative is not None:
                self._roots[op.out] = roots
        on_sizes = op.function in _ON_SIZES and all(map(is_scalar, op.args))
        measures = (is_size and op.function is not abs) or op.function is np.shape
        if (on_sizes or measures) and not op.options and self._is_known_to_guards(op.args):
            self._known_to_guards.add(op.out)

    def _is_known_to_guards(self, operand: Operand) -> bool:
        """Whether it follows from the integers and the sizes of the arrays that come from outside."""
        return all(
            var in self._known_to_guards
            or self._world.is_pinnable(var)
            or (has_type(var, Array) and var in self._world.inputs)
            for var in variables(operand)
        )

    def short_length(self, array: Var, axis: int = 0) -> int | None:
        """The length of a short array from outside, or of a slice or a row of one. A guard fixes it."""
        if type(argument := self.stands_for.get(array)) is Var:
            return self.short_length(argument, axis)
        op = self.definitions.get(array)
        if op and op.function is operator.getitem and type(op.args[1]) is slice and not variables(op.args[1]):
            whole = self.short_length(op.args[0], axis) if type(op.args[0]) is Var else None
            return whole if whole is None or axis else len(range(whole)[op.args[1]])
        if op and op.function is operator.getitem and is_integer(op.args[1]) and type(op.args[0]) is Var:
            return self.short_length(op.args[0], axis + 1)
        given = self._world.inputs.get(array)
        if not given or np.ndim(given.value) <= axis or (length := np.shape(given.value)[axis]) > SHORT:
            return None
        size = f"{given.text}.shape[{axis}]" if axis else f"len({given.text})"
        self._world.guards.require(f"{size} == {length}")
        self._world.pinned.add(given.path)
        return int(length)

    def assume(self, test: Operand) -> bool:
        """Whether a test of sizes, like `len(x) > 0`, holds in this call, and a guard sees to later ones."""
        return self._is_known_to_guards(test) and bool(self._guarded(test))

    def speculate(self, test: Operand) -> bool | None:
        """The outcome of a cheap test of the inputs, like `x - 1 < 0`, with a guard. None for any other."""
        pending, steps = variables(test), 0
        while pending:
            var = pending.pop()
            op, steps = self.definitions.get(var), steps + (var not in self._world.inputs)
            if var not in self._world.inputs and (op is None or op.function not in _CHEAP):
                return None
            if steps > _MOST_STEPS or not is_scalar(var):
                return None
            pending += variables(op.args) if op else []
        return self._guarded(test)

    def _guarded(self, test: Operand) -> bool | None:
        if type(test) is not Var:
            return bool(test)
        pinned = set(self._world.pinned)
        try:
            return bool(self.pin(test))
        except (ArithmeticError, TypeError, IndexError):
            return None
        finally:
            self._world.pinned = pinned  # The guard is on `n > 0`, say, so `n` itself is not pinned.

    def note_index(self, index: Var, bounds: tuple[Any, Any, Any], site: Site) -> None:
        start, stop, step = bounds
        self.counts.add(index)
        falls_to_zero = type(step) is int and step < 0 and (self.is_non_negative(stop) or stop == -1)
        if falls_to_zero or (self.is_non_negative(start) and self.is_non_negative(step)):
            self._non_negative.add(index)
        roots = self.roots(bounds)
        if roots is not None:
            self._roots[index] = roots | {site}
        if any(type(bound) is not Var and abs(bound) > SHORT for bound in bounds):
            self._long.add(site)

    def pin(self, var: Var) -> Any:
        """The value of a pinnable variable in this call, which later calls must share."""
        value, text = self._evaluate(var, {})
        self._world.guards.require(f"{text} == {self._world.literal(value)}")
        return value

    def constant(self, var: Var) -> Value:
        """As `pin`, but the call is declined if computing the value raises."""
        try:
            value: Value = self.pin(var)
        except (ArithmeticError, ValueError) as error:
            raise NotStatic(str(error)) from None
        return value

    def _evaluate(self, operand: Operand, done: dict[Var, tuple[Any, str]]) -> tuple[Any, str]:
        world = self._world
        if type(operand) is not Var:
            return operand, world.literal(operand)
        if operand in world.inputs:
            world.pinned.add(world.inputs[operand].path)
            return world.inputs[operand].value, world.inputs[operand].text
        if operand not in done:
            op = self.definitions[operand]
            values, texts = zip(*[self._evaluate(arg, done) for arg in op.args])
            value = op.function(*values)
            done[operand] = value, world.guards.read(f"{world.guards.refer(op.function)}({', '.join(texts)})")
        return done[operand]
