"""A Jacobian in code that is being lowered: a loop over its columns, or over its rows."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from s2sad.api.nesting.inner_call import InnerCall
from s2sad.autodiff.batch.loop import over_directions, sizes
from s2sad.autodiff.reverse.transform import Halves
from s2sad.compiler.stages import forward_mode, reverse_halves
from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, loops
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.types import Scalar, dtype_of, kind_of, ndim_of
from s2sad.runtime import arrays

MOST_RESULTS = 4
"""Each has a loop of its own over its rows."""


def blocks(ev: Evaluator, inner: InnerCall, mode: str) -> Any:
    """For each input, the derivative of each result with respect to it.

    The sizes that choose the mode are only known as the code runs, so "auto" compiles both. That is not
    worth its time within another derivative, which then takes the columns.
    """

    def columns() -> Any:
        return tuple(tuple(_by_columns(ev, inner, k)) for k in range(len(inner.inputs)))

    is_real = all(
        kind_of(type_of(x)) == "f" and ndim_of(type_of(x)) is not None for x in inner.function.body.results
    )
    if ev.ir.modes or mode == "forward" or not is_real or len(inner.function.body.results) > MOST_RESULTS:
        return columns()
    try:
        halves = reverse_halves(inner.function, inner.varied, level=inner.level)
    except NotStatic:
        return columns()
    if halves.active != inner.varied:
        return columns()
    made, count = inner.splice(halves.forward), len(halves.outputs_active)

    def rows() -> Any:
        return tuple(zip(*[_by_rows(ev, inner, halves, made, k) for k in range(count)], strict=True))

    def size(values: list[Operand]) -> Any:
        return functools.reduce(
            functools.partial(ev.helper, operator.add), [ev.helper(np.size, x) for x in values]
        )

    if mode == "reverse" or not count:
        return rows() if count else columns()
    return branches.branch(ev, ev.helper(operator.lt, size(made[:count]), size(inner.inputs)), rows, columns)


def _by_rows(
    ev: Evaluator, inner: InnerCall, halves: Halves, made: list[Operand], position: int
) -> list[Operand]:
    """The derivative of one result with respect to each input. `made` is what the forward half gave."""
    emit, count, result = ev.ir.emit, len(halves.outputs_active), made[position]
    size, shapes = ev.helper(np.size, result), [_shape(ev, x) for x in inner.inputs]
    stacks = [
        ev.helper(np.zeros, (size, *shape), dtype_of(type_of(x))) for x, shape in zip(inner.inputs, shapes)
    ]

    def row(index: Any) -> None:
        active = [k for k in range(count) if halves.outputs_active[k]]
        seeds = [_seed(ev, made[k], index if k == position else None) for k in active]
        shadows = {
            k: emit(np.zeros_like, x)
            for k, x in enumerate(inner.inputs)
            if not isinstance(type_of(x), Scalar)
        }
        numbers = iter(ev.ir.splice(halves.backward, [*made[count:], *seeds, *shadows.values()]))
        for k, stack in enumerate(stacks):
            ev.helper(operator.setitem, stack, index, shadows[k] if k in shadows else next(numbers))

    if halves.outputs_active[position]:
        loops.loop(ev, (0, size, 1), row)
    wholes = [(*_shape(ev, result), *shape) for shape in shapes]
    return [
        ev.helper(np.reshape, x, whole) if whole else ev.helper(operator.getitem, x, 0)
        for x, whole in zip(stacks, wholes)
    ]


def _shape(ev: Evaluator, value: Operand) -> tuple[Operand, ...]:
    return sizes(ev.ir, ev.ir.emit(np.shape, value)) if ndim_of(type_of(value)) else ()


def _seed(ev: Evaluator, like: Operand, index: Operand) -> Operand:
    """Zero, but for a one at this flat index, unless that is None."""
    if isinstance(type_ := type_of(like), Scalar):
        return type_.cls(index is not None)  # type: ignore[no-any-return]
    seed = ev.helper(np.zeros, ev.helper(np.size, like), dtype_of(type_))
    if index is not None:
        ev.helper(operator.setitem, seed, index, 1)
    return seed if ndim_of(type_) == 1 else ev.helper(np.reshape, seed, _shape(ev, like))


def _by_columns(ev: Evaluator, inner: InnerCall, position: int) -> list[Operand]:
    """The derivative of each result with respect to one input."""
    emit, x, count = ev.ir.emit, inner.inputs[position], len(inner.function.body.results)
    varied = tuple(k == position for k in range(len(inner.varied)))
    forward = forward_mode(inner.function, varied, level=inner.level)
    given = [*[False] * len(varied), True]
    wanted = [k >= count for k in range(len(forward.function.body.results))]
    shape, size = sizes(ev.ir, emit(np.shape, x)), emit(np.size, x)
    # An empty input still needs one run, which shows the shapes of the results.
    runs = emit(arrays.select, emit(operator.gt, size, 0), size, 1)
    seeds = ev.helper(_unit_directions, shape, size, runs, dtype_of(type_of(x)))
    made = inner.splice(over_directions(forward.function, given, wanted), seeds, runs)
    rest, blocks = iter(made[count:]), []
    for result, active in zip(made, forward.outputs_active, strict=False):
        whole = (*sizes(ev.ir, emit(np.shape, result)), *shape)
        columns = next(rest) if active else None
        blocks.append(ev.helper(_as_block, columns, whole, size, dtype_of(type_of(x))))
    return blocks


def _unit_directions(shape: Any, size: int, runs: int, dtype: Any) -> Any:
    seeds = np.zeros((size, runs), dtype)
    for k in range(size):
        seeds[k, k] = 1
    return np.reshape(seeds, (*shape, runs))


def _as_block(columns: Any, shape: Any, size: int, dtype: Any) -> Any:
    if len(shape) == 0:
        return 0.0 if columns is None else columns[0]
    return np.zeros(shape, dtype) if columns is None else np.reshape(np.copy(columns[..., :size]), shape)
