"""What runs where a pickled derivative is loaded: it finds the user's code there, or rebuilds it."""

from __future__ import annotations

import abc
import collections
import contextlib
import functools
import importlib
import marshal
import weakref
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from s2sad.api.arguments import plain
from s2sad.syntax.source import register_source

MAIN = ("__main__", "__mp_main__")

# A class that is sent twice, or sent back, is still one class.
tokens: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
classes: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()
_unfinished: weakref.WeakSet[Any] = weakref.WeakSet()


def require(module: str, qualname: str) -> Any:
    return functools.reduce(getattr, qualname.split("."), importlib.import_module(module))


def find(module: str | None, qualname: str) -> Any:
    with contextlib.suppress(ImportError, AttributeError, ValueError):
        return require(module or "", qualname)
    return None


@functools.lru_cache(maxsize=1024)
def _load_code(bytecode: bytes) -> CodeType:
    """One object for one piece of code, so that what was compiled for it is used again."""
    return marshal.loads(bytecode)  # type: ignore[no-any-return]


def make_function(
    module: str,
    qualname: str,
    name: str,
    bytecode: bytes,
    text: str | None,
    namespace: dict[str, Any],
    cells: Any,
) -> Any:
    code = _load_code(bytecode)
    found = None if module in MAIN else plain(find(module, qualname))
    if isinstance(found, FunctionType) and found.__code__ == code and found.__code__.co_qualname == qualname:
        return found
    if text is not None:
        register_source(code.co_filename, text)
    function = FunctionType(code, namespace, name, None, cells)
    function.__module__, function.__qualname__ = module, qualname
    _unfinished.add(function)
    return function


def finish_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    if function in _unfinished:
        for name, value in state[0].items():
            earlier = function.__globals__.get(name)
            if isinstance(earlier, _StandIn) and isinstance(value, _StandIn):
                vars(value).update({**vars(earlier), **vars(value)})
            function.__globals__[name] = value
        finish(function, state[1])


def make_class(meta: type, name: str, bases: tuple[type, ...], start: dict[str, Any], token: str) -> Any:
    found = classes.get(token) or find(start["__module__"], start["__qualname__"])
    if isinstance(found, type):
        return found
    named_tuple: Any = collections.namedtuple
    if "_fields" in start:
        defaults = start["_field_defaults"].values()
        cls = named_tuple(name, start["_fields"], defaults=defaults, module=start["__module__"])
    else:
        cls = meta(name, bases, start)
    classes[token], tokens[cls] = cls, token
    _unfinished.add(cls)
    return cls


def finish(made: Any, members: dict[str, Any]) -> None:
    if made in _unfinished:
        _unfinished.remove(made)
        for name, member in members.items():
            setattr(made, name, member)
        if isinstance(made, abc.ABCMeta):
            abc.update_abstractmethods(made)  # type: ignore[arg-type]


class _StandIn(ModuleType):
    """Part of a module that cannot be imported here."""


def make_module(name: str, is_users: bool) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        if not is_users:
            raise
        return _StandIn(name)


def finish_module(module: ModuleType, members: dict[str, Any]) -> None:
    if isinstance(module, _StandIn):
        vars(module).update(members)


def make_cell() -> CellType:
    return CellType()


def finish_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def bind(function: Any, instance: Any) -> MethodType:
    return MethodType(function, instance)


def make_proxy(items: dict[Any, Any]) -> Any:
    return MappingProxyType(items)


def make_cached_property(function: Any, name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made
