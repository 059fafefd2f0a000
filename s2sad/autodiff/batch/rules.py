"""How operations act on operands with a last axis of directions. A rule gives None to leave it to a loop."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.autodiff.batch.builder import BatchBuilder
from s2sad.autodiff.batch.loop import last_axis_from_first
from s2sad.ir.nodes import Op, Operand, Var, type_of
from s2sad.ir.types import Scalar, ndim_of
from s2sad.rules.core.indexing import STORES, index_parts, is_basic
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.rules.core.shapes import reduced_axes
from s2sad.runtime import arrays, careful, layouts, markers, matrices

Rule = Callable[..., Any]
_rules: dict[Any, Rule] = {}


def rule_for(op: Op) -> Rule | None:
    return _rules.get(op.function, _elementwise if op.primitive.ufunc is not None else None)


def _rule(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        _rules.update(dict.fromkeys(functions, rule))
        return rule

    return register


def _rank(operand: Operand) -> int:
    return ndim_of(type_of(operand)) or 0


@_rule(np.real, np.imag, np.copy, np.ndarray.copy, arrays.snapshot, arrays.cast, markers.constant)
def _unchanged(b: BatchBuilder, op: Op, value: Operand) -> Any:
    return b.again(op, b.new(value))


@_rule(float)
def _float(b: BatchBuilder, op: Op, value: Operand) -> Any:
    return None if _rank(value) else b.emit(arrays.cast, b.new(value), dtype=np.dtype(float))


def _elementwise(b: BatchBuilder, op: Op, *operands: Operand) -> Any:
    function = op.function
    takes_arrays = getattr(function, "__module__", "") in ("_operator", careful.__name__) or op.options
    if takes_arrays or function is op.primitive.ufunc:
        return b.again(op, *map(b.aligned, operands))
    try:
        return b.emit(op.primitive.ufunc, *map(b.aligned, operands))
    except LookupError:
        return None


def _index(b: BatchBuilder, index: Operand) -> Any:
    parts = index_parts(index)
    return b.new((*parts, slice(None)) if any(part is ... for part in parts) else index)


@_rule(operator.getitem)
def _read(b: BatchBuilder, op: Op, array: Var, index: Operand) -> Any:
    item = b.again(op, b.new(array), _index(b, index))
    was_a_copy = isinstance(op.out.type, Scalar) and is_basic(index)
    return b.emit(np.copy, item) if was_a_copy and b.varying.memory.may_change_after(array, op) else item


@_rule(*STORES)
def _write(b: BatchBuilder, op: Op, array: Operand, index: Operand, value: Operand) -> Any:
    return b.again(op, b.new(array), _index(b, index), b.aligned(value))


@_rule(arrays.laid_out_like)
def _laid_out_like(b: BatchBuilder, op: Op, value: Operand, like: Operand) -> Any:
    made = b.for_each(b.in_one_direction(like))
    b.emit(operator.setitem, made, ..., b.new(value))
    if like not in b.varying or like in b.same_layout:
        b.same_layout.add(op.out)
    return made


@_rule(layouts.laid_out_as)
def _laid_out_as(b: BatchBuilder, op: Op, value: Operand, arguments: Operand) -> Any:
    """With an axis of directions, the library's layout has no meaning."""
    if value not in b.varying:
        return None
    return b.emit(np.copy, b.new(value)) if op.options.get("copy") else b.new(value)


@_rule(np.broadcast_to, arrays.broadcast, arrays.unbroadcast, np.reshape)
def _shaped(b: BatchBuilder, op: Op, value: Operand, shape: Operand) -> Any:
    if op.options.get("order", "C") != "C":
        return None
    made = b.again(op, b.new(value), b.shape(shape))
    return b.emit(np.copy, made) if isinstance(op.out.type, Scalar) or _is_number(value) else made


def _is_number(value: Operand) -> bool:
    """An array made from a number is new, but with directions it might be a view."""
    return isinstance(type_of(value), Scalar)


@_rule(np.ravel)
def _ravel(b: BatchBuilder, op: Op, value: Operand) -> Any:
    # `reshape` gives a view of some arrays that `ravel` copies.
    might_differ = value not in b.same_layout and b.varying.memory.may_change_after(op.out, op)
    if op.options.get("order", "C") != "C" or might_differ:
        return None
    return b.emit(np.reshape, b.new(value), (-1, b.count))


