"""Folds temporaries that are used once back into expressions, within one block.

tmp1 = x[i]; tmp2 = tmp1 * w; y = tmp2 + b   ->   y = x[i] * w + b
"""

from __future__ import annotations

import ast
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from s2sad.backend.printing import Comment
from s2sad.backend.python.spelling import Speller, may_raise
from s2sad.backend.python.steps import Fragment, Line, Step, Trait
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Op, Operand, Origin, Role, Var, variables
from s2sad.ir.types import Array, Numeric, Opaque, Scalar, Stack, is_mutable
from s2sad.runtime import arrays, lists, markers

COLUMNS = 100
_WARNS_AND_SILENCED = Trait.WARNS | Trait.SILENCED
_BARRIERS = (Trait.ARRAYS, Trait.LISTS, Trait.RAISES)
_WIDTHS = {
    ast.BinOp: 4,
    ast.Compare: 4,
    ast.UnaryOp: 2,
    ast.IfExp: 12,
    ast.BoolOp: 5,
    ast.Assign: 3,
    ast.AugAssign: 4,
}
_WIDTHS |= {ast.Subscript: 2, ast.Slice: 1, ast.Return: 7, ast.Raise: 6}


def width_of(node: ast.AST) -> int:
    """About how many columns the node takes."""
    if type(node) is ast.Name:
        return len(node.id)
    if type(node) is ast.Constant:
        return len(repr(node.value))
    if type(node) is ast.BinOp:  # The commonest, so it is spared the search for its parts.
        return width_of(node.left) + _WIDTHS[ast.BinOp] + width_of(node.right)
    if type(node) is ast.Subscript:
        return width_of(node.value) + _WIDTHS[ast.Subscript] + width_of(node.slice)
    own = _WIDTHS.get(type(node), 0)
    if isinstance(node, ast.Attribute):
        own = len(node.attr) + 1
    elif isinstance(node, ast.keyword):
        own = len(node.arg or "") + 3
    elif isinstance(node, (ast.Call, ast.Tuple, ast.List)):
        own = 2 * max(len(node.args if isinstance(node, ast.Call) else node.elts), 1)
    return own + sum(map(width_of, ast.iter_child_nodes(node)))


