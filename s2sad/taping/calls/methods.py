"""Methods written in C, of containers, strings, numbers and plain objects."""

from __future__ import annotations

import collections
import io
import re
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.taping import trampolines
from s2sad.taping.caches import decorated, digests, tables
from s2sad.taping.operations import opaque
from s2sad.taping.protocols import attributes, formatting, items
from s2sad.taping.protocols.iteration import behind_proxy
from s2sad.taping.protocols.operators import is_written_in_python, ordering
from s2sad.taping.tape.evaluator import OPERATORS

if TYPE_CHECKING:
    from s2sad.taping.session import Session

_HOLDERS = frozenset(
    {
        object, type, list, tuple, dict, set, frozenset, slice, property, BaseException,
        collections.deque, collections.OrderedDict, collections.defaultdict,
        types.SimpleNamespace, types.MappingProxyType, types.GeneratorType, types.FunctionType,
        types.MemberDescriptorType, type({}.keys()), type({}.values()), type({}.items()),
    }
)  # fmt: skip
"""Classes whose methods move references about, and compute nothing with them."""
_ITERATING = frozenset(
    {
        "__init__",
        "__iadd__",
        "__ior__",
        "extend",
        "extendleft",
        "update",
        "union",
        "intersection",
        "difference",
    }
)
_READS_PARTS = re.compile(r"\{\w*[.[]")
"""A replacement field such as `{0.cost}`, which may run a property."""
_SIMPLE = frozenset({"append", "appendleft", "pop", "popleft", "insert", "items", "keys", "values", "copy"})


def only_moves(function: Any) -> bool:
    """Whether it is one of the commonest methods of a plain container, which need no dispatch at all."""
    cls = type(getattr(function, "__self__", None))
    is_simple = cls in (list, dict, collections.deque) and function.__name__ in _SIMPLE
    return is_simple and not (cls is dict and function.__name__ == "pop")


def descriptor_of(bound: Any) -> Any:
    """The unbound form of a method that is written in C."""
    found: Any = (vars(base).get(bound.__name__) for base in type(bound.__self__).__mro__)
    unbound = (each for each in found if hasattr(each, "__objclass__") and not is_written_in_python(each))
    return next((each for each in unbound if each.__get__(bound.__self__) == bound), None)