@_rule(np.transpose)
def _transpose(b: BatchBuilder, op: Op, value: Operand) -> Any:
    ndim, axes = _rank(value), op.options.get("axes")
    order = reversed(range(ndim)) if axes is None else reduced_axes(ndim, axes)
    return b.again(op, b.new(value), axes=(*order, ndim))


@_rule(np.swapaxes)
def _swapaxes(b: BatchBuilder, op: Op, value: Operand) -> Any:
    return b.again(op, b.new(value), **{name: axis % _rank(value) for name, axis in op.options.items()})


@_rule(np.sum, np.mean)
def _reduction(b: BatchBuilder, op: Op, value: Operand) -> Any:
    axes = reduced_axes(_rank(value), op.options.get("axis"))
    return b.again(op, b.new(value), axis=axes[0] if len(axes) == 1 else axes)


@_rule(np.cumsum)
def _along_an_axis(b: BatchBuilder, op: Op, value: Operand) -> Any:
    axis = op.options.get("axis")
    if _rank(value) == 0 or (axis is None and _rank(value) > 1):
        return None
    return b.again(op, b.new(value), axis=(axis or 0) % _rank(value))


@_rule(np.full)
def _full(b: BatchBuilder, op: Op, shape: Operand, value: Operand) -> Any:
    return None if op.options.get("order", "C") != "C" else b.again(op, b.shape(shape), b.new(value))


@_rule(np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft)
def _transform(b: BatchBuilder, op: Op, value: Operand, length: Operand) -> Any:
    return b.again(op, b.new(value), b.new(length), axis=op.options.get("axis", -1) % _rank(value))


@_rule(matrices.triangle)
def _on_stacks(b: BatchBuilder, op: Op, value: Operand) -> Any:
    """For a function of matrices that takes a stack of them."""
    ndim = _rank(value)
    return last_axis_from_first(b, b.again(op, b.emit(np.transpose, b.new(value), (ndim, *range(ndim)))))


@_rule(np.array)
def _assembly(b: BatchBuilder, op: Op, parts: Operand) -> Any:
    return b.again(op, b.spread(parts))


@_rule(np.concatenate, np.stack)
def _joined(b: BatchBuilder, op: Op, parts: Operand) -> Any:
    axis = op.options.get("axis", 0)
    if (
        axis is None
        or not isinstance(parts, (list, tuple))
        or any(isinstance(x, (list, tuple)) for x in parts)
    ):
        return None
    return b.again(op, b.spread(parts), axis=axis % _rank(op.out))


@_rule(*MATRIX_PRODUCTS, np.linalg.solve)
def _product(b: BatchBuilder, op: Op, left: Operand, right: Operand) -> Any:
    """The directions of a vector are the columns of a matrix; those of a matrix are a stack of matrices."""
    on_left = left in b.varying
    if (on_left and (right in b.varying or op.function is np.linalg.solve)) or max(map(_rank, op.args)) > 2:
        return None
    left, right, varying = b.new(left), b.new(right), op.args[not on_left]
    if _rank(varying) == 1:
        if not on_left:
            return b.again(op, left, right)
        return b.again(op, b.emit(np.transpose, right) if _rank(right) == 2 else right, left)
    stacked = b.emit(np.transpose, b.new(varying), (2, 0, 1))
    return last_axis_from_first(b, b.again(op, *((stacked, right) if on_left else (left, stacked))))


@_rule(np.einsum)
def _einsum(b: BatchBuilder, op: Op, subscripts: str, *operands: Operand) -> Any:
    from s2sad.rules.numpy.einsum import explicit_labels

    inputs, output = explicit_labels(subscripts, list(map(_rank, operands)))
    label = next(letter for letter in "zyxwvutsrqponmlkjihgfedcbaZYXW" if letter not in "".join(inputs))
    terms = [term + label * (x in b.varying) for term, x in zip(inputs, operands, strict=True)]
    return b.again(op, f"{','.join(terms)}->{output}{label}", *b.new(operands))
