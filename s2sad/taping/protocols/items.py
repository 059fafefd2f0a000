"""Subscripts. A view such as `a[1:]` records nothing: its shadow is found from its address in memory."""

from __future__ import annotations

import collections
import dataclasses
import operator
from types import MappingProxyType
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.caches.tables import DictCaches
from s2sad.taping.classes import Classes
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import as_operand
from s2sad.taping.operations.builtin_rules import BuiltinRules
from s2sad.taping.operations.object_arrays import elements, keeps_identities
from s2sad.taping.protocols.iteration import behind_proxy
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT, NUMBERS, NDArray, repeats_elements

_INTEGERS = frozenset(cls for cls in NUMBERS if issubclass(cls, (int, np.integer))) - {bool}
_BASIC = _INTEGERS | {slice, type(None), type(...)}
_FACTORIES = (int, float, list, set, dict)
_DICTS = (dict, collections.defaultdict)
_STORES = (list, tuple, dict, collections.deque, str, bytes, range, type(type.__dict__), type)


def _is_basic(index: Any) -> bool:
    return _BASIC.issuperset(map(type, index)) if type(index) is tuple else type(index) in _BASIC


def _is_element(array: NDArray, index: Any) -> bool:
    if type(index) is tuple:
        return len(index) == array.ndim and _INTEGERS.issuperset(map(type, index))
    return array.ndim == 1 and type(index) in _INTEGERS


def _with_arrays(index: Any) -> Any:
    """The index with nothing in it but integers, slices and arrays."""
    if isinstance(index, tuple):
        return tuple(map(_index_part, index))
    return _index_part(index)


def _index_part(part: Any) -> Any:
    if type(part) in _BASIC or type(part) is str:
        return part
    if not isinstance(part, (bool, np.ndarray)) and hasattr(part, "__index__"):
        return operator.index(part)
    array = np.asarray(part)
    return array if array.size or type(part) is np.ndarray else array.astype(np.intp)


def _field(record: Any, key: Any) -> NDArray:
    """A view of one field of a record, by its name or its position."""
    return np.asarray(record)[key if isinstance(key, str) else record.dtype.names[key]]


def _through_flat(flat: Any, index: Any) -> tuple[NDArray, Any]:
    array = np.asarray(flat.base)
    if array.flags.c_contiguous:
        return array.reshape(-1), index
    return array, np.unravel_index(np.arange(array.size)[index], array.shape)


