"""Keep in a variable an element that every trip of a loop reads or updates.

    for k in range(j): a[i, j] -= a[i, k] ** 2
    ->   if j > 0: a_ij = a[i, j]; for k in range(j): a_ij -= a[i, k] ** 2; a[i, j] = a_ij

Reverse mode then has one write to undo, where it had one for each trip.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from s2sad.analysis.indices import Indices
from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.nodes import (
    Block,
    Function,
    Loop,
    Op,
    Operand,
    Statement,
    Var,
    blocks_of,
    bound_by,
    operations,
    type_of,
    variables,
)
from s2sad.ir.rewrite import replace_uses
from s2sad.ir.types import Array, Scalar, dtype_of, is_mutable, kind_of
from s2sad.optimize.guarding import before_any_check, can_be_guarded, if_any_trip, is_replayed, sure_to_run
from s2sad.rules.core.indexing import index_parts
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays

_UPDATES = {arrays.add_into: operator.add, arrays.subtract_from: operator.sub}
_ACCESSES = (operator.getitem, operator.setitem, *_UPDATES)
Element = tuple[Var, tuple[Operand, ...]]


def promote_elements(function: Function, memory: Memory) -> bool:
    if not memory.has_loops:
        return False
    promoter = _Promoter(function, memory)
    promoter.block(function.body)
    return promoter.changed


def element_of(statement: Statement) -> Element | None:
    """The one element that an operation reads or writes."""
    if not isinstance(statement, Op) or statement.function not in _ACCESSES:
        return None
    array, parts = statement.args[0], index_parts(statement.args[1])
    if not isinstance(array, Var) or not isinstance(array.type, Array) or array.type.ndim != len(parts):
        return None
    return (array, parts) if parts and all(map(_is_integer, parts)) else None


def _is_integer(part: Operand) -> bool:
    return type(part) is int or (isinstance(type_ := type_of(part), Scalar) and kind_of(type_) in "iu")


def _keeps_its_type(op: Op) -> bool:
    """Whether a variable would hold what the element does: not so for a float64 stored in a float32 array."""
    dtype, value = op.args[0].type.dtype, type_of(op.args[2])
    if not isinstance(value, Scalar) or dtype.kind not in "fc":
        return False
    if op.function is operator.setitem:
        return value.cls is dtype.type
    return value.cls in (int, float) or np.result_type(dtype, dtype_of(value)) == dtype


class _Elements:
    """What some operations reach of one array. None stands for an access that is not to a single element.

    They are grouped by `Indices.anchored`, so `a[0]`, ..., `a[999]` are told apart without comparing pairs.
    """

    def __init__(self, elements: Iterable[Element | None], indices: Indices) -> None:
        self.indices, self.has_unknown = indices, False
        self.groups: dict[Hashable, dict[Hashable, list[Element]]] = defaultdict(lambda: defaultdict(list))
        for element in elements:
            if element is None:
                self.has_unknown = True
            else:
                anchors, offsets = self._position(element)
                self.groups[anchors][offsets].append(element)

    def _position(self, element: Element) -> tuple[Hashable, Hashable]:
        anchors, offsets = zip(*map(self.indices.anchored, element[1]))
        return (element[0], anchors), offsets

    def may_include(self, element: Element) -> bool:
        """Whether one of them may be this element under another name."""
        anchors, offsets = self._position(element)
        return self.has_unknown or any(
            other != element
            and (other[0] is not element[0] or not any(map(self.indices.differ, element[1], other[1])))
            for key, group in self.groups.items()
            for others in ([group.get(offsets, [])] if key == anchors else group.values())
            for other in others
        )


class _Promoter:
    def __init__(self, function: Function, memory: Memory) -> None:
        self.memory, self.indices, self.changed = memory, Indices(function), False
        self.sure = sure_to_run(function)

    def block(self, block: Block) -> None:
        has_loop = any(isinstance(statement, Loop) for statement in block.body)
        # If the block itself reads `a[i]`, loading it before the loop can raise nothing new.
        in_range = set(map(element_of, block.body)) if has_loop else set()
        body: list[Statement] = []
        for statement in block.body:
            for inner in blocks_of(statement):
                self.block(inner)
            elements = self._promotable(statement) if isinstance(statement, Loop) else []
            if isinstance(statement, Loop) and elements:
                count, self.changed = len(statement.outs), True
                promoted = self._promoted(statement, elements)
                is_safe = statement in self.sure or in_range.issuperset(elements)
                body += promoted if is_safe else if_any_trip(statement, count, promoted)
            else:
                body.append(statement)
        block.body = body

    def _promotable(self, loop: Loop) -> list[Element]:
        if not can_be_guarded(loop) or is_replayed(loop):
            return []
        local = {*bound_by(loop), *(var for statement in loop.body.body for var in statement.outs)}
        elements = filter(None, map(element_of, before_any_check(loop)))
        candidates = dict.fromkeys(element for element in elements if local.isdisjoint(variables(element)))
        if not candidates:
            return []
        accesses: dict[Element | None, list[Op]] = defaultdict(list)
        touched: dict[AliasClass, set[Element | None]] = defaultdict(set)
        written: dict[AliasClass, set[Element | None]] = defaultdict(set)
        for op in operations(loop.body):
            accesses[element := element_of(op)].append(op)
            for var in variables(op.args) if op.primitive.reads_elements else ():
                if is_mutable(var.type):
                    for alias_class in self.memory.storage(var):
                        touched[alias_class].add(element)
            for alias_class in self.memory.written_by(op):
                written[alias_class].add(element)
        top = set(loop.body.body)

        @functools.cache
        def conflicting(alias_class: AliasClass, is_stored: bool) -> _Elements:
            return _Elements((touched if is_stored else written)[alias_class], self.indices)

        def is_alone(element: Element) -> bool:
            """Whether the loop reaches it only by this name, and writes it only unconditionally."""
            stores = [op for op in accesses[element] if op.primitive.writes]
            if stores and not (top.issuperset(accesses[element]) and all(map(_keeps_its_type, stores))):
                return False
            return not conflicting(self.memory.class_of(element[0]), bool(stores)).may_include(element)

        return list(filter(is_alone, candidates))

    def _promoted(self, loop: Loop, elements: list[Element]) -> list[Statement]:
        before, after, inside = Builder(), Builder(), Builder()
        current: dict[Element, Operand] = {}
        carried: list[Element] = []
        reaches = {op: element_of(op) for op in loop.body.body if isinstance(op, Op)}
        accesses: dict[Element | None, list[Op]] = defaultdict(list)
        for op, reached in reaches.items():
            accesses[reached].append(op)
        for element in elements:
            first, stores = accesses[element][0], [op for op in accesses[element] if op.primitive.writes]
            before.origin, before.role = first.origin, first.role
            current[element] = value = before.emit(operator.getitem, *first.args[:2])
            value.name = (first.outs and first.outs[0].name) or _name_for(element)
            if stores:
                name = _name_for(element)
                param, out = Var(value.type, name), Var(value.type, name)
                loop.params.append(param)
                loop.inits.append(value)
                loop.outs.append(out)
                after.origin, after.role = stores[-1].origin, stores[-1].role
                after.emit(operator.setitem, *first.args[:2], out)
                current[element] = param
                carried.append(element)
        replaced: dict[Var, Operand] = {}
        for statement in loop.body.body:
            reached = reaches[statement] if isinstance(statement, Op) else None
            if not isinstance(statement, Op) or reached is None or reached not in current:
                inside.add(statement)
            elif statement.function is operator.getitem:
                replaced[statement.out] = current[reached]
            else:
                inside.origin, inside.role = statement.origin, statement.role
                value = statement.args[2]
                value = replaced.get(value, value) if isinstance(value, Var) else value
                update = _UPDATES.get(statement.function)
                current[reached] = inside.emit(update, current[reached], value) if update else value
        loop.body.body = inside.block.body
        replace_uses(loop.body, replaced)
        loop.body.results += [current[element] for element in carried]
        return [*before.block.body, loop, *after.block.body]


def _name_for(element: Element) -> str:
    array, parts = element
    names = [part.name if isinstance(part, Var) else str(part) for part in parts]
    return f"{array.name}_{''.join(names)}" if array.name and all(map(str.isalnum, names)) else ""
