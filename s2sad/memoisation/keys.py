"""Finding the dicts of lowered code that are keyed on active numbers, or on rounded ones."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.calls import all_operations, call_of, with_callees
from s2sad.ir.nodes import Function, Op, Operand, Origin, Var, variables, walk
from s2sad.ir.primitive import Constant
from s2sad.ir.rewrite import merges
from s2sad.ir.types import TEXT, is_inexact, is_mutable
from s2sad.rules.core.indexing import STORES
from s2sad.runtime import indexes, lists

Test = Callable[[Operand], bool]

ROUNDINGS = frozenset({round, np.round, np.around, np.ndarray.round, np.generic.round})
_QUANTISING = ROUNDINGS | {int, math.floor, math.ceil, math.trunc}
_KEYED = (indexes.find_row, indexes.store_row, indexes.take_row)
_TRUNCATING = (np.floor, np.ceil, np.trunc, np.rint, np.floor_divide)


class _Lookup(Origin):
    """It never equals the place of a comparison on the same line."""

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()


class ActiveKey(_Lookup):
    """The place of a look-up by a number that carries a derivative. An equal key may carry another."""


class RoundedKey(_Lookup):
    """The place of a look-up by a rounded active number, where active values are stored by such keys."""


def suspect_keys(function: Function, varied: Sequence[Var]) -> list[Origin]:
    ops = list(all_operations(function))
    keyed = [op for op in ops if op.function in _KEYED and op.origin]
    if not keyed:
        return []
    is_active, is_digest = _dependence(function, ops, varied)
    if exact := [op for op in keyed if is_active(op.args[-1])]:
        return [ActiveKey(exact[0].origin)]
    filling = {op.origin for op in ops if op.function is lists.push and is_active(op.args[1])}
    rounded = [op for op in keyed if is_digest(op.args[-1])]
    if not any(op.function is indexes.store_row and op.origin in filling for op in rounded):
        return []
    return [RoundedKey(op.origin) for op in rounded if op.function is indexes.find_row]


def digest_tests(function: Function, varied: Sequence[Var]) -> list[Origin]:
    """The places where a text or an integer that stands for active numbers is compared, like `repr(x)`."""
    ops = list(all_operations(function))
    tests = [op for op in ops if op.function in (operator.eq, operator.ne) and op.origin]
    if not tests or not any(map(_makes_a_digest, ops)):
        return []
    _, is_digest = _dependence(function, ops, varied)
    return [op.origin for op in tests if is_digest(op.args)]


def activity_in(function: Function, varied: Sequence[Var]) -> Test:
    flows = _Flows(function)
    return flows.reached(varied, flows.of_derivatives)


def _makes_a_digest(op: Op) -> bool:
    is_rounding = op.function in _QUANTISING or op.primitive.ufunc in _TRUNCATING
    return is_rounding or any(out.type == TEXT for out in op.outs)


def _dependence(function: Function, ops: Sequence[Op], varied: Sequence[Var]) -> tuple[Test, Test]:
    """Whether an operand carries a derivative, and whether it is made from a digest of what does."""
    flows = _Flows(function)
    is_active = flows.reached(varied, flows.of_derivatives)
    digests = [out for op in ops if _makes_a_digest(op) and is_active(op.args) for out in op.outs]
    return is_active, flows.reached(digests, flows.of_values)


class _Flows:
    """Which values go into which, whatever the order of statements. Shared memory counts as one value."""

    def __init__(self, function: Function) -> None:
        self.of_values: dict[Hashable, list[Hashable]] = defaultdict(list)
        self.of_derivatives: dict[Hashable, list[Hashable]] = defaultdict(list)
        self._classes: dict[Var, Hashable] = {}
        found: list[tuple[Operand, Operand, bool]] = []
        for each in with_callees(function):
            memory = Memory(each)
            found += (own := list(_flows_in(each)))
            used = variables(([flow[:2] for flow in own], each.params, each.body.results))
            self._classes |= {var: memory.class_of(var) for var in used if memory.is_written(var)}
        for sources, targets, is_smooth in found:
            for source in variables(sources):
                for target in variables(targets):
                    self.of_values[self._node(source)].append(self._node(target))
                    if is_smooth and is_inexact(target.type):
                        self.of_derivatives[self._node(source)].append(self._node(target))

    def _node(self, var: Var) -> Hashable:
        return self._classes.get(var, var)

    def reached(self, starts: Iterable[Var], edges: dict[Hashable, list[Hashable]]) -> Test:
        pending = list(map(self._node, starts))
        found = set(pending)
        while pending:
            new = set(edges.get(pending.pop(), ())) - found
            found |= new
            pending += new
        return lambda operand: any(self._node(var) in found for var in variables(operand))


def _flows_in(function: Function) -> Iterator[tuple[Operand, Operand, bool]]:
    """Sources, targets, and whether a derivative goes along. A position does not go into what it picks."""
    for statement in walk(function.body):
        if not isinstance(statement, Op):
            yield from ((source, target, True) for target, source in merges(statement))
        elif target := call_of(statement):
            callee = target.callee
            pairs = [*zip(statement.args, callee.params), *zip(callee.body.results, statement.outs)]
            yield from ((source, out, True) for source, out in pairs)
            yield from ((b, a, True) for a, b in pairs if type(b) is Var and is_mutable(b.type))
        elif getattr(statement.function, "__module__", None) != indexes.__name__:
            args, is_smooth = statement.args, not isinstance(statement.primitive.derivative, Constant)
            is_indexed = statement.function in (*STORES, lists.item, lists.replace_item, operator.getitem)
            written = args[: statement.primitive.writes]
            yield args[::2] if is_indexed else args, (statement.outs, written), is_smooth
