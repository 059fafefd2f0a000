"""Sums of products other than `@`, and the transposes of views."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import ONE, Index
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.loops.lowering import LoopLowering
from s2sad.backend.native.loops.values import View
from s2sad.backend.native.operations.elementwise import together
from s2sad.backend.native.operations.products import multiplied, term_of
from s2sad.backend.native.operations.reductions import reduced, without
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.operations.views import diagonal_of
from s2sad.ir.nodes import Op, Operand, type_of
from s2sad.ir.types import Array
from s2sad.rules.numpy.einsum import explicit_labels
from s2sad.runtime import matrices, sequences, views


def _labelled(low: LoopLowering, view: View, labels: str, space: str) -> View:
    """A view with an axis for each label of the space."""
    sizes = dict(zip(labels, view.shape))
    for label, size in zip(labels, view.shape):
        low.integers.equate(size, sizes[label])
    shape = tuple(sizes.get(label, ONE) for label in space)
    return view.remapped(shape, lambda at: tuple(at[space.index(label)] for label in labels))


def _contracted(
    low: LoopLowering, op: Op, factors: Sequence[tuple[View, str]], wanted: str
) -> tuple[View, str]:
    # The labels that come last in the factors, along which they are contiguous, get the innermost loops.
    labels = "".join(dict.fromkeys("".join(labels for _, labels in factors)))
    space = "".join(sorted(labels, key=lambda x: sum(own.endswith(x) for _, own in factors)))
    parts = together(low, [_labelled(low, view, own, space) for view, own in factors])
    terms = (
        multiplied(low, op, *parts) if len(parts) > 1 else low.arrays.as_dtype(parts[0], low.dtype(op.out))
    )
    summed = [axis for axis, label in enumerate(space) if label not in wanted]
    result = without(reduced(low, terms, summed, "add", op.out), summed) if summed else terms
    return result, "".join(label for label in space if label in wanted)


@lowers(np.einsum)
def _einsum(low: LoopLowering, op: Op, subscripts: str, *operands: Operand, optimize: Any = False) -> View:
    arrays = [low.array(x) for x in operands]
    inputs, output = explicit_labels(subscripts, [view.ndim for view in arrays])
    if len(arrays) == 1 and set(inputs[0]) == set(output):
        return _labelled(low, arrays[0], inputs[0], output)
    factors = list(zip(arrays, inputs))
    while True:
        wanted = output + "".join(labels for _, labels in factors[2:])
        factors[:2] = [_contracted(low, op, factors[:2], wanted)]
        if len(factors) == 1:
            view, labels = factors[0]
            ordered = view.permuted([labels.index(label) for label in output])
            return ordered if labels == output else low.arrays.as_dtype(ordered, view.dtype)


@lowers(views.einsum_view)
def _einsum_view(low: LoopLowering, op: Op, a: Operand, subscripts: str) -> View:
    return _einsum(low, op, subscripts, a)


def _convolved(low: LoopLowering, op: Op, a: View, b: View, starts: Index, shape: Index) -> View:
    integers, dtype, result = low.integers, low.dtype(op.out), low.zeros(op.out, shape)
    a, b = low.repeated(a), low.repeated(b)
    with integers.nest(b.shape) as taps, contextlib.ExitStack() as loops:
        weight, index = low.code.let(low.arrays.element(b, taps, dtype)), []
        for tap, start, size, wanted in zip(taps, starts, a.shape, shape):
            first = integers.size(apply("max", tap - start, 0))
            last = integers.bounded(apply("min", size + tap - start, wanted))
            index.append(loops.enter_context(integers.counted(first, last, 1)))
        sample = low.arrays.element(
            a, tuple(k + start - tap for k, start, tap in zip(index, starts, taps)), dtype
        )
        low.arrays.initialise(result, tuple(index), term_of(low, op)(weight, sample), "add")
    return result


@lowers(sequences.convolution_part)
def _part(low: LoopLowering, op: Op, a: Operand, b: Operand, starts: Operand, shape: Operand) -> View:
    sizes = low.shape(shape)
    if isinstance(type_of(starts), Array):
        given = low.arrays.stretched(low.array(starts), (ONE * len(sizes),))
        values = [low.code.let(low.arrays.element(given, (ONE * k,), INT64)) for k in range(len(sizes))]
        corner = tuple(low.integers.bounded(apply("small", value), needed=True) for value in values)
    else:
        corner = low.sizes(starts)
    return _convolved(low, op, low.array(a), low.array(b), corner, sizes)


@lowers(np.convolve)
def _convolve(low: LoopLowering, op: Op, a: Operand, v: Operand, mode: Any = "full") -> View:
    signal, kernel = low.array(a), low.array(v)
    (n,), (m,) = signal.shape, kernel.shape
    for size in (n, m):
        low.integers.require(size - 1)
    full = n + m - 1
    lengths = {"full": full, "same": apply("max", n, m), "valid": quote("abs(more) + 1", more=n - m)}
    length = low.integers.size(lengths[{0: "valid", 1: "same", 2: "full"}.get(mode, mode)], "n")
    return _convolved(
        low, op, signal, kernel, (low.integers.size(apply("floor_divide", full - length, 2)),), (length,)
    )


@lowers(views.on_diagonal)
def _on_diagonal(low: LoopLowering, op: Op, values: Operand, shape: Operand, **options: int) -> View:
    result = low.zeros(op.out, low.shape(shape))
    diagonal = diagonal_of(low, result, **options)
    low.arrays.fill(diagonal, low.arrays.stretched(low.array(values), diagonal.shape))
    return result


@lowers(views.overlap_add)
def _overlap_add(low: LoopLowering, op: Op, windows: Operand, axis: int) -> View:
    view = low.array(windows)
    axis, shape = axis % view.ndim, list(view.shape[:-1])
    shape[axis] += view.shape[-1] - 1
    low.integers.require(shape[axis])
    result = low.zeros(op.out, tuple(shape))
    with low.integers.nest(view.shape) as index:
        position = (*index[:axis], index[axis] + index[-1], *index[axis + 1 : -1])
        low.arrays.initialise(result, position, low.arrays.element(view, index), "add")
    return result


@lowers(matrices.resized)
def _resized(low: LoopLowering, op: Op, x: Operand, shape: Operand) -> View:
    view, result = low.array(x), low.zeros(op.out, low.shape(shape))
    common = tuple(low.integers.size(apply("min", a, b)) for a, b in zip(view.shape, result.shape))
    low.arrays.fill(*(each.remapped(common, lambda at: at) for each in (result, view)))
    return result
