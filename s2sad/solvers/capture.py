"""Turn a function that holds its parameters (in a closure, a global, an object) into one that takes them.

A reverse sweep calls the function long after the solver did, when what it holds may have changed.
So it calls a copy.
"""

from __future__ import annotations

import copy
import functools
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules import registry
from s2sad.rules.handlers import RuleContext
from s2sad.rules.python.protocols import lookup
from s2sad.rules.registry import Function
from s2sad.solvers import stepping
from s2sad.solvers.callback import Callback
from s2sad.solvers.kept import contents_of, left_behind, put_back
from s2sad.solvers.unknown import attributes_of, store_attribute, varies
from s2sad.syntax.source import is_library
from s2sad.taping.introspection import Boundary, is_library_module, names_in
from s2sad.taping.tape.evaluator import PLAIN
from s2sad.taping.tape.table import is_leaf, zero_like

_LRU_CACHE: type = type(functools.cache(len))
_OPEN_MODULES = ("scipy.integrate", "scipy.interpolate", "numpy.polynomial", "s2sad.solvers")


class _Rebuilding:
    """Copies everything that leads to numbers, and puts `change(leaf)` in place of each number or array."""

    def __init__(self, change: Callable[[Any], Any], session: RuleContext | None = None) -> None:
        self.change, self.session = change, session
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
        if self.session is not None and hasattr(cls, "__captured__"):
            return self(value.__captured__(self.session))
        if isinstance(value, tuple):
            return tuple.__new__(cls, map(self, value)) if cls is tuple or hasattr(cls, "_fields") else value
        if cls is FunctionType:
            return self._function(value)
        if cls is _LRU_CACHE and getattr(value.__wrapped__, "__closure__", None):
            return self(value.__wrapped__)  # The copy goes without the cache, which holds old derivatives.
        if cls is MethodType:
            return MethodType(self(value.__func__), self(value.__self__))
        if cls is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        return self._container(value) if _holds_numbers(value) else value

    def _container(self, value: Any) -> Any:
        made = self._note(value, copy.copy(value))
        if made is value:
            return value
        if isinstance(value, dict):
            made.clear()
            for key, item in value.items():  # A key that is compared by identity must be the copy too.
                made[self(key) if lookup(type(key), "__hash__") is object.__hash__ else key] = self(item)
        elif isinstance(value, (list, deque)):
            put_back(made, [self(item) for item in value])
        if hasattr(value, "__dict__") and not isinstance(value, dict):
            self._note(vars(value), vars(made))
        for name, part in attributes_of(value).items():
            store_attribute(made, name, self(part))
        return made

    def _function(self, function: FunctionType) -> Any:
        is_users, original = not is_library(function.__code__), function.__globals__
        if registry.find(function) is not None or not (is_users or function.__closure__):
            return function
        if is_users and id(original) not in self.made:  # One copy serves all the functions of a module.
            self._note(original, dict(original))
        namespace = self(original) if is_users else original
        cells = [cell for cell in function.__closure__ or () if id(cell) not in self.made]
        for cell in cells:  # They are filled last, since a closure may hold itself.
            self._note(cell, CellType())
        made = FunctionType(function.__code__, namespace, function.__name__, None, self(function.__closure__))
        self._note(function, made)
        for cell in cells:
            put_back(self(cell), {name: self(value) for name, value in contents_of(cell).items()})
        made.__defaults__, made.__kwdefaults__ = self((function.__defaults__, function.__kwdefaults__))
        made.__qualname__, made.__dict__ = function.__qualname__, self(function.__dict__)
        for name in names_in(function.__code__) & original.keys() if is_users else ():
            namespace[name] = self(original[name])
        return made

    def copy_of(self, value: Any) -> Any:
        """What was made for the value, or else the value, which the copy then shares."""
        return self.made.get(id(value), (value, value))[1]


def _holds_numbers(value: Any) -> bool:
    """Whether it is a container or the user's own object, and not a file, a generator or compiled code."""
    module = type(value).__module__
    if isinstance(value, (list, dict, deque)) or module.startswith("scipy.sparse") or module == "types":
        return True
    is_frozen = module.startswith("scipy.stats") and type(value).__name__.endswith("_frozen")
    is_foreign = is_library_module(module) and not (is_frozen or module.startswith(_OPEN_MODULES))
    return not is_foreign and registry.find(value) is None and _is_plain(type(value))


def _is_plain(cls: Any) -> bool:
    return cls.__new__ is object.__new__


def snapshot(value: Any) -> Any:
    """A copy that no later write or assignment can change, and that is constant to every session."""
    return _Rebuilding(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else -(-leaf))(value)  # noqa: B002


