"""Integers that could be known at compile time if need be: an axis, a mode, an index into a tuple.

They stay run-time values until something needs a constant. Then the one value that is needed is guarded, rather than
the inputs that it came from, or the loop whose index it depends on is unrolled.
"""

from __future__ import annotations

from typing import Any

from s2sad.frontend.outside import World
from s2sad.frontend.values import Site, is_scalar
from s2sad.ir.nodes import Op, Operand, Var, variables
from s2sad.ir.types import kind_of

_INPUT: Site = ()


class Integers:
    def __init__(self, world: World) -> None:
        self._world = world
        self._definitions: dict[Var, Op] = {}
        self._roots: dict[Var, frozenset[Site]] = {}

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

    def is_decidable(self, var: Var) -> bool:
        return self.roots(var) == {_INPUT}

    def is_literal(self, var: Var) -> bool:
        """Whether it follows from the indices of loops with constant bounds."""
        roots = self.roots(var)
        return roots is not None and _INPUT not in roots

    def note(self, op: Op) -> None:
        if len(op.outs) == 1 and is_scalar(op.out) and kind_of(op.out.type) in "biu" and not op.options:
            roots = self.roots(op.args) if all(map(is_scalar, op.args)) and not op.primitive.effect else None
            if roots and op.primitive.derivative is not None:
                self._definitions[op.out], self._roots[op.out] = op, roots

    def note_index(self, index: Var, bounds: Operand, site: Site) -> None:
        roots = self.roots(bounds)
        if roots is not None:
            self._roots[index] = roots | {site}

    def pin(self, var: Var) -> Any:
        """The value of a decidable variable in this call, which later calls must share."""
        value, text = self._evaluate(var, {})
        self._world.guards.require(f"{text} == {self._world.literal(value)}")
        return value

    def _evaluate(self, operand: Operand, done: dict[Var, tuple[Any, str]]) -> tuple[Any, str]:
        world = self._world
        if type(operand) is not Var:
            return operand, world.literal(operand)
        if operand in world.inputs:
            return world.inputs[operand].value, world.inputs[operand].text
        if operand not in done:
            op = self._definitions[operand]
            values, texts = zip(*[self._evaluate(arg, done) for arg in op.args])
            value = op.function(*values)
            done[operand] = value, world.guards.read(f"{world.guards.refer(op.function)}({', '.join(texts)})")
        return done[operand]
