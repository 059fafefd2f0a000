"""Subscripts. A view needs nothing done, since it finds its shadow by its memory."""

from __future__ import annotations

import collections
import operator
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.taping.caches import digests, tables
from s2sad.taping.operations import builtin_rules
from s2sad.taping.operations.assembly import as_operand
from s2sad.taping.protocols.iteration import behind_proxy
from s2sad.taping.protocols.operators import call_special, is_written_in_python, special
from s2sad.taping.tape.table import INEXACT, NUMBERS, NDArray

if TYPE_CHECKING:
    from s2sad.taping.session import Session

_INTEGERS = frozenset(cls for cls in NUMBERS if issubclass(cls, (int, np.integer))) - {bool}
_BASIC = _INTEGERS | {slice, type(None), type(...)}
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
    if type(part) not in (bool, np.ndarray) and hasattr(part, "__index__"):
        return operator.index(part)
    array = np.asarray(part)
    return array if array.size or type(part) is np.ndarray else array.astype(np.intp)


def _through_flat(flat: Any, index: Any) -> tuple[NDArray, Any]:
    array = flat.base
    if array.flags.c_contiguous:
        return array.reshape(-1), index
    return array, np.unravel_index(np.arange(array.size)[index], array.shape)


def getitem(session: Session, owner: Any, index: Any) -> Any:
    cls = type(owner)
    if cls is list or cls is tuple:
        return owner[index]
    if cls is np.ndarray:
        return _read(session, owner, index)
    if cls is np.flatiter:
        return (
            session.call(np.copy, found)
            if np.ndim(found := _read(session, *_through_flat(owner, index)))
            else found
        )
    if cls in INEXACT and session.is_active(owner) and isinstance(owner, np.generic):
        return _read(session, session.call(np.array, owner), index)
    method = None if cls is dict else special(owner, "__getitem__")
    if is_written_in_python(method):
        return call_special(session, method, owner, index)
    if isinstance(owner, dict):
        return read_entry(session, owner, index)
    if cls is MappingProxyType:
        return getitem(session, behind_proxy(owner), index)
    if cls is bytes:
        return digests.made_from(session, owner[index], owner) if type(index) is slice else owner[index]
    if isinstance(owner, _STORES) or method is None:
        return owner[index]
    return session.call(method, owner, index)


def read_entry(session: Session, owner: dict[Any, Any], key: Any) -> Any:
    """As `dict.__getitem__`."""
    method = None if type(owner) is dict else special(owner, "__missing__")
    factory = owner.default_factory if isinstance(owner, collections.defaultdict) else None
    has_default = is_written_in_python(method) or factory is not None
    if tables.is_stale(session, owner, key, "get" if has_default else "read"):
        if not has_default:
            raise KeyError(key)
    elif not has_default or dict.__contains__(owner, key):
        return dict.__getitem__(owner, key)
    if is_written_in_python(method):
        return call_special(session, method, owner, key)
    setitem(session, owner, key, value := session.call(factory))
    return value


def _read(session: Session, array: NDArray, index: Any) -> Any:
    if not session.table.has_array(array):
        found = session.outer.getitem(array, index)
        return digests.made_from(session, found, array) if session.caches.digests else found
    if array.dtype.kind not in "fc":
        return _view_of_records(session, array[index])
    if _is_element(array, index):
        value = session.outer.getitem(array, index)
        session.read_element(value, array, index)
        return value
    if _is_basic(index):
        return array[index]
    plain = _with_arrays(index)
    if _is_basic(plain):
        return _read(session, array, plain)
    return builtin_rules.operate(session, operator.getitem, (array, plain))


def _view_of_records(session: Session, found: Any) -> Any:
    if not (isinstance(found, np.ndarray) and session.table.has_array(found)):
        session.refuse(
            UnsupportedError,
            "Records of a structured array that carries a derivative are read.",
            'Take the field first: write a["x"][i] for a[i]["x"].',
        )
    return found


def setitem(session: Session, owner: Any, index: Any, value: Any) -> None:
    cls = type(owner)
    if cls is np.ndarray:
        return _write(session, owner, index, value)
    if cls is np.flatiter:
        array, where = _through_flat(owner, index)
        if np.ndim(value := as_operand(session, value)):
            value = session.call(np.resize, value, np.shape(array[where]))
        return _write(session, array, where, value)
    method = None if cls is list or cls is dict else special(owner, "__setitem__")
    if is_written_in_python(method):
        call_special(session, method, owner, index, value)
    elif isinstance(owner, _STORES) or method is None:
        if isinstance(owner, dict):
            tables.note_store(session, owner, index, value)
        owner[index] = session.iterate(value) if type(index) is slice and isinstance(owner, list) else value
    else:
        session.call(method, owner, index, value)
    return None


def _write(session: Session, array: NDArray, index: Any, value: Any) -> None:
    table, kind = session.table, array.dtype.kind
    if table.proxies:
        session.before_write(array)
    if not table.has_array(array) and not (
        table.has(value) or type(value) not in NUMBERS and session.reaches_active(value)
    ):
        session.outer.setitem(array, index, value)
    elif kind in "biu" or (kind == "O" and _is_element(array, index)):
        array[index] = value  # Truncation is constant, and an array of objects keeps identities.
    elif kind == "V" and type(index) is str:
        _write(session, array[index], ..., value)
    elif kind not in "fc":
        session.refuse(
            UnsupportedError,
            f"A value that carries a derivative is stored in an array of {array.dtype}.",
            "Use an array of floats, or a list.",
        )
    elif (
        type(value) in NUMBERS and _is_element(array, index) and not (kind == "f" and np.iscomplexobj(value))
    ):
        session.outer.setitem(array, index, value)
        session.write_element(array, index, value)
        if session.caches.digests:
            table.note_write(array)
    else:
        value = as_operand(session, list(value) if isinstance(value, tuple) else value)
        index = _with_arrays(index)
        if _is_basic(index) and not _is_element(array, index):
            array, index = array[index], ...
        builtin_rules.operate(session, operator.setitem, (array, index, value))
    return None


def delitem(session: Session, owner: Any, index: Any) -> None:
    method = special(owner, "__delitem__")
    if is_written_in_python(method):
        call_special(session, method, owner, index)
    else:
        del owner[index]
