"""The methods of a dict that exists at run time, and of its subclasses in `collections`."""

from __future__ import annotations

import collections
import operator
from typing import Any

from s2sad.frontend.containers import factories, rows
from s2sad.frontend.values.collection import Change, implements
from s2sad.rules.python import prelude
from s2sad.runtime import indexes, lists


class Table:
    """What dicts and sets have in common. The index maps the words of a key to a row."""

    def __len__(self) -> int:
        return indexes.table_size(rows.index(self))

    def __contains__(self, key: Any) -> bool:
        return self._find(key) >= 0

    def __ne__(self, other: Any) -> bool:
        return not self == other

    def _find(self, key: Any) -> int:
        return indexes.find_row(rows.index(self), rows.words(self, key))

    def _take(self, key: Any) -> int:
        return indexes.take_row(rows.changed(self, Change.SHRINKS), rows.words(self, key))

    def clear(self) -> None:
        indexes.clear_table(rows.changed(self, Change.SHRINKS))


@implements(dict)
class Dict(Table):
    key_error = staticmethod(rows.key_error)

    @staticmethod
    def new(source: Any = (), /) -> Any:
        made = rows.new(dict, indexes.new_table())
        made.update(source)
        return made

    def _item(self, row: int) -> Any:
        return rows.item(self, row)

    def __getitem__(self, key: Any) -> Any:
        row = self._find(key)
        if row < 0:
            return self._missing(key)
        return self._item(row)

    def _missing(self, key: Any) -> Any:
        raise rows.key_error(key)

    def __setitem__(self, key: Any, item: Any) -> None:
        if rows.reuses_rows(self) and (row := self._find(key)) >= 0:
            rows.changed(self, Change.REPLACES)
            rows.overwrite(self, row, item)
        else:
            self._store(key, item)

    def _store(self, key: Any, item: Any) -> int:
        row: int = rows.add(self, item, key)
        indexes.store_row(rows.changed(self, Change.GROWS | Change.REPLACES), row, rows.words(self, key))
        return row

    def __delitem__(self, key: Any) -> None:
        if self._take(key) < 0:
            raise rows.key_error(key)

    def __eq__(self: Any, other: Any) -> bool:
        return isinstance(other, dict) and prelude.have_same_entries(self, other)

    def __or__(self, other: Any) -> Any:
        return self.copy().__ior__(other) if isinstance(other, dict) else NotImplemented

    def __ror__(self, other: Any) -> Any:
        if not isinstance(other, dict):
            return NotImplemented
        made = self.copy()
        made.clear()
        return made.__ior__(other).__ior__(self)

    def __ior__(self, other: Any) -> Any:
        self.update(other)
        return self

    def __copy__(self) -> Any:
        return rows.like(self, lists.copy_list(rows.index(self)))

    copy = __copy__

    def get(self, key: Any, default: Any = None, /) -> Any:
        row = self._find(key)
        return default if row < 0 else self._item(row)

    def setdefault(self, key: Any, default: Any = None, /) -> Any:
        row = self._find(key)
        if row < 0:
            row = self._store(key, default)
        return self._item(row)

    def pop(self, key: Any, /, *default: Any) -> Any:
        row = self._take(key)
        if row >= 0:
            return self._item(row)
        if not default:
            raise rows.key_error(key)
        (only,) = default
        return only

    def popitem(self) -> Any:
        return self._pop_row(indexes.last_row(rows.index(self)))

    def _pop_row(self, row: int) -> Any:
        if row < 0:
            raise KeyError("dictionary is empty")
        key = rows.key(self, row)
        self._take(key)
        return key, self._item(row)

    def update(self, source: Any = (), /, **more: Any) -> None:
        if isinstance(source, dict):
            source = (source.copy() if rows.are_akin(self, source) else source).items()
        elif hasattr(source, "keys"):
            rows.decline("a mapping is not a plain dict")
        for key, item in source:
            self[key] = item
        for key, item in more.items():
            self[key] = item

    def keys(self) -> Any:
        return rows.view(self, dict.keys)

    def values(self) -> Any:
        return rows.view(self, dict.values)

    def items(self) -> Any:
        return rows.view(self, dict.items)

    def _as_it_changes(self, view: Any) -> Any:
        before = indexes.table_rows(rows.index(self))
        for position in range(len(before)):
            yield self._seen(view, before[position])
            self._require_size(len(before))

    def _step_by_step(self, view: Any) -> Any:
        """`next(iter(table))` takes no longer for a large table."""
        size = len(self)
        if size > 0:
            yield self._seen(view, indexes.first_row(rows.index(self)))
            self._require_size(size)
            before = indexes.table_rows(rows.index(self))
            for position in range(1, size):
                yield self._seen(view, before[position])
                self._require_size(size)

    def _seen(self, view: Any, row: int) -> Any:
        key = rows.key(self, row)
        if view is dict.keys:
            return key
        return self._item(self._find(key)) if view is dict.values else (key, self._item(self._find(key)))

    def _require_size(self, size: int) -> None:
        if len(self) != size:
            raise RuntimeError("dictionary changed size during iteration")


