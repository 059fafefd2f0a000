"""Iteration. Python's own iterators keep identities; an array's, and the user's, are dispatched."""

from __future__ import annotations

import collections
import dataclasses
import functools
import gc
import itertools
from collections.abc import Iterator
from types import GeneratorType, MappingProxyType
from typing import Any

import numpy as np

from s2sad.taping.classes import Classes
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.iterators import traced
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.rewrite.rewriter import STAR, Pattern
from s2sad.taping.tape.base import Tape

_ITEMS: type = type({}.items())
_EMPTY: list[Any] = [[], (), set(), range(0), {}, {}.items(), {}.values()]
PLAIN_ITERABLES = frozenset(
    {list, tuple, range, dict, GeneratorType, zip, enumerate, map, str, set, frozenset, itertools.chain}
    | {_ITEMS, type({}.keys()), type({}.values()), reversed, collections.deque, filter}
    | {type(iter(each)) for each in _EMPTY}
)
_OF_TUPLES = (zip, enumerate, _ITEMS)
_OVER_MEMORY = (memoryview, np.broadcast)


@dataclasses.dataclass(eq=False, repr=False)
class Iteration(Boundary):
    """`for x in a`, `x, y = a`, `*a` and `**a`."""

    dispatcher: Dispatcher
    tape: Tape
    classes: Classes
    opaque: OpaqueCalls

    def iterate(self, iterable: Any) -> Any:
        """An iterable of the same items, with their derivatives, which C code may consume."""
        cls = type(iterable)
        if cls in PLAIN_ITERABLES or cls is _Stepping:
            return iterable
        if cls is np.void and iterable.dtype.names:
            return map(functools.partial(self.dispatcher.getitem, iterable), iterable.dtype.names)
        if cls is np.nditer:
            return map(functools.partial(traced, self.tape, iterable), iterable)
        if isinstance(iterable, np.ndarray) and not is_written_in_python(special(iterable, "__iter__")):
            # Rows are views. Elements are dispatched even while constant: the loop may write to them.
            if (
                iterable.ndim != 1 and (cls is np.ndarray or not iterable.ndim)
            ) or iterable.dtype.kind not in "fcV":
                return iterable
            return map(functools.partial(self.dispatcher.getitem, iterable), range(len(iterable)))
        if cls is np.flatiter:
            return _Stepping(lambda: _next_flat(self.dispatcher, iterable))
        if cls in _OVER_MEMORY:
            return self.opaque.call_opaque(iter, (iterable,), {})
        method = self.classes.facts[cls].members.get("__iter__")
        if method is None:
            return (
                _by_index(self.dispatcher, iterable)
                if is_written_in_python(special(iterable, "__getitem__"))
                else iterable
            )
        iterator = (
            call_special(self.dispatcher, method, iterable) if is_written_in_python(method) else iterable
        )
        if type(iterator) in PLAIN_ITERABLES:
            return iterator
        step = self.classes.facts[type(iterator)].members.get("__next__")
        if is_written_in_python(step):
            return _Stepping(lambda: call_special(self.dispatcher, step, iterator))
        return iterator if iterator is iterable else self.iterate(iterator)

    def next_item(self, iterator: Any, *default: Any) -> Any:
        if type(iterator) in PLAIN_ITERABLES or type(iterator) is itertools.count:
            return next(iterator, *default)
        if type(iterator) in (np.flatiter, np.nditer):
            return next(self.iterate(iterator), *default)
        step = special(iterator, "__next__")
        if is_written_in_python(step) and type(iterator) is not _Stepping:
            return next(_Stepping(lambda: call_special(self.dispatcher, step, iterator)), *default)
        return next(iterator, *default)

    def unpack(self, value: Any, pattern: Pattern) -> Any:
        """Something that Python can unpack into this pattern."""
        if type(value) is tuple and len(value) == len(pattern):
            for item, part in zip(value, pattern):
                if part is not None and (type(item) is not tuple or part == STAR or any(part)):
                    break
            else:
                return value
        items = self.iterate(value)
        if pattern.count(None) == len(pattern) or not hasattr(type(items), "__iter__"):
            return items
        if STAR in pattern:
            found = list(items)
            star = pattern.index(STAR)
            parts = (*pattern[:star], *[None] * (len(found) - len(pattern) + 1), *pattern[star + 1 :])
        else:
            found, parts = list(itertools.islice(items, len(pattern) + 1)), pattern
        if len(found) != len(parts):
            return found
        return [self.unpack(item, part) if type(part) is tuple else item for item, part in zip(found, parts)]

    def unpack_each(self, iterable: Any, pattern: Pattern) -> Any:
        if pattern.count(None) == len(pattern):
            return iterable if type(iterable) in _OF_TUPLES else map(self.iterate, self.iterate(iterable))
        return map(self.unpack, self.iterate(iterable), itertools.repeat(pattern))

    def mapping(self, value: Any) -> Any:
        """What `**value` reads."""
        if type(value) is MappingProxyType:
            return self.mapping(behind_proxy(value))
        # CPython copies a dict's own entries, unless its class has another way to iterate.
        is_copied = isinstance(value, dict) and type(value).__iter__ is dict.__iter__
        if is_copied or not hasattr(value, "keys") or not is_written_in_python(special(value, "__getitem__")):
            return value
        return {
            key: self.dispatcher.getitem(value, key) for key in self.iterate(self.dispatcher.call(value.keys))
        }


class _Stepping:
    def __init__(self, step: Any) -> None:
        self.step = step

    def __iter__(self) -> _Stepping:
        return self

    def __next__(self) -> Any:
        return self.step()


def _next_flat(dispatcher: Dispatcher, flat: Any) -> Any:
    where = flat.coords
    next(flat)
    return dispatcher.getitem(flat.base, where)


def _by_index(dispatcher: Dispatcher, sequence: Any) -> Iterator[Any]:
    for index in itertools.count():
        try:
            item = dispatcher.getitem(sequence, index)
        except IndexError:
            return
        yield item


def behind_proxy(proxy: MappingProxyType[Any, Any]) -> Any:
    return gc.get_referents(proxy)[0]
