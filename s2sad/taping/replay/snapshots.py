"""The contents of objects at one moment. They are put back in place, so aliases and views follow."""

from __future__ import annotations

import collections
import operator
import weakref
from collections.abc import Iterable, Sequence
from types import CellType, FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_table
from s2sad.runtime.schedule import random_state, set_random_state
from s2sad.taping.replay import heap
from s2sad.taping.replay.heap import MISSING
from s2sad.taping.tape.evaluator import Evaluator
from s2sad.taping.tape.table import NDArray, Table, is_inexact_array

_latest: weakref.WeakValueDictionary[int, NDArray] = weakref.WeakValueDictionary()
"""By an array's identity, its last copy. Snapshots share that for as long as the two are equal."""
_latest_states: dict[type, Any] = {}
_CONTAINERS = (collections.OrderedDict, dict, *heap.SEQUENCES)


class Snapshot:
    """Arrays are copied through `outer`, so that enclosing derivatives follow them there and back."""

    def __init__(self, outer: Evaluator, holders: Iterable[Any]) -> None:
        self.holders = list(holders)
        self._contents = [_contents(outer, holder) for holder in self.holders]

    def changed(self) -> list[Any]:
        return [holder for holder, was in zip(self.holders, self._contents) if not _holds(holder, was)]

    def is_like(self, other: Snapshot) -> bool:
        """Whether one can stand for the other."""
        return _identical(self.holders, other.holders) and all(
            mine is theirs or (type(mine) is tuple and _identical(mine, theirs))
            for mine, theirs in zip(self._contents, other._contents)
        )

    def restore(self, outer: Evaluator) -> None:
        for holder, was in zip(self.holders, self._contents):
            if is_inexact_array(holder) and outer.reaches_active_outwards([holder, was]):
                outer.setitem(holder, ..., was)
            elif not _holds(holder, was):
                _put(holder, was)


class Activity:
    """Which of some values carry a derivative, and under what addresses."""

    def __init__(self, table: Table, leaves: Sequence[Any]) -> None:
        roots = [id(table.root(leaf)) for leaf in leaves if isinstance(leaf, np.ndarray)]
        self.arrays = {key: table.arrays[key] for key in roots if key in table.arrays}
        self.numbers = [(leaf, table.numbers[id(leaf)]) for leaf in leaves if id(leaf) in table.numbers]

    def restore(self, table: Table) -> None:
        table.arrays.update(self.arrays)
        for number, slot in self.numbers:
            table.add_number(number, slot)


def are_equal(first: NDArray, second: NDArray) -> bool:
    if (first.shape, first.dtype) != (second.shape, second.dtype):
        return False
    if first.dtype.kind not in "biufc":
        return first.tobytes() == second.tobytes()
    if first.size < 256 and first.tobytes() == second.tobytes():
        return True
    same = first == second
    return bool(same.all() or (same | ((first != first) & (second != second))).all())


def copy_of(outer: Evaluator, holder: NDArray) -> Any:
    """A copy that is only to be read."""
    if holder.dtype != object and outer.reaches_active_outwards([holder]):
        return outer.copy(holder)
    array, copy = np.asarray(holder), _latest.get(id(holder))
    if copy is None or not are_equal(array, copy):
        copy = _latest[id(holder)] = array.copy(order="K")
    return copy


def _state_of(generator: Any) -> Any:
    return generator.state if isinstance(generator, np.random.BitGenerator) else random_state(generator)


def _contents(outer: Evaluator, holder: Any) -> Any:
    if isinstance(holder, np.ndarray):
        return copy_of(outer, holder)
    if isinstance(holder, heap.GENERATORS):
        state = _state_of(holder)
        latest = _latest_states.get(type(holder))
        if latest is None or not _same_state(state, latest):
            latest = _latest_states[type(holder)] = state
        return latest
    return holder.copy() if is_table(holder) else _references(holder)


def _references(holder: Any) -> tuple[Any, ...]:
    """For a mapping, its keys and then its values. The values of slots come last."""
    if type(holder) is CellType:
        return (heap.cell_value(holder),)
    if type(holder) is FunctionType:
        places = heap.globals_of(holder)
        return tuple([x for space, name in places for x in (space, name, space.get(name, MISSING))])
    if isinstance(holder, type):
        return (*vars(holder), *vars(holder).values())
    base = _container_class(holder)
    items = () if base is None else tuple(base.__iter__(holder))
    if isinstance(holder, dict):
        items += tuple(base.values(holder))
    return (*items, *[heap.slot_value(slot, holder) for slot in heap.slots_of(type(holder))])


def _container_class(holder: Any) -> Any:
    return next((cls for cls in _CONTAINERS if isinstance(holder, cls)), None)


def _holds(holder: Any, was: Any) -> bool:
    if isinstance(holder, np.ndarray):
        return are_equal(np.asarray(holder), was)
    if isinstance(holder, heap.GENERATORS):
        return _same_state(_state_of(holder), was)
    if is_table(holder):
        return bool(holder.equals(was))
    return _identical(_references(holder), was)


def _identical(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _same_state(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_same_state(value, second.get(key)) for key, value in first.items())
    return bool(np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)


def _put(holder: Any, was: Any) -> None:
    if isinstance(holder, np.ndarray):
        np.asarray(holder)[...] = was
    elif isinstance(holder, np.random.BitGenerator):
        holder.state = was
    elif isinstance(holder, heap.GENERATORS):
        set_random_state(holder, was)
    elif is_table(holder):
        type(holder).__init__(holder, was.copy())
    elif type(holder) is CellType:
        if was[0] is MISSING:
            del holder.cell_contents
        else:
            holder.cell_contents = was[0]
    elif type(holder) is FunctionType:
        for namespace, name, value in zip(was[::3], was[1::3], was[2::3]):
            if value is MISSING:
                namespace.pop(name, None)
            else:
                namespace[name] = value
    elif isinstance(holder, type):
        _put_in_class(holder, dict(_pairs(was)))
    else:
        _put_in_object(holder, was)


def _pairs(flat: Sequence[Any]) -> Iterable[tuple[Any, Any]]:
    return zip(flat[: len(flat) // 2], flat[len(flat) // 2 :])


def _put_in_class(cls: type, members: dict[str, Any]) -> None:
    for name in vars(cls).keys() - members.keys():
        type.__delattr__(cls, name)
    for name, value in members.items():
        if vars(cls).get(name, MISSING) is not value:
            type.__setattr__(cls, name, value)


def _put_in_object(holder: Any, was: Sequence[Any]) -> None:
    slots, base = heap.slots_of(type(holder)), _container_class(holder)
    items = was[: len(was) - len(slots)]
    for slot, value in zip(slots, was[len(items) :]):
        if value is not MISSING:
            slot.__set__(holder, value)
        elif heap.slot_value(slot, holder) is not MISSING:
            slot.__delete__(holder)
    if isinstance(holder, dict):
        base.clear(holder)
        for key, value in _pairs(items):
            base.__setitem__(holder, key, value)
    elif base is not None:
        base.clear(holder) if hasattr(base, "clear") else base.__delitem__(holder, slice(None))
        (base.update if base is set else base.extend)(holder, items)
