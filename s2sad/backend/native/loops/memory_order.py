"""The order in memory that NumPy gives each array, where a program can tell.

Native code makes every array row by row, but in NumPy `m.T * 2` lies column by column. That shows in a
result, and it decides whether `ravel` and `reshape` give a view. So NumPy is asked: each operation is run on
tiny arrays that lie as the real ones do. Results are then put in NumPy's order, and a call goes to Python if
the order depends on the path, or if a write could tell a view from a copy.
"""

from __future__ import annotations

import functools
import itertools
import logging
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.backend.native.loops.regions import Regions
from s2sad.backend.native.runtime.signals import RerunInPython
from s2sad.ir.calls import all_operations, call
from s2sad.ir.nodes import (
    Function,
    Op,
    Operand,
    Role,
    Var,
    as_var,
    map_leaves,
    type_of,
    variables,
    walk,
)
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import Array, Scalar, Shape, ndim_of
from s2sad.limits import filtering_warnings
from s2sad.runtime import layouts, lists

Run = Callable[..., tuple[Any, ...]]
logger = logging.getLogger("s2sad")
_MOST_COMBINATIONS = 64
_TINY = 3
"""The length of an axis. It suits `np.cross` too."""


class Order(NamedTuple):
    """The axes that are longer than 1, from the longest stride to the shortest, and those of stride 0."""

    axes: tuple[int, ...]
    stretched: tuple[int, ...] = ()

    @staticmethod
    def of(array: Any) -> Order:
        axes = [k for k, size in enumerate(array.shape) if size != 1]
        if not array.size:
            return Order(tuple(axes))
        axes.sort(key=lambda k: -abs(array.strides[k]))
        return Order(tuple(axes), tuple(k for k in axes if not array.strides[k]))

    def is_by_rows(self) -> bool:
        return list(self.axes) == sorted(self.axes)

    def empty(self, shape: Sequence[int], dtype: Any) -> Any:
        axes = [*(k for k in range(len(shape)) if k not in self.axes), *self.axes]
        return np.empty([shape[k] for k in axes], dtype).transpose(np.argsort(axes))


UNKNOWN, FREE = Order((-1, -2)), Order((-1,))
"""A derivative's order is free: nothing is promised of it."""
Orders = dict[Var, set[Order]]


