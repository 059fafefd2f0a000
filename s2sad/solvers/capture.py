"""Turn a function that holds its parameters (in a closure, a global, an object) into one that takes them.

A reverse sweep calls the function long after the solver did, when what it holds may have changed.
So it calls a copy.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from s2sad.dynamic.search import Boundary, is_library_module, names_in
from s2sad.dynamic.session import Session
from s2sad.dynamic.table import is_leaf
from s2sad.errors import UnsupportedError
from s2sad.frontend.source import is_library
from s2sad.rules import registry
from s2sad.solvers.calls import Function


class _Rebuilding:
    """Copies everything that leads to numbers, and puts `change(leaf)` in place of each number or array."""

    def __init__(self, change: Callable[[Any], Any]) -> None:
        self.change = change
        self.made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self.made:
            self._note(value, self._rebuilt(value))
        return self.made[id(value)][1]

    def _note(self, value: Any, made: Any) -> Any:
        self.made[id(value)] = value, made
        return made

    def _rebuilt(self, value: Any) -> Any:
        cls = type(value)
        if is_leaf(value) or (cls is np.ndarray and not value.dtype.hasobject):
            return self.change(value)
        if isinstance(value, (Boundary, type)):
            return value
        if isinstance(value, tuple):
            return tuple.__new__(cls, map(self, value)) if cls is tuple or hasattr(cls, "_fields") else value
        if cls is FunctionType:
            return self._function(value)
        if cls is MethodType:
            return MethodType(self(value.__func__), self(value.__self__))
        if cls is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if cls is CellType:
            made = self._note(value, CellType())
            if value != CellType():
                made.cell_contents = self(value.cell_contents)
            return made
        return self._container(value) if _holds_numbers(value) else value

    def _container(self, value: Any) -> Any:
        made = self._note(value, copy.copy(value))
        if made is value:
            return value
        if isinstance(value, (list, dict)):
            for key in value if isinstance(value, dict) else range(len(value)):
                made[key] = self(value[key])
        for name in (*getattr(value, "__dict__", ()), *_slots(type(value))):
            if hasattr(value, name):
                object.__setattr__(made, name, self(object.__getattribute__(value, name)))
        return made

    def _function(self, function: FunctionType) -> Any:
        is_users = not is_library(function.__code__)
        if registry.find(function) is not None or not (is_users or function.__closure__):
            return function
        namespace = dict(function.__globals__) if is_users else function.__globals__
        self._note(function, function)  # For a closure that holds itself.
        made = FunctionType(function.__code__, namespace, function.__name__, None, self(function.__closure__))
        self._note(function, made)
        made.__defaults__, made.__kwdefaults__ = self((function.__defaults__, function.__kwdefaults__))
        made.__qualname__, made.__dict__ = function.__qualname__, self(function.__dict__)
        for name in names_in(function.__code__) & namespace.keys() if is_users else ():
            namespace[name] = self(namespace[name])
        return made


def _slots(cls: type) -> list[str]:
    names = [getattr(base, "__slots__", ()) for base in cls.__mro__]
    return [
        name for each in names for name in ([each] if isinstance(each, str) else each) if name[:2] != "__"
    ]


def _holds_numbers(value: Any) -> bool:
    """Whether it is a container or the user's own object, and not a file, a generator or compiled code."""
    module = type(value).__module__
    if isinstance(value, (list, dict)) or module.startswith("scipy.sparse") or module == "types":
        return True
    is_foreign = is_library_module(module) and not module.startswith(("scipy.integrate", "scipy.interpolate"))
    return not is_foreign and registry.find(value) is None and _is_plain(type(value))


def _is_plain(cls: Any) -> bool:
    return cls.__new__ is object.__new__


def snapshot(value: Any) -> Any:
    """A copy that no later write or assignment can change, and that is constant to every session."""
    return _Rebuilding(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else -(-leaf))(value)  # noqa: B002


class Captured(Boundary):
    """`captured(parameters, *args)` is `function(*args)`, with these values for its active ones."""

    def __init__(self, session: Session, function: Function) -> None:
        self.parameters: list[Any] = []
        """The active values themselves, in the order in which a call takes their replacements."""
        self._places: dict[int, int] = {}

        def take(leaf: Any) -> Any:
            made = session.constant(leaf)
            if any(each.is_active(leaf) for each in session.chain):
                self._places[id(made)] = len(self.parameters)
                self.parameters.append(leaf)
            return made

        self._template = _Rebuilding(take)(function)
        if any(each.reaches_active(self._template) for each in session.chain):
            session.refuse(
                UnsupportedError,
                "The function given to this solver holds a value that carries a derivative, "
                "in a place from which it cannot be taken.",
                "Pass that value through `args`.",
            )

    def bound(self, parameters: Sequence[Any]) -> Any:
        places = self._places
        return _Rebuilding(lambda x: parameters[places[id(x)]] if id(x) in places else x)(self._template)

    def __call__(self, parameters: Sequence[Any], *args: Any) -> Any:
        return self.bound(parameters)(*args)

    def __dispatched__(self, session: Session, parameters: Sequence[Any], *args: Any) -> Any:
        return session.call(self.bound(parameters), *args)