def _two_parts(z: Any) -> Any:
    return np.array([np.real(z), np.imag(z)])


def _from_parts(parts: Any) -> Any:
    return parts[0] + 1j * parts[1]


class Captured(Callback):
    """`captured(parameters, *args)` is `function(*args)`, with these values for its active ones.

    It is made before the user's solve, which may fill the function's caches with constants.
    """

    def __init__(self, session: RuleContext, function: Function) -> None:
        self.parameters: list[Any] = []
        """Copies of the active values, in the order of a call's. A complex one is its two parts."""
        self.leftovers: list[int] = []
        """The positions of those that an earlier solve stored. Most are never read again."""
        self._leaves: list[Any] = []
        self._written: list[tuple[Any, Any]] = []

        def take(leaf: Any) -> Any:
            made = session.constant(leaf)
            if varies(session, leaf):
                if any(id(leaf) in left_behind(each) for each in session.chain):
                    self.leftovers.append(len(self.parameters))
                self._leaves.append(made)
                self.parameters.append(
                    session.call(_two_parts, leaf) if np.iscomplexobj(leaf) else session.copy(leaf)
                )
            return made

        self._copying = _Rebuilding(take, session)
        self._template = self._copying(function)
        if any(each.reaches_active(self._template) for each in session.chain):
            session.refuse(
                UnsupportedError,
                "The function given to this solver holds a value that carries a derivative, "
                "in a place from which it cannot be taken.",
                "Pass that value through `args`.",
            )

    def note_written(self, written: Sequence[tuple[Any, Any]]) -> None:
        """The user's objects that change when the function is called, each with its old contents."""
        for holder, before in written:
            made = self._copying.copy_of(holder)
            self._written.append((made, before if made is holder else None))
        self._copying = _Rebuilding(PLAIN.copy)  # Lets go of the user's objects.

    def drop_unread_leftovers(self, times: Sequence[float], states: Any) -> None:
        """A log that an earlier solve filled would otherwise add thousands of parameters."""
        if not self.leftovers:
            return
        parameters, dropped = [PLAIN.copy(leaf) for leaf in self.parameters], set(self.leftovers)
        tangents = [zero_like(leaf) + (np.nan if k in dropped else 0) for k, leaf in enumerate(parameters)]
        change = self.pushforward(parameters, tangents)
        points = zip(times, map(np.array, states) if np.size(states) else itertools.repeat(None))
        if not any(np.any(np.isnan(change(float(t), state, 0.0)[1])) for t, state in points):
            self._leaves = [leaf for k, leaf in enumerate(self._leaves) if k not in dropped]
            self.parameters = [leaf for k, leaf in enumerate(self.parameters) if k not in dropped]
            self.leftovers = []

    def bound(self, parameters: Sequence[Any], session: Any = PLAIN, private: bool = False) -> Function:
        """The function, to be called under the session. Each call finds what the user's solve first found.

        `private` gives it arrays of its own, even those that the user's solve did not change.
        """
        given = {
            id(leaf): session.call(_from_parts, value) if np.iscomplexobj(leaf) else value
            for leaf, value in zip(self._leaves, parameters)
        }
        changing = {id(holder) for holder, _ in self._written}

        def change(leaf: Any) -> Any:
            is_copied = isinstance(leaf, np.ndarray) and (private or id(leaf) in changing)
            return session.copy(given.get(id(leaf), leaf)) if is_copied else given.get(id(leaf), leaf)

        copying = _Rebuilding(change)
        function = copying(self._template)
        if not self._written:
            return functools.partial(session.call, function)
        holders = [(copying.copy_of(holder), before) for holder, before in self._written]
        arrays = [(each, session.copy(each)) for each, before in holders if before is None and is_leaf(each)]
        others = [
            (each, contents_of(each) if before is None else before)
            for each, before in holders
            if before is not None or not is_leaf(each)
        ]

        def afresh(*args: Any) -> Any:
            saved = [(holder, contents_of(holder)) for holder, _ in others]
            for array, contents in arrays:
                session.setitem(array, ..., contents)
            for holder, contents in others:
                put_back(holder, contents)
            try:
                return session.call(function, *args)
            finally:
                for holder, contents in saved:
                    put_back(holder, contents)

        return afresh

    def pushforward(self, parameters: list[Any], tangents: list[Any]) -> Function:
        return stepping.Pushforward(self, parameters, tangents)

    def pullback(self, parameters: list[Any]) -> Function:
        return stepping.Pullback(self.bound, parameters)