@implements(collections.defaultdict)
class DefaultDict(Dict):
    @staticmethod
    def new(factory: Any = None, /, *source: Any, **more: Any) -> Any:
        made = factories.with_default(rows.new(collections.defaultdict, indexes.new_table()), factory)
        made.update(*source, **more)
        return made

    def __getitem__(self, key: Any) -> Any:
        row = self._find(key)
        if row < 0:
            if not factories.has_default(self):
                raise rows.key_error(key)
            row = self._store(key, factories.default(self))
        return self._item(row)


@implements(collections.OrderedDict)
class OrderedDict(Dict):
    @staticmethod
    def new(*source: Any, **more: Any) -> Any:
        made = rows.new(collections.OrderedDict, indexes.new_ordered_table())
        made.update(*source, **more)
        return made

    def __eq__(self: Any, other: Any) -> bool:
        if isinstance(other, collections.OrderedDict) and any(a != b for a, b in zip(self, other)):
            return False
        return Dict.__eq__(self, other)

    def popitem(self, last: Any = True) -> Any:
        index = rows.index(self)
        return self._pop_row(indexes.last_row(index) if last else indexes.first_row(index))

    def move_to_end(self, key: Any, last: Any = True) -> None:
        row = self._take(key)
        if row < 0:
            raise rows.key_error(key)
        index = rows.changed(self, Change.GROWS)
        if last:
            indexes.store_row(index, row, rows.words(self, key))
        else:
            others = indexes.table_rows(index)
            indexes.clear_table(index)
            indexes.insert_at(others, 0, row)
            for position in range(len(others)):
                indexes.store_row(index, others[position], rows.words(self, rows.key(self, others[position])))


@implements(collections.Counter)
class Counter(Dict):
    @staticmethod
    def new(*source: Any, **more: Any) -> Any:
        made = rows.new(collections.Counter, indexes.new_table())
        made.update(*source, **more)
        return made

    def _missing(self, key: Any) -> int:
        return 0

    def __delitem__(self, key: Any) -> None:
        self._take(key)

    def __eq__(self: Any, other: Any) -> bool:
        if not isinstance(other, collections.Counter):
            return Dict.__eq__(self, other)
        return all(self[key] == other[key] for key in self) and all(self[key] == other[key] for key in other)

    def update(self, source: Any = None, /, **more: Any) -> None:
        if isinstance(source, dict):
            was_empty = len(self) == 0
            for key, count in (source.copy() if rows.are_akin(self, source) else source).items():
                self[key] = count if was_empty else count + self[key]
        elif hasattr(source, "keys"):
            rows.decline("a mapping is not a plain dict")
        elif source is not None:
            for key in source:
                self[key] = self[key] + 1
        if more:
            self.update(more)

    def subtract(self, source: Any = None, /, **more: Any) -> None:
        if isinstance(source, dict):
            for key, count in (source.copy() if rows.are_akin(self, source) else source).items():
                self[key] = self[key] - count
        elif hasattr(source, "keys"):
            rows.decline("a mapping is not a plain dict")
        elif source is not None:
            for key in source:
                self[key] = self[key] - 1
        if more:
            self.subtract(more)

    def total(self) -> Any:
        return sum(self.values())

    def most_common(self, n: Any = None) -> Any:
        ranked = sorted(self.items(), key=lambda pair: pair[1], reverse=True)
        return ranked if n is None else ranked[: max(n, 0)]

    def elements(self) -> Any:
        return (key for key, count in self.items() for _ in range(count))

    def _combined(self: Any, combine: Any, other: Any) -> Any:
        """The counts that come out positive."""
        if not isinstance(other, collections.Counter):
            return NotImplemented
        made = Counter.new()
        for key, count in self.items():
            if (combined := combine(count, other[key])) > 0:
                made[key] = combined
        for key, count in other.items():
            if key not in self and (combined := combine(0, count)) > 0:
                made[key] = combined
        return made

    def _keep_positive(self: Any) -> Any:
        for key, count in self.copy().items():
            if not count > 0:
                del self[key]
        return self

    def __add__(self, other: Any) -> Any:
        return self._combined(operator.add, other)

    def __sub__(self, other: Any) -> Any:
        return self._combined(operator.sub, other)

    def __or__(self, other: Any) -> Any:
        return self._combined(lambda mine, theirs: theirs if mine < theirs else mine, other)

    def __and__(self, other: Any) -> Any:
        return self._combined(lambda mine, theirs: mine if mine < theirs else theirs, other)

    def __pos__(self) -> Any:
        return self.copy()._keep_positive()

    def __iadd__(self, other: Any) -> Any:
        self.update(other)
        return self._keep_positive()

    def __isub__(self, other: Any) -> Any:
        self.subtract(other)
        return self._keep_positive()

    def __ior__(self, other: Any) -> Any:
        rows.decline("a Counter takes a union or an intersection in place")

    __iand__ = __ror__ = __ior__
