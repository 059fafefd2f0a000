"""Fold constants and algebra, reuse what was computed before, and remove branches and merges that do nothing.

a = x[i]; b = x[i]; c = a * b if True else 0   ->   a = x[i]; c = a * a
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from s2sad.analysis.memory import AliasClass, Memory
from s2sad.ir.calls import Call
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Role,
    Var,
    operations,
    substitute,
    type_of,
    variables,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.rewrite import replace_inputs, replace_uses
from s2sad.ir.types import BOOL, MUTABLE, Scalar, Stack, dtype_of, is_mutable
from s2sad.optimize.folding import Folder
from s2sad.runtime import arrays, lists

# Derived code takes zero times infinity as zero, so the user's product is not the same one.
_CAREFUL = (operator.mul, operator.truediv, operator.matmul)


def simplify(function: Function, memory: Memory) -> bool:
    simplifier = _Simplifier(function, memory)
    simplifier.block(function.body)
    return simplifier.changed


def _key(operand: Any) -> Any:
    cls = type(operand)
    if cls is Var or operand is None:
        return operand
    if cls is int or cls is float:
        return cls, repr(operand)
    if cls is slice:
        return cls, _key((operand.start, operand.stop, operand.step))
    if cls is tuple or cls is list:
        return cls, *[item if type(item) is Var else _key(item) for item in operand]
    return cls, repr(operand) if isinstance(type_of(operand), Scalar) or cls is str else id(operand)


def _suits(operand: Operand, var: Var) -> bool:
    type_ = type_of(operand)
    same_number = (
        isinstance(type_, Scalar) and isinstance(var.type, Scalar) and dtype_of(type_) == dtype_of(var.type)
    )
    return operand is not UNDEFINED and (type_ == var.type or same_number)


class _Simplifier:
    def __init__(self, function: Function, memory: Memory) -> None:
        self.memory, self.changed = memory, False
        self.folder = Folder(function, self.memory)
        self.replaced: dict[Var, Operand] = {}
        self.available: dict[Hashable, Operand] = {}
        self.versions: Counter[AliasClass] = Counter()

    def block(self, block: Block) -> None:
        known_outside = len(self.available)
        if block.body:
            with self.folder.inside() as rebuilt:
                self._statements(block)
            block.body = rebuilt.body
        block.results = substitute(block.results, self.replaced)
        while len(self.available) > known_outside:
            self.available.popitem()

    def _statements(self, block: Block) -> None:
        for statement in block.body:
            if self.replaced:
                replace_inputs(statement, self.replaced)
            if isinstance(statement, Op):
                self._operation(statement)
            elif isinstance(statement, If):
                self._branch(statement)
            else:
                self._loop(statement)

    def _replace(self, var: Var, value: Operand) -> None:
        self.replaced[var], self.changed = value, True
        self.folder.forward_to(var, value)
        if isinstance(value, Var) and not value.name:
            value.name, value.description = var.name, value.description or var.description

    def _operation(self, op: Op) -> None:
        folder = self.folder
        folder.origin, folder.role = op.origin, op.role
        if op.function is lists.replace_item and self._is_in_place(*op.args):
            self.changed = True
            return
        if type(op.primitive) is Call:
            folder.add(op)
            self._wrote(op)
            return
        if op.primitive.writes:
            if folder.simplified(op) is None:
                folder.add(op)
            else:
                self.changed = True
            self._wrote(op)
            return
        if len(op.outs) != 1 or op.primitive.effect or self._is_new_memory(op):
            folder.add(op)
            return
        keys, found = self._keys(op), None
        for key in keys:
            if (found := self.available.get(key)) is not None:
                break
        if found is None:
            found = folder.simplified(op)
        if found is None:
            folder.add(op)
            self.available[keys[0]] = op.out
        elif self._may_stand_for(found, op):
            self._replace(op.out, found)
        else:
            folder.role = Role.DERIVED
            self._replace(op.out, folder.emit(arrays.snapshot, found))

    def _is_new_memory(self, op: Op) -> bool:
        """Whether it makes a list, or an array that is written to. No other can stand for such a one."""
        (out,) = op.outs
        if type(out.type) is Stack:
            return True
        return self.memory.is_written(out) and op.sharing is not Sharing.VIEW and not op.primitive.fetches

    def _is_in_place(self, items: Var, index: Operand, value: Operand) -> bool:
        """Whether a list is known to hold the value there already, as after `items[k] += array`."""
        read = self.folder.definitions.get(value) if isinstance(value, Var) else None
        if read is None or read.function is not lists.item or _key(read.args) != _key((items, index)):
            return False
        return any(self.available.get(key) is value for key in self._keys(read))

    def _may_stand_for(self, found: Operand, op: Op) -> bool:
        """Whether a second `a * b` may reuse the first one's array: not if it is returned or written."""
        if not is_mutable(op.out.type) or not op.makes_memory:
            return True
        alias_class = self.memory.class_of(op.out)
        return not alias_class.returned and not any(map(self.memory.is_written, variables((found, op.args))))

    def _keys(self, op: Op) -> list[Hashable]:
        """Its own key, then those of what may replace it: a derived `sin(x)` can reuse the user's."""
        versions = self._versions_read(op) if self.versions else ()
        key = op.primitive, _key(op.args), _key(list(op.options.items())) if op.options else None, versions
        if op.function is np.shape:  # It cannot raise or warn, so it does not matter whose it is.
            return [key]
        if op.role is Role.USER or (op.role is Role.DERIVED and op.function in _CAREFUL):
            return [(op.role, key)]
        return [(op.role, key), (Role.USER, key), (Role.RULE, key)]

    def _versions_read(self, op: Op) -> tuple[tuple[int, int], ...]:
        """How often each array or list that it reads has been written so far, if it has been."""
        read = [var for var in variables(op.args) if type(var.type) in MUTABLE]
        if not read:
            return ()
        reads = op.primitive.reads_elements and op.sharing is not Sharing.VIEW
        classes = [self.memory.class_of(var) for var in read if reads or isinstance(var.type, Stack)]
        classes += self.memory.storage(op.args[0]) if op.function is lists.list_to_array else ()
        return tuple([(k, self.versions[each]) for k, each in enumerate(classes) if each in self.versions])

    def _wrote(self, op: Op) -> None:
        for alias_class in self.memory.written_by(op):
            self.versions[alias_class] += 1

    def _branch(self, branch: If) -> None:
        if not isinstance(branch.test, Var):
            taken = branch.then if branch.test else branch.orelse
            results = [result for result in taken.results if result is not UNDEFINED]
            if len(results) == len(taken.results):
                self.changed = True
                self._statements(taken)
                for out, result in zip(branch.outs, substitute(results, self.replaced)):
                    self._replace(out, result)
                return
        self.block(branch.then)
        self.block(branch.orelse)
        merged = list(zip(branch.outs, branch.then.results, branch.orelse.results))
        branch.outs, branch.then.results, branch.orelse.results = [], [], []
        for out, first, second in merged:
            if (first is second if type(first) is Var else _key(first) == _key(second)) and _suits(
                first, out
            ):
                self._replace(out, first)
            else:
                branch.outs.append(out)
                branch.then.results.append(first)
                branch.orelse.results.append(second)
        self.folder.add(branch)

    def _loop(self, loop: Loop) -> None:
        self._drop_unchanged(loop)
        for op in operations(loop.body):
            if op.primitive.writes or type(op.primitive) is Call:
                self._wrote(op)
        self._assume_going(loop)
        self.block(loop.body)
        if self._drop_unchanged(loop):
            replace_uses(loop.body, self.replaced)
        self.folder.add(loop)

    def _assume_going(self, loop: Loop) -> None:
        """Within `while node:`, the flag that says whether there is a node is true."""
        if loop.go is None:
            return
        sources = list(zip(loop.inits, loop.body.results))
        first, later = sources[loop.go]
        for k, (param, (init, result)) in enumerate(zip(loop.params, sources)):
            if k != loop.go and param.type is BOOL and init is first and result is later:
                self.replaced[param] = True

    def _drop_unchanged(self, loop: Loop) -> bool:
        """Stop carrying what every trip leaves as it was. Gives whether there was any."""
        count = len(loop.params)
        for k in reversed(range(count)):
            param, init, result = loop.params[k], loop.inits[k], loop.body.results[k]
            unchanged = result is param or _key(substitute(result, self.replaced)) == _key(init)
            if unchanged and k != loop.go and _suits(init, param):
                self._replace(param, init)
                self._replace(loop.outs[k], init)
                del loop.params[k], loop.inits[k], loop.body.results[k], loop.outs[k]
                loop.go = loop.go - 1 if loop.go is not None and loop.go > k else loop.go
        return len(loop.params) < count
