"""Which sizes are sure to be equal, though none is known.

    y = x * np.sum(x, axis=0)    # y has the shape of x, so its adjoint needs no unbroadcasting.

A size is the set of the sizes that were broadcast together to give it: for vectors, `a * b` and `b + a` both
have the size {len(a), len(b)}. The empty set is a size of 1.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from s2sad.ir.nodes import UNDEFINED, Block, Function, If, Loop, Op, Operand, Var, as_int, type_of
from s2sad.ir.types import INT, Array, Numeric, Scalar, Shape, ndim_of
from s2sad.rules.core.indexing import index_parts, is_basic
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.runtime import arrays, layouts, markers, scans

Size = frozenset[Hashable]
Sizes = tuple[Size, ...]
ONE: Size = frozenset()


class _AnyRank(frozenset[Hashable]):
    """The shape of a value of unknown rank is `(_AnyRank(...),)`: one entry for all of its axes."""


def _constant(size: int) -> Size:
    return ONE if size == 1 else frozenset([size])


def _rank_is_unknown(sizes: Sizes) -> bool:
    return len(sizes) == 1 and isinstance(sizes[0], _AnyRank)


def broadcast_together(shapes: Iterable[Sizes]) -> Sizes:
    shapes = [sizes for sizes in shapes if sizes]
    if any(map(_rank_is_unknown, shapes)):
        return (_AnyRank(ONE.union(*(s[0] if _rank_is_unknown(s) else [s] for s in shapes))),)
    ndim = max(map(len, shapes), default=0)
    return tuple(ONE.union(*(sizes[k] for sizes in shapes if len(sizes) >= -k)) for k in range(-ndim, 0))


class Shapes:
    def __init__(self, function: Function) -> None:
        self._sizes: dict[Var, Sizes] = {}
        self._integers: dict[Var, Size] = {}
        self._varying: set[tuple[Var, int]] = set()
        self._block(function.body)

    def of(self, value: Operand) -> Sizes:
        """The shape of a number or an array."""
        if not isinstance(value, Var):
            if isinstance(value, (list, tuple)):
                return (_constant(len(value)), *(self.of(value[0]) if value else ()))
            return tuple(map(_constant, getattr(value, "shape", ())))
        return self._sizes.get(value) or (() if type(value.type) is Scalar else _unknown(value))

    def named_by(self, shape: Operand) -> Sizes:
        """The shape that an operand such as `a.shape` or `(n, 3)` stands for."""
        if isinstance(shape, Var) and isinstance(shape.type, Shape):
            return self.of(shape)
        return tuple(map(self.size, shape if isinstance(shape, (tuple, list)) else (shape,)))

    def size(self, integer: Operand) -> Size:
        if isinstance(integer, Var):
            return self._integers.get(integer, frozenset([integer]))
        return _constant(as_int(integer))

    def equate(self, var: Var, like: Operand) -> None:
        self._sizes[var] = self.of(like)

    def learn(self, op: Op) -> None:
        if len(op.outs) != 1:
            return
        out, function = op.outs[0], op.primitive.function
        if isinstance(out.type, Scalar):
            if out.type is INT and (function is len or function is operator.getitem):
                self._learn_integer(op)
            return
        sizes: Sizes | None = None
        if function in _RULES:
            sizes = _RULES[function](self, *op.args, **op.options)
        elif op.primitive.ufunc is not None:
            sizes = broadcast_together(map(self.of, op.args))
        if sizes is None or (_rank_is_unknown(sizes), len(sizes)) != _form(out):
            sizes = _unknown(out)
        self._sizes[out] = sizes

    def _learn_integer(self, op: Op) -> None:
        source = type_of(op.args[0]) if op.args else None
        if op.function is len and isinstance(source, Array) and source.ndim:
            self._integers[op.out] = self.of(op.args[0])[0]
        elif op.function is operator.getitem and isinstance(source, Shape) and source.ndim:
            sizes, axis = self.named_by(op.args[0]), op.args[1]
            if type(axis) is int and -source.ndim <= axis < source.ndim:
                self._integers[op.out] = sizes[axis]

    def _block(self, block: Block) -> None:
        for statement in block.body:
            if isinstance(statement, Op):
                self.learn(statement)
            elif isinstance(statement, If):
                self._block(statement.then)
                self._block(statement.orelse)
                for out, *sources in zip(statement.outs, statement.then.results, statement.orelse.results):
                    self._meet(out, sources)
            else:
                self._loop(statement)

    def _meet(self, var: Var, sources: Sequence[Operand]) -> None:
        """Give sizes to `c = a if test else b`. An axis on which `a` and `b` may differ gets a new size."""
        if not isinstance(var.type, (Array, Numeric)):
            return
        unknown = _unknown(var)
        shapes = [self.of(source) for source in sources if source is not UNDEFINED]
        alike = shapes and all((_rank_is_unknown(s), len(s)) == _form(var) for s in shapes)
        for axis in range(len(unknown)):
            if not alike or UNDEFINED in sources or len({sizes[axis] for sizes in shapes}) > 1:
                self._varying.add((var, axis))
        self._sizes[var] = tuple(
            size if (var, axis) in self._varying else shapes[0][axis] for axis, size in enumerate(unknown)
        )

    def _loop(self, loop: Loop) -> None:
        for param, init in zip(loop.params, loop.inits):
            self._meet(param, [init])
        while True:
            assumed = [self.of(param) for param in loop.params]
            self._block(loop.body)
            for param, result in zip(loop.params, loop.body.results):
                self._meet(param, [param, result])
            if assumed == [self.of(param) for param in loop.params]:
                break
        for out, param in zip(loop.outs, loop.params):
            sizes = zip(self.of(param), _unknown(out))
            self._sizes[out] = tuple(
                b if (param, k) in self._varying else a for k, (a, b) in enumerate(sizes)
            )
            if not isinstance(out.type, (Array, Numeric)):
                del self._sizes[out]


def _form(var: Var) -> tuple[bool, int]:
    ndim = var.type.ndim if isinstance(var.type, Shape) else ndim_of(var.type)
    return (True, 1) if ndim is None else (False, ndim)


def _unknown(var: Var) -> Sizes:
    any_rank, count = _form(var)
    return (_AnyRank([var]),) if any_rank else tuple(frozenset([(var, axis)]) for axis in range(count))


def _sliced(shapes: Shapes, size: Size, part: slice) -> Size:
    start, stop = 0 if part.start is None else part.start, part.stop
    from_end = stop is None or (type(stop) is int and stop < 0)
    if part.step is None and type(start) is int and start >= 0 and from_end:
        dropped = start - (stop or 0)
        return frozenset([("shortened", size, dropped)]) if dropped else size
    if part == slice(None, None, -1):
        return size
    return frozenset([("sliced", size, part.start, part.stop, part.step)])


def indexed(shapes: Shapes, array: Operand, index: Operand) -> Sizes | None:
    sizes, parts = list(shapes.of(array)), index_parts(index)
    if not isinstance(type_of(array), Array):
        return None
    if not is_basic(index):
        by_integers = len(parts) == 1 and getattr(type_of(parts[0]), "dtype", np.dtype(bool)).kind in "iu"
        return (*shapes.of(parts[0]), *sizes[1:]) if by_integers else None
    spanned = len(sizes) - sum(part is not None and part is not ... for part in parts)
    result: list[Size] = []
    for part in parts:
        if part is None:
            result.append(ONE)
        elif part is ...:
            result += [sizes.pop(0) for _ in range(spanned)]
        elif type(part) is slice:
            result.append(_sliced(shapes, sizes.pop(0), part))
        else:
            sizes.pop(0)
    return (*result, *sizes)


def _reduced(
    shapes: Shapes, a: Operand, axis: Any = None, keepdims: bool = False, **rest: Any
) -> Sizes | None:
    sizes = shapes.of(a)
    if _rank_is_unknown(sizes):
        return None
    axes = range(len(sizes)) if axis is None else normalize_axis_tuple(axis, len(sizes))
    return tuple(ONE if k in axes else size for k, size in enumerate(sizes) if keepdims or k not in axes)


def _scanned(shapes: Shapes, a: Operand, axis: Any = None, **rest: Any) -> Sizes | None:
    return shapes.of(a) if axis is not None or ndim_of(type_of(a)) == 1 else None


def _joined(shapes: Shapes, parts: Sequence[Operand], axis: Any = 0, **rest: Any) -> Sizes | None:
    sizes = [shapes.of(part) for part in parts]
    if axis is None or any(map(_rank_is_unknown, sizes)):
        return None
    lengths = tuple(each[axis] for each in sizes)
    result = list(sizes[0])
    result[axis] = _rejoined(lengths) or frozenset([("joined", lengths)])
    return tuple(result)


def _rejoined(lengths: Sizes) -> Size | None:
    """The length of `a`, if these are those of `a[k:]` and `a[:k]`."""
    atoms: list[Any] = [atom for length in lengths for atom in length]
    match atoms:
        case [("sliced", size, start, None, None), ("sliced", other, None, stop, None)] if len(lengths) == 2:
            return frozenset(size) if (size, start) == (other, stop) and start is not None else None
    return None


def _multiplied(shapes: Shapes, a: Operand, b: Operand, **options: Any) -> Sizes | None:
    left, right = shapes.of(a), shapes.of(b)
    if _rank_is_unknown(left) or _rank_is_unknown(right):
        return None
    return (*broadcast_together([left[:-2], right[:-2]]), *left[-2:-1], *right[-1:][: len(right) - 1])


def _transposed(shapes: Shapes, a: Operand, axes: Any = None) -> Sizes | None:
    sizes = shapes.of(a)
    if _rank_is_unknown(sizes):
        return None
    return sizes[::-1] if axes is None else tuple(sizes[axis] for axis in axes)


def _swapped(shapes: Shapes, a: Operand, axis1: int, axis2: int) -> Sizes | None:
    axes = list(range(len(shapes.of(a))))
    if not _rank_is_unknown(shapes.of(a)):
        axes[axis1], axes[axis2] = axes[axis2], axes[axis1]
    return _transposed(shapes, a, axes)


def _reshaped(shapes: Shapes, a: Operand, shape: Operand, **options: Any) -> Sizes | None:
    """`a.reshape(b.shape)` has the shape of `b`, but in `a.reshape(n, 3)`, `n` may be -1."""
    return shapes.of(shape) if isinstance(shape, Var) and isinstance(shape.type, Shape) else None


_SAME_SHAPE = (
    *(np.shape, np.copy, np.ndarray.copy, np.zeros_like, np.ones_like, np.empty_like, np.real, np.imag),
    *(np.array, np.linalg.inv, np.linalg.cholesky, arrays.snapshot, arrays.cast),
    *(np.round, scans.products_before, scans.carried, layouts.laid_out_as),
    *(markers.constant, markers.detach, markers.displacement, markers.graft),
)
_RULES: dict[Any, Callable[..., Sizes | None]] = {
    **dict.fromkeys(_SAME_SHAPE, lambda shapes, a, *rest, **options: shapes.of(a)),
    **dict.fromkeys(
        (np.zeros, np.ones, np.empty, np.full, arrays.zeros),
        lambda shapes, shape, *rest, **options: shapes.named_by(shape),
    ),
    **dict.fromkeys(
        (np.broadcast_to, arrays.broadcast, arrays.unbroadcast),
        lambda shapes, a, shape: shapes.named_by(shape),
    ),
    **dict.fromkeys((np.sum, np.mean, np.max, np.min, np.amax, np.amin, np.prod), _reduced),
    **dict.fromkeys(MATRIX_PRODUCTS, _multiplied),
    **dict.fromkeys((np.cumsum, np.cumprod, np.argsort), _scanned),
    np.eye: lambda shapes, n, **options: (shapes.size(n),) * 2,
    np.concatenate: _joined,
    arrays.laid_out_like: lambda shapes, value, like: shapes.of(like),
    operator.getitem: indexed,
    np.transpose: _transposed,
    np.swapaxes: _swapped,
    np.reshape: _reshaped,
}