class StepBuilder:
    """Collects the steps of one block. A line stays where it was put unless a later step takes it in."""

    def __init__(self, speller: Speller, uses: Counter[Var], depth: int) -> None:
        self.speller = speller
        self.uses = uses
        self.columns = max(COLUMNS - 4 * depth, 60)
        self._steps: list[Step | None] = []
        self._places: dict[Var, int] = {}
        self._barriers = dict.fromkeys(_BARRIERS, -1)
        self._last_fixed = -1
        self._assigned: dict[str, int] = {}
        self._last_read: dict[str, dict[Var, int]] = defaultdict(dict)

    def steps(self) -> list[Step]:
        return [step for step in self._steps if step is not None]

    def add(self, step: Step) -> None:
        """Append a step that nothing may be moved past."""
        self._last_fixed = len(self._steps)
        self._steps.append(step)

    def add_operation(self, op: Op) -> None:
        if op.function is markers.note:
            is_turn = op.role is Role.DERIVED  # The front end's notes are on the user's own code.
            self.speller.in_reverse |= is_turn
            self.add(Line([], Fragment(Comment(op.options["text"], is_turn), [])))
            return
        # Only one arm of a conditional expression runs.
        lazy = variables(op.args[1:]) if op.function is arrays.select else []
        reads, margin = variables(op.args), 0
        for var in op.outs:
            margin += len(self.speller.likely_name(var)) + 3
        spell = partial(self.speller.operation, op)
        value = self.fragment(spell, reads, op.origin, self._traits(op, reads), margin=margin, lazy=lazy)
        place = self._add_line(Line(op.outs, value, op))
        if op.primitive.effect or (call_of(op) and any(is_mutable(var.type) for var in reads)):
            self._barriers = dict.fromkeys(_BARRIERS, place)
        elif op.primitive.writes:
            written = Trait.LISTS if isinstance(getattr(op.args[0], "type", None), Stack) else Trait.ARRAYS
            self._barriers[written] = place
        elif len(op.outs) == 1 and op.function is not lists.new_list:
            self._places[op.out] = place

    def add_expression(self, var: Var, value: Fragment) -> None:
        """Append the assignment of an expression that changes nothing."""
        self._places[var] = self._add_line(Line([var], value))

    def _add_line(self, line: Line) -> int:
        place = len(self._steps)
        self.note_reads(line.value.reads)
        self._steps.append(line)
        for var in line.targets:
            if var.name:
                self._assigned[var.name] = place
        return place

    def operand(self, operand: Operand, origin: Origin = (), into: Var | None = None) -> Fragment:
        """An operand as an expression. `into` is the variable that it is about to be moved to."""
        if type(operand) is Var and operand not in self._places:
            node = self.speller.variable(operand)
            return Fragment(node, [operand], origin, Trait.NONE, len(node.id))
        spell = partial(self.speller.operand, operand)
        return self.fragment(spell, variables(operand), origin, into=into, refused=Trait.SILENCED)

    def test(self, operand: Operand, origin: Origin) -> Fragment:
        """A branch's test, which takes in a flag that was just popped from a tape."""
        last = self._steps[-1] if self._steps else None
        popped = last.targets if isinstance(last, Line) and last.op and last.op.function is lists.pop else []
        if isinstance(last, Line) and len(popped) == 1 and popped[0] is operand and self.uses[operand] == 1:
            self._steps[-1] = None
            return last.value
        return self.condition(operand, origin)

    def condition(self, operand: Operand, origin: Origin) -> Fragment:
        return self.header(partial(self.speller.operand, operand), variables(operand), origin)

    def header(self, spell: Callable[[Any], Any], reads: list[Var], origin: Origin) -> Fragment:
        """An expression that cannot be put in a `with` block of its own."""
        return self.fragment(spell, reads, origin, margin=12, refused=Trait.SILENCED)

    def fragment(
        self,
        spell: Callable[[Mapping[Var, ast.expr]], ast.expr | ast.stmt],
        reads: list[Var],
        origin: Origin,
        traits: int = Trait.NONE,
        *,
        margin: int = 0,
        lazy: Collection[Var] = (),
        into: Var | None = None,
        refused: int = Trait.NONE,
    ) -> Fragment:
        node = spell({})
        result = Fragment(node, [], origin, traits, width_of(node))
        offers = [
            (var, value) for var in reads if var in self._places and (value := self._offer(var, reads, into))
        ]
        if not offers:
            result.reads += reads
            return result
        folded: dict[Var, Any] = {}
        for var, value in sorted(offers, key=lambda offer: offer[1].width):
            width = result.width + value.width - len(self.speller.likely_name(var))
            if width + margin > self.columns and not isinstance(node, ast.Name):
                break
            if (
                value.traits & refused
                or (result.traits | value.traits) & _WARNS_AND_SILENCED == _WARNS_AND_SILENCED
            ):
                continue
            if value.traits & Trait.RAISES:
                if var in lazy or (result.origin != value.origin and result.origin):
                    continue
                result.origin = value.origin
            folded[var] = value.node
            result.reads += value.reads
            result.traits |= value.traits
            result.width = width
            self._steps[self._places.pop(var)] = None
        result.reads += [var for var in reads if var not in folded]
        if folded:
            result.node = spell(folded)
        return result

    def _offer(self, var: Var, reads: list[Var], into: Var | None) -> Fragment | None:
        """The expression for a variable, if it means the same here and the variable is better gone."""
        place = self._places[var]
        if place <= self._last_fixed or self.uses[var] != 1 or reads.count(var) > 1:
            return None
        line = self._steps[place]
        assert isinstance(line, Line)
        value = line.value
        for trait in _BARRIERS:
            if value.traits & trait and place < self._barriers[trait]:
                return None
        if var.name:
            # In `a_2 = b; b_2 = a + b`, waiting gives `a, b = b, a + b` with no second names.
            if into is None or into.name != var.name:
                return None
            namesakes = self._last_read[var.name].items()
            return value if any(old is not var and last > place for old, last in namesakes) else None
        # In `tmp1 = x * 2; x = x + 1; y = tmp1`, folding `tmp1` would need both `x` and `x_2`.
        for read in value.reads:
            if self._assigned.get(read.name, -1) > place:
                return None
        return value

    def note_reads(self, reads: list[Var]) -> None:
        """Record what the next step will read."""
        for var in reads:
            if var.name:
                self._last_read[var.name][var] = len(self._steps)

    def _traits(self, op: Op, reads: list[Var]) -> int:
        traits = Trait.RAISES if may_raise(op) else Trait.NONE
        for var in reads:
            if type(var.type) is Scalar:
                continue
            if isinstance(var.type, Stack):
                traits |= Trait.LISTS | (Trait.ARRAYS if op.function is not lists.pop else Trait.NONE)
            elif isinstance(var.type, (Array, Numeric, Opaque)) and op.primitive.reads_elements:
                traits |= Trait.ARRAYS
        if self.speller.may_warn(op):
            traits |= Trait.SILENCED if self.speller.must_not_warn(op) else Trait.WARNS
        return traits