class MemoryOrders:
    """For a function of which the caller sees the first `count` results."""

    def __init__(self, function: Function, count: int) -> None:
        self.function, self.regions = function, Regions([function], count=count)
        self.results = {k: as_var(x) for k, x in enumerate(function.body.results[:count]) if _is_matrix(x)}
        ops = [op for op in all_operations(function) if op.role is not Role.DERIVED]
        reshapes = (op for op in ops if op.sharing is Sharing.VIEW_OR_COPY)
        exposed = [op.outs[0] for op in reshapes if self.regions.may_tell_view_from_copy(op)]
        slices = {op.out for op in ops if op.function is operator.getitem and not op.makes_memory}
        seen = variables(function.body.results[:count])
        exposed += [var for var in seen if var in slices or self.regions.is_shared(var)]
        regions = set(map(self.regions.of, exposed))
        makers = (op for op in ops if op.makes_memory or op.function is layouts.laid_out_as)
        made = (out for op in makers for out in op.outs if _is_matrix(out))
        self.by_rows = [var for var in made if self.regions.of(var) in regions]
        """The arrays that must lie in NumPy as they do natively."""
        self._sources = self._flow([*self.results.values(), *self.by_rows])
        self._params = [k for k, var in enumerate(function.params) if var in self._sources]

    def kept(self, run: Run) -> Run:
        """`run`, with its results in NumPy's order. It raises `RerunInPython` if it cannot follow NumPy."""
        if all(self._sources[var] == [FREE] for var in self.results.values()) and not self.by_rows:
            return run
        positions, wanted_for = self._params, functools.lru_cache(64)(self._wanted)

        def ordered(*inputs: Any) -> tuple[Any, ...]:
            wanted = wanted_for(*[_unusual(inputs[k]) for k in positions])
            if wanted is None:
                raise RerunInPython
            results = run(*inputs)
            if not wanted:
                return results
            arranged = {id(results[k]): _arranged(results[k], order) for k, order in wanted}
            return tuple([arranged.get(id(result), result) for result in results])

        return ordered

    def _flow(self, wanted: list[Var]) -> dict[Var, list[Op | Var | Order]]:
        """What the order of each of these follows from, and so on back to the parameters."""
        sources: dict[Var, list[Op | Var | Order]] = defaultdict(list)
        for statement in (each for function in self.regions.functions for each in walk(function.body)):
            if isinstance(statement, Op) and statement.function not in _HANDING_ON:
                for out in statement.outs:
                    sources[out].append(FREE if statement.role is Role.DERIVED else statement)
                continue
            for target, source in self.regions.flows(statement):
                if _is_matrix(source):
                    sources[target].append(as_var(source))
        found = {}
        while wanted:
            if (var := wanted.pop()) not in found:
                found[var] = sources[var]
                for each in found[var]:
                    wanted += filter(_is_matrix, variables(each.args if isinstance(each, Op) else each))
        return {var: found[var] for var in (*self.function.params, *sources) if var in found}

    def _wanted(self, *given: Order | None) -> list[tuple[int, Order]] | None:
        """The results that do not lie by rows, or None if Python must answer."""
        params = [self.function.params[k] for k in self._params]
        start = {var: order or _by_rows(var) for var, order in zip(params, given)}
        possible = self._possible(start, strict=False)
        orders = {k: _common(possible[var]) for k, var in self.results.items() if FREE not in possible[var]}
        possible = self._possible(start, strict=True) if self.by_rows else {}
        if UNKNOWN in orders.values() or not all(x.is_by_rows() for v in self.by_rows for x in possible[v]):
            logger.info("%s runs in Python for these arguments, to keep NumPy's layouts", self.function.name)
            return None
        alone = [(k, order) for k, order in orders.items() if not self.regions.is_shared(self.results[k])]
        return [(k, order) for k, order in alone if not order.is_by_rows()]

    def _possible(self, start: dict[Var, Order], strict: bool) -> Orders:
        possible: Orders = {var: {start[var]} if var in start else set() for var in self._sources}
        asked, is_growing = functools.cache(_ask_numpy), True
        while is_growing:
            is_growing = False
            for var, sources in self._sources.items():
                before = len(possible[var])
                for source in sources:
                    if not isinstance(source, Op):
                        possible[var] |= possible[source] if isinstance(source, Var) else {source}
                        continue
                    for orders in _combinations(source, possible, strict):
                        possible[var].add(asked(source, source.outs.index(var), orders))
                is_growing |= len(possible[var]) > before
        return possible


_HANDING_ON = (call, lists.push, lists.replace_item, lists.pop, lists.item)


def _is_matrix(operand: Operand) -> bool:
    return isinstance(operand, Var) and isinstance(operand.type, Array) and operand.type.ndim > 1


def _by_rows(operand: Operand) -> Order:
    return Order(tuple(range(ndim_of(type_of(operand)) or 0)))


def _unusual(array: Any) -> Order | None:
    is_usual = type(array) is not np.ndarray or (array.flags.c_contiguous and 1 not in array.shape)
    return None if is_usual else Order.of(array)


def _common(orders: set[Order]) -> Order:
    if all(order.is_by_rows() for order in orders):
        return Order(())
    return next(iter(orders)) if len(orders) == 1 else UNKNOWN


def _arranged(array: Any, order: Order) -> Any:
    if type(array) is not np.ndarray or order.stretched or Order.of(array) == order:
        return array
    arranged = order.empty(array.shape, array.dtype)
    arranged[...] = array
    return arranged


def _matrices(op: Op) -> list[Var]:
    return list(dict.fromkeys(filter(_is_matrix, variables(op.args))))


def _combinations(op: Op, possible: Orders, strict: bool) -> list[tuple[Order, ...]]:
    choices = [{_by_rows(var) if x == FREE else x for x in possible[var]} for var in _matrices(op)]
    found = list(itertools.islice(itertools.product(*choices), _MOST_COMBINATIONS))
    if len(found) == _MOST_COMBINATIONS:
        found.append((UNKNOWN,) * len(choices))
    if strict and op.primitive.ufunc is not None:
        # One operand may decide alone: the others may have one column, or NumPy may reuse its memory.
        for orders, k in itertools.product(list(found), range(len(choices))):
            found.append(tuple(order if j == k else Order(()) for j, order in enumerate(orders)))
    return found


