"""Makes one product of those that a loop takes with each row or column of a matrix in turn.

    for i in range(n):                        for first in range(0, n, 64):
        y = x[:, i] @ z[:, i:]       ->           block = x.T[first : first + 64] @ z[:, first:]
                                                  for i in range(first, min(first + 64, n)):
                                                      y = block[i - first, i - first :].copy()

BLAS multiplies matrices many times faster, for each term, than it multiplies a matrix and a vector.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.nodes import (
    Function,
    Loop,
    Op,
    Operand,
    Role,
    Statement,
    Var,
    all_blocks,
    bound_by,
    operations,
    type_of,
    variables,
    walk,
)
from s2sad.ir.types import INT, Array, Scalar, kind_of, ndim_of
from s2sad.optimize.native.guards import give_up_if
from s2sad.rules.core.indexing import STORES, index_parts
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, markers

TRIPS = 64
"""Of a block. More would waste more of a triangular product, and hold more memory."""
_ALL = 2**40
_WHOLE = slice(None)


@dataclass
class _Product:
    """`rows[i] @ other`, where `rows` is `matrix[index]`, transposed if `i` stood for its second axis."""

    op: Op
    matrix: Var
    index: tuple[Operand, Operand]
    axis: int
    other: Var
    other_index: tuple[Operand, ...]
    is_other_first: bool
    start: int | None = None
    stop: int | None = None
    """If the result's axis is cut as in `z[:, i + 1 :]` or `z[:i]`, what is added to `i`."""


def batch_products(function: Function, memory: Memory) -> bool:
    changed = False
    for block in all_blocks(function.body):
        body: list[Statement] = []
        for statement in block.body:
            products = _Survey(statement, memory).products() if _is_plain_loop(statement) else []  # type: ignore[arg-type]
            body += _batched(statement, products) if products else [statement]  # type: ignore[arg-type]
            changed |= bool(products)
        block.body = body
    return changed


def _is_plain_loop(statement: Statement) -> bool:
    if not isinstance(statement, Loop) or statement.bounds is None or statement.go is not None:
        return False
    start, _, step = statement.bounds
    ops = [op for op in statement.body.body if isinstance(op, Op)]
    if any(getattr(op.function, "__module__", "") == markers.__name__ for op in ops):
        return False
    is_forward = (
        type(step) is int and step == 1 and (isinstance(start, Var) or (type(start) is int and start >= 0))
    )
    return is_forward and any(op.function in (operator.matmul, np.matmul) for op in ops)


class _Survey:
    def __init__(self, loop: Loop, memory: Memory) -> None:
        self.loop, self.memory = loop, memory
        self.makers = {out: op for op in loop.body.body if isinstance(op, Op) for out in op.outs}
        self.local = {*bound_by(loop), *(out for statement in walk(loop.body) for out in statement.outs)}

    def products(self) -> list[_Product]:
        ops = [op for op in self.makers.values() if op.function in (operator.matmul, np.matmul)]
        found = (self._product(op, 0) or self._product(op, 1) for op in ops if kind_of(op.out.type) in "fc")
        return [product for product in found if product]

    def _product(self, op: Op, position: int) -> _Product | None:
        row, other = self._view(op.args[position]), self._view(op.args[1 - position])
        if (
            row is None
            or other is None
            or ndim_of(row[0].type) != 2
            or ndim_of(type_of(op.args[position])) != 1
        ):
            return None
        axis = next((k for k, part in enumerate(row[1]) if part is self.loop.index), None)
        if axis is None or not self._is_fixed(row[1][1 - axis]) or not self._keeps_rows(row[0], axis, op):
            return None
        if self._is_written(other[0]) or (rank := ndim_of(type_of(op.args[1 - position]))) not in (1, 2):
            return None
        index = (_WHOLE, row[1][1]) if axis == 0 else (row[1][0], _WHOLE)
        product = _Product(op, row[0], index, axis, other[0], other[1], position == 1)
        if self._is_fixed(other[1]):
            return product
        return self._triangular(product) if rank == len(other[1]) == 2 else None

    def _triangular(self, product: _Product) -> _Product | None:
        free = 0 if product.is_other_first else 1
        cut = product.other_index[free]
        if (
            type(cut) is not slice
            or cut.step is not None
            or not self._is_fixed(product.other_index[1 - free])
        ):
            return None
        product.start, product.stop = self._lead(cut.start), self._lead(cut.stop)
        if product.start is not None and self._is_fixed(cut.stop):
            cut = slice(None, cut.stop)
        elif product.stop is not None and cut.start is None:
            cut = _WHOLE
        else:
            return None
        product.other_index = (cut, product.other_index[1]) if free == 0 else (product.other_index[0], cut)
        return product

    def _view(self, operand: Operand) -> tuple[Var, tuple[Operand, ...]] | None:
        """An array from outside the loop, and an integer or a slice for each of its axes."""
        if not isinstance(operand, Var):
            return None
        array: Operand = operand
        parts: tuple[Operand, ...] = ()
        if (maker := self.makers.get(operand)) and maker.function is operator.getitem:
            array, parts = maker.args[0], index_parts(maker.args[1])
        if not isinstance(array, Var) or array in self.local or not isinstance(array.type, Array):
            return None
        is_basic = all(type(part) is slice or type_of(part) == INT for part in parts)
        return (array, (*parts, *[_WHOLE] * (array.type.ndim - len(parts)))) if is_basic else None

    def _is_fixed(self, operand: Operand) -> bool:
        return self.local.isdisjoint(variables(operand))

    def _lead(self, operand: Operand) -> int | None:
        """The `c`, not negative, for which it is `i + c`."""
        if operand is self.loop.index:
            return 0
        maker = self.makers.get(operand) if isinstance(operand, Var) else None
        if maker is None or maker.function is not operator.add:
            return None
        others = [x for x in maker.args if x is not self.loop.index]
        return others[0] if len(others) == 1 and type(others[0]) is int and others[0] >= 0 else None

    def _is_written(self, array: Var) -> bool:
        return self.memory.is_written_within(array, self.memory.time[self.loop], self.memory.end[self.loop])

    def _keeps_rows(self, matrix: Var, axis: int, product: Op) -> bool:
        """Whether each trip writes only to its own row of the matrix, and only after the product."""
        if not self._is_written(matrix):
            return True
        alias_class = self.memory.class_of(matrix)
        writes = [op for op in operations(self.loop.body) if alias_class in self.memory.written_by(op)]
        return all(
            op.function in STORES
            and op.args[0] is matrix
            and self.memory.time[op] > self.memory.time[product]
            and len(parts := index_parts(op.args[1])) == 2
            and parts[axis] is self.loop.index
            and (type(parts[1 - axis]) is slice or type_of(parts[1 - axis]) == INT)
            for op in writes
        )