def call_method(
    session: Session, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    cls, name = method.__objclass__, method.__name__
    if name == "__getattribute__":
        return attributes.get_attribute(session, owner, args[0], method)
    if name == "__setattr__":
        return attributes.set_attribute(session, owner, args[0], args[1], method)
    if name == "cache_clear" and cls is decorated.CACHED_FUNCTION:
        return decorated.clear(session, owner)
    if name == "cache_info" and cls is decorated.CACHED_FUNCTION:
        return method(owner)
    if name == "__call__":
        return (
            session.construct(owner, args, kwargs)
            if cls is type
            else session.call_wrapper(owner, args, kwargs)
        )
    if cls is str and (
        name == "format_map" and len(args) == 1 or name == "format" and _READS_PARTS.search(owner)
    ):
        named: Any = formatting.Entries(session, args[0]) if name == "format_map" else kwargs
        return formatting.Formatter(session).vformat(owner, args if name == "format" else (), named)
    if cls in (str, bytes) or name in ("__repr__", "__str__", "__format__"):
        if name == "join" and len(args) == 1:
            args = (list(session.iterate(args[0])),)
        made = digests.made_from(session, method(owner, *args, **kwargs), owner, *args)
        return (
            formatting.shown(session, made, owner, *args, kwargs)
            if "format" in name or name[0] == "_"
            else made
        )
    if cls in _HOLDERS or issubclass(cls, BaseException) or _is_plain_iterator(cls):
        return _of_holder(session, method, owner, args, kwargs)
    is_number = isinstance(owner, (float, complex, np.generic, np.ndarray))
    if is_number and (session.reaches_active(owner, *args) or session.table.is_proxied(owner)):
        return _of_number(session, method, owner, args, kwargs)
    if isinstance(owner, io.IOBase) and name == "writelines":
        args = (list(session.iterate(args[0])),)
    return opaque.call_opaque(session, method, (owner, *args), kwargs)


def _is_plain_iterator(cls: type) -> bool:
    return cls.__module__ in ("builtins", "itertools") and hasattr(cls, "__next__")


def _of_holder(
    session: Session, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    name = method.__name__
    if name in _ITERATING and isinstance(owner, dict):
        args = tuple(pairs(session, each) for each in args)
    elif name in _ITERATING and isinstance(owner, (list, set, frozenset, collections.deque)):
        args = tuple(map(session.iterate, args))
    elif name == "sort":
        kwargs["key"] = ordering(session, kwargs.get("key"))
    elif isinstance(owner, dict) and name in _BY_KEY and args and not kwargs:
        return _by_key(session, method, owner, args)
    elif name == "__missing__" and getattr(owner, "default_factory", None) is not None:
        session.setitem(owner, args[0], value := session.call(owner.default_factory))
        return value
    elif type(owner) is types.MappingProxyType:
        return session.call(session.getattr(behind_proxy(owner), name), *args, **kwargs)
    with trampolines.following((owner, *args)):
        return method(owner, *args, **kwargs)


_BY_KEY = frozenset({"get", "setdefault", "pop", "__getitem__", "__setitem__", "__contains__"})


def _by_key(session: Session, method: Any, owner: dict[Any, Any], args: tuple[Any, ...]) -> Any:
    name, key, value = method.__name__, args[0], args[1] if len(args) > 1 else None
    if name == "__getitem__":
        return items.read_entry(session, owner, *args)
    if name == "__contains__":
        return method(owner, *args) and not tables.is_stale(session, owner, key, "test")
    may_miss = name in ("get", "setdefault") or (name == "pop" and len(args) > 1)
    is_stale = may_miss and tables.is_stale(session, owner, key, "test" if name == "pop" else "get")
    if name == "__setitem__" or (name == "setdefault" and (is_stale or not dict.__contains__(owner, key))):
        tables.note_store(session, owner, key, value)
    if is_stale and name != "get":
        dict.__setitem__(owner, key, value)
    return value if is_stale and name == "get" else method(owner, *args)


def pairs(session: Session, source: Any) -> Any:
    """What a dict can be filled from."""
    if hasattr(source, "keys"):
        return session.mapping(source)
    return source if source is None or callable(source) else session.unpack_each(source, (None, None))


def _of_number(
    session: Session, method: Any, owner: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    name = method.__name__
    bare = name.strip("_")
    if name.startswith("__") and bare in OPERATORS:
        return session.call(OPERATORS[bare], owner, *args)
    if name.startswith("__r") and bare[1:] in OPERATORS:
        return session.binary(bare[1:], args[0], owner)
    if name in _AS_FUNCTIONS:
        return session.call(_AS_FUNCTIONS[name], owner, *args, **kwargs)
    if name in ("__copy__", "__deepcopy__") and (type(owner) is not np.ndarray or owner.dtype.kind in "fc"):
        return session.copy(owner)
    if name in ("__getitem__", "__setitem__") and type(owner) is np.ndarray:
        return (session.getitem if len(args) == 1 else session.setitem)(owner, *args)
    if name in ("is_integer", "__bool__", "__len__", "__int__", "setflags"):
        return method(owner, *args, **kwargs)
    if isinstance(owner, np.generic) and not name.startswith("_") and hasattr(np.ndarray, name):
        result = session.call(getattr(np.ndarray, name), session.call(np.array, owner), *args, **kwargs)
        return session.getitem(result, ()) if type(result) is np.ndarray and not result.ndim else result
    return opaque.call_opaque(session, method, (owner, *args), kwargs)


_AS_FUNCTIONS: dict[str, Any] = {
    "conjugate": np.conjugate,
    "__abs__": abs,
    "__float__": float,
    "__hash__": hash,
    "__round__": round,
    "__iter__": iter,
    "__array__": np.asarray,
}