def _ask_numpy(op: Op, position: int, orders: tuple[Order, ...]) -> Order:
    plain = _by_rows(op.outs[position])
    if op.function is np.reshape:
        return _after_reshape(op, orders[0] if orders else Order(()))
    if UNKNOWN in orders:  # It may make no difference, as in a product.
        either = [Order(_by_rows(var).axes[::-1]) for var in _matrices(op)], map(_by_rows, _matrices(op))
        found = {
            _ask_numpy(op, position, tuple(new if old == UNKNOWN else old for old, new in zip(orders, each)))
            for each in either
        }
        return found.pop() if len(found) == 1 else UNKNOWN
    if not op.primitive.effect:
        try:
            operands = _tiny_operands(op, dict(zip(_matrices(op), orders)))
            order = _order_of_result(op, position, operands)
            if op.function is layouts.laid_out_as:  # `np.pad` asks whether its operand is contiguous.
                return (
                    order
                    if order == _order_of_result(op, position, map_leaves(_with_gaps, operands))
                    else UNKNOWN
                )
            return order
        except Exception:  # An operand has no tiny form, or the sizes do not suit one another.
            pass
    return plain if all(order.is_by_rows() for order in orders) else UNKNOWN


def _order_of_result(op: Op, position: int, operands: list[Any]) -> Order:
    with np.errstate(all="ignore"), filtering_warnings("ignore"):
        result = op.function(*operands, **op.options)
    return Order.of(result[position] if isinstance(result, tuple) else result)


def _with_gaps(operand: Any) -> Any:
    if not isinstance(operand, np.ndarray) or operand.ndim < 2 or Order.of(operand).stretched:
        return operand
    spaced = Order.of(operand).empty([2 * size for size in operand.shape], operand.dtype)
    spaced = spaced[(slice(None, None, 2),) * operand.ndim]
    spaced[...] = operand
    return spaced


def _after_reshape(op: Op, order: Order) -> Order:
    sizes = op.args[1] if isinstance(op.args[1], (tuple, list)) else [None] * len(_by_rows(op.out).axes)
    axes = tuple(k for k, size in enumerate(sizes) if size != 1)
    way = {"C": 1, "F": -1}.get(op.options.get("order", "C"), 0)
    is_in_step = way and order != UNKNOWN and not order.stretched and Order(order.axes[::way]).is_by_rows()
    return Order(axes[::way]) if is_in_step else UNKNOWN if len(axes) > 1 else Order(axes)


def _tiny_operands(op: Op, orders: dict[Var, Order]) -> list[Any]:
    def tiny(operand: Operand, integer: int) -> Any:
        type_ = type_of(operand)
        if isinstance(type_, Array):
            order = Order.of(operand) if isinstance(operand, np.ndarray) else orders.get(as_var(operand))
            return _tiny_array(order or _by_rows(operand), type_)
        if not isinstance(operand, Var):
            return min(operand, integer) if type(operand) is int else operand
        if isinstance(type_, Scalar):
            return type_.cls(integer)
        if isinstance(type_, Shape) and type_.ndim is not None:
            return (_TINY,) * type_.ndim
        raise TypeError(f"there is no tiny {type_}")

    if op.function is not operator.getitem:
        return [map_leaves(lambda x: tiny(x, _TINY), arg) for arg in op.args]
    parts = op.args[1] if type(op.args[1]) is tuple else (op.args[1],)
    index = [slice(None) if type(x) is slice else 0 if type(x) is int else tiny(x, 0) for x in parts]
    return [tiny(op.args[0], 0), tuple(index)]


def _tiny_array(order: Order, type_: Array) -> Any:
    shape = [_TINY if k in order.axes else 1 for k in range(type_.ndim)]
    array = order.empty([1 if k in order.stretched else n for k, n in enumerate(shape)], type_.dtype)
    array[...] = type_.dtype.kind not in "iu"  # As an index, an integer must be within its axis.
    if array.shape[-2:] == (_TINY, _TINY) and type_.dtype.kind in "fc":
        array += np.eye(_TINY, dtype=type_.dtype)  # It can now be factorised.
    return np.broadcast_to(array, shape) if order.stretched else array