def _batched(loop: Loop, products: list[_Product]) -> list[Statement]:
    assert loop.bounds is not None and loop.index is not None
    builder, (start, stop, _) = Builder(Role.RULE), loop.bounds
    builder.origin, emit = loop.origin, builder.emit
    if isinstance(start, Var):
        give_up_if(builder, emit(operator.lt, start, 0))
    first, params = Var(INT, "first"), [Var(var.type, var.name) for var in loop.params]
    # Products with one vector are no larger than it is, so they need no blocks.
    is_whole = all(isinstance(product.op.out.type, Scalar) for product in products)
    trips = _ALL if is_whole else TRIPS
    with builder.inside() as outer:
        end = emit(operator.add, first, trips)
        last = emit(arrays.select, emit(operator.lt, end, stop), end, stop)
        blocks = {product.op: (product, _block(builder, product, first, last)) for product in products}
        with builder.inside() as inner:
            for statement in loop.body.body:
                if isinstance(statement, Op) and statement in blocks:
                    _take(builder, *blocks[statement], loop.index, first)
                else:
                    builder.add(statement)
        inner.results = loop.body.results
        outer.results = outs = [Var(var.type, var.name) for var in loop.outs]  # type: ignore[assignment]
        builder.add(
            Loop(
                loop.index, (first, last, 1), loop.params, list(params), inner, list(outs), None, loop.origin
            )
        )
    builder.add(Loop(first, (start, stop, trips), params, loop.inits, outer, loop.outs, None, ()))
    return builder.block.body


def _block(builder: Builder, product: _Product, first: Var, last: Var) -> Operand:
    emit = builder.emit
    rows = emit(operator.getitem, product.matrix, product.index)
    rows = emit(operator.getitem, emit(np.transpose, rows) if product.axis else rows, slice(first, last))
    other = emit(operator.getitem, product.other, product.other_index)
    if ndim_of(other.type) == 2 and product.is_other_first:
        other = emit(np.transpose, other)
    if product.start is not None:
        other = emit(operator.getitem, other, (_WHOLE, slice(emit(operator.add, first, product.start), None)))
    if product.stop is not None:
        other = emit(operator.getitem, other, (_WHOLE, slice(emit(operator.add, last, product.stop - 1))))
    return emit(operator.matmul, rows, other)  # type: ignore[no-any-return]


def _take(builder: Builder, product: _Product, block: Operand, index: Var, first: Var) -> None:
    emit = builder.emit
    row = emit(operator.sub, index, first)
    if isinstance(product.op.out.type, Scalar):
        emit(operator.getitem, block, row)
    else:
        stop = None if product.stop is None else emit(operator.add, index, product.stop)
        emit(
            arrays.snapshot,
            emit(operator.getitem, block, (row, slice(None if product.start is None else row, stop))),
        )
    builder.block.body[-1].outs = product.op.outs