@dataclasses.dataclass(eq=False, repr=False)
class Items(Boundary):
    """`a[i]`, read, assigned or deleted."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    classes: Classes
    digests: Digests
    dict_caches: DictCaches
    rules: BuiltinRules

    def getitem(self, owner: Any, index: Any) -> Any:
        cls = type(owner)
        if cls is list or cls is tuple or cls is collections.deque:
            return owner[index]
        if cls is np.ndarray:
            return self._read(owner, index)
        is_plain = cls is dict or (cls is collections.defaultdict and owner.default_factory in _FACTORIES)
        if is_plain and self.dict_caches.is_plain_key(index):
            return owner[index]
        if cls is np.flatiter:
            return (
                self.dispatcher.call(np.copy, found)
                if np.ndim(found := self._read(*_through_flat(owner, index)))
                else found
            )
        if cls in INEXACT and self.tape.is_active(owner) and isinstance(owner, np.generic):
            return self._read(self.dispatcher.call(np.array, owner), index)
        if cls is np.void and owner.dtype.names and not isinstance(index, list):
            return self._read(_field(owner, index), ())
        method = self.classes.facts[cls].members.get("__getitem__")
        if is_written_in_python(method):
            return call_special(self.dispatcher, method, owner, index)
        if isinstance(owner, dict):
            return self.read_entry(owner, index)
        if cls is MappingProxyType:
            return self.getitem(behind_proxy(owner), index)
        if cls is bytes:
            return self.digests.made_from(owner[index], owner) if type(index) is slice else owner[index]
        if isinstance(owner, _STORES) or method is None:
            return owner[index]
        return self.dispatcher.call(method, owner, index)

    def read_entry(self, owner: dict[Any, Any], key: Any) -> Any:
        """As `dict.__getitem__`."""
        if self.dict_caches.is_plain_key(key) and dict.__contains__(owner, key):
            return dict.__getitem__(owner, key)
        method = None if type(owner) is dict else special(owner, "__missing__")
        factory = owner.default_factory if isinstance(owner, collections.defaultdict) else None
        has_default = is_written_in_python(method) or factory is not None
        if self.dict_caches.is_stale(owner, key, "get" if has_default else "read"):
            if not has_default:
                raise KeyError(key)
        elif not has_default or dict.__contains__(owner, key):
            return dict.__getitem__(owner, key)
        if is_written_in_python(method):
            return call_special(self.dispatcher, method, owner, key)
        self.setitem(owner, key, value := self.dispatcher.call(factory))
        return value

    def _read(self, array: NDArray, index: Any) -> Any:
        tape = self.tape
        if not (id(array) in tape.table.arrays or (array.base is not None and tape.table.has_array(array))):
            found = tape.outer.getitem(array, index)
            return self.digests.made_from(found, array) if self.caches.digests else found
        if array.dtype.kind not in "fc":
            return self._read_records(array, index)
        if (type(index) is int and array.ndim == 1) or _is_element(array, index):
            value = tape.outer.getitem(array, index)
            tape.read_element(value, array, index)
            return value
        if _is_basic(index):
            return array[index]
        plain = _with_arrays(index)
        if _is_basic(plain):
            return self._read(array, plain)
        return self.rules.operate(operator.getitem, (array, plain))

    def _is_converted(self, objects: NDArray, index: Any, value: Any) -> bool:
        """Whether NumPy would make new numbers of an active array's elements, to store them as objects."""
        made = np.empty(np.shape(objects[index]), object)
        made[...] = value
        return not keeps_identities(self.tape, [value], set(map(id, made.flat)))

    def _read_records(self, array: NDArray, index: Any) -> Any:
        """A record or a field is a view. A selection is a copy, which is made again field by field."""
        found = array[index]
        if (
            array.dtype.names
            and isinstance(found, np.ndarray)
            and not self.tape.table.lies_in(found, [array])
        ):
            for name in array.dtype.names:
                self._write(found[name], ..., self._read(array[name], index))
        return found

    def _write_records(self, array: NDArray, index: Any, value: Any) -> None:
        names: Any = array.dtype.names
        if isinstance(value, (np.void, np.ndarray)) and value.dtype.names:
            value = tuple(self.getitem(value, name) for name in value.dtype.names)
        elif type(value) is list:
            value = tuple(map(list, zip(*value, strict=True)))
        for name, part in zip(names, value if type(value) is tuple else [value] * len(names), strict=True):
            self._write(array[name], index, part)

    def store(self, value: Any, owner: Any, index: Any) -> None:
        """`owner[index] = value`, with the parts in the order in which Python evaluates them."""
        cls = type(owner)
        if (cls is list and type(index) is int) or (cls in _DICTS and self.dict_caches.is_plain_key(index)):
            owner[index] = value
        elif cls is np.ndarray:
            self._write(owner, index, value)
        else:
            self.setitem(owner, index, value)

    def store_updated(self, value: Any, owner: Any, index: Any) -> None:
        """The end of `owner[index] += ...`. A view has been updated where it lies."""
        if type(value) is not np.ndarray or not self.tape.table.is_view_of(value, owner):
            self.store(value, owner, index)

    def setitem(self, owner: Any, index: Any, value: Any) -> None:
        cls = type(owner)
        if cls is np.ndarray:
            return self._write(owner, index, value)
        if cls is np.flatiter:
            array, where = _through_flat(owner, index)
            if np.ndim(value := as_operand(self.dispatcher, self.tape, value)):
                value = self.dispatcher.call(np.resize, value, np.shape(array[where]))
            return self._write(array, where, value)
        if cls is np.void and owner.dtype.names:
            return self._write(_field(owner, index), ..., value)
        method = self.classes.facts[cls].members.get("__setitem__")
        if is_written_in_python(method):
            call_special(self.dispatcher, method, owner, index, value)
        elif isinstance(owner, _STORES) or method is None:
            if isinstance(owner, dict):
                self.dict_caches.note_store(owner, index, value)
            owner[index] = (
                self.dispatcher.iterate(value) if type(index) is slice and isinstance(owner, list) else value
            )
        else:
            self.dispatcher.call(method, owner, index, value)
        return None

    def _write(self, array: NDArray, index: Any, value: Any) -> None:
        table, kind = self.tape.table, array.dtype.kind
        if table.before_any_write is not None:
            table.before_any_write()
        if table.proxies and (array.base is not None or id(array) in table.proxies):
            self.tape.before_write(array)
        if not table.has_array(array) and not (
            table.has(value) or type(value) not in NUMBERS and self.tape.reaches_active(value)
        ):
            self.tape.outer.setitem(array, index, value)
        elif kind in "biu" or (kind == "O" and _is_element(array, index)):
            array[index] = value  # Truncation is constant, and an array of objects keeps identities.
        elif kind == "O" and not self._is_converted(array, index, value):
            array[index] = value
        elif kind == "O":
            array[index] = elements(self.dispatcher, value)
        elif kind == "V" and type(index) is str:
            self._write(array[index], ..., value)
        elif array.dtype.names and not (type(index) is list and str in map(type, index)):
            self._write_records(array, index, value)
        elif kind in "SUmM" and not self.tape.reaches_active(value):  # A field beside an active one.
            array[index] = value
        elif kind not in "fc":
            self.refusals.refuse(
                UnsupportedError,
                f"A value that carries a derivative is stored in an array of {array.dtype}.",
                "Use an array of floats, or a list.",
            )
        elif (
            type(value) in NUMBERS
            and _is_element(array, index)
            and not (kind == "f" and isinstance(value, (complex, np.complexfloating)))
        ):
            self.tape.outer.setitem(array, index, value)
            self.tape.write_element(array, index, value)
            if self.caches.digests:
                table.note_write(array)
        else:
            if (
                _is_element(array, index)
                and kind == "f"
                and is_written_in_python(special(value, "__float__"))
            ):
                value = self.dispatcher.call(float, value)
            elif type(value) in (list, tuple):
                value = self.rules.overrides.subclasses.plain(value)
            value = as_operand(self.dispatcher, self.tape, list(value) if isinstance(value, tuple) else value)
            index = _with_arrays(index)
            if _is_basic(index) and not _is_element(array, index):
                array, index = array[index], ...
                if self._copy(array, value):
                    return None
            self.rules.operate(operator.setitem, (array, index, value))
        return None

    def _copy(self, target: NDArray, source: Any) -> bool:
        """`target[...] = source`, if that only moves an active array's elements."""
        tape = self.tape
        if type(source) is not np.ndarray or type(target) is not np.ndarray or source.shape != target.shape:
            return False
        if source.dtype != target.dtype or not tape.table.has_array(source) or repeats_elements(target):
            return False
        tape.outer.setitem(target, ..., source)
        tape.carry(target, source)
        tape.table.note_write(target)
        return True

    def delitem(self, owner: Any, index: Any) -> None:
        method = special(owner, "__delitem__")
        if is_written_in_python(method):
            call_special(self.dispatcher, method, owner, index)
        else:
            del owner[index]
