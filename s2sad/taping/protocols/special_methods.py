"""Find and call special methods as the interpreter does."""

from __future__ import annotations

from types import FunctionType
from typing import Any

from s2sad.rules.python.protocols import lookup
from s2sad.taping.dispatcher import Dispatcher


def special(value: Any, name: str) -> Any:
    """A special method, looked up as Python does: on the class only."""
    return lookup(type(value), name)


def is_written_in_python(method: Any) -> bool:
    return method is not None and not isinstance(method, _BUILT_IN_METHODS)


_BUILT_IN_METHODS = (type(int.__add__), type(list.append), type(len), type(dict.__dict__["fromkeys"]))


def call_special(dispatcher: Dispatcher, method: Any, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    if type(method) is FunctionType or isinstance(method, _BUILT_IN_METHODS):
        return dispatcher.callee(method)(owner, *args, **kwargs)
    getter = special(method, "__get__")
    return dispatcher.call(method if getter is None else getter(method, owner, type(owner)), *args, **kwargs)
