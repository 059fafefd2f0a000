"""Calls of objects, written in C, that wrap a function or a look-up: `partial`, `itemgetter`, `cache`."""

from __future__ import annotations

import dataclasses
import functools
import operator
import types
import weakref
from collections.abc import Callable
from types import (
    FunctionType,
)
from typing import Any

import numpy as np

from s2sad.taping.caches import decorated
from s2sad.taping.caches.decorated import CachedFunctions
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.tape.base import Tape


@dataclasses.dataclass(eq=False, repr=False)
class Wrappers(Boundary):
    """Calls what is wrapped through the dispatcher."""

    dispatcher: Dispatcher
    tape: Tape
    cached_functions: CachedFunctions
    opaque: OpaqueCalls

    def callee(self, function: Any) -> Callable[..., Any] | None:
        """What does `call_wrapper`, for an object of just one of the classes that are known."""
        if type(function) is decorated.CACHED_FUNCTION:
            return functools.partial(self.cached_functions.call_cached, function)
        unwrap = _WRAPPERS.get(type(function))
        return unwrap and functools.partial(unwrap, self.dispatcher, function)

    def call_wrapper(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Call an object whose `__call__` is written in C."""
        if isinstance(function, decorated.CACHED_FUNCTION):
            return self.cached_functions.call_cached(function, *args, **kwargs)
        for cls, unwrap in _WRAPPERS.items():
            if isinstance(function, cls):
                return unwrap(self.dispatcher, function, *args, **kwargs)
        scalar = getattr(getattr(function, "_dispatcher", None), "py_func", None)  # From `numba.vectorize`.
        if type(scalar) is FunctionType and not kwargs and self.tape.reaches_active(*args):
            return self.dispatcher.call(np.vectorize(scalar), *args)
        return self.opaque.call_opaque(function, args, kwargs)


def _partial(dispatcher: Dispatcher, wrapper: Any, /, *args: Any, **kwargs: Any) -> Any:
    rest, gap = list(args), getattr(functools, "Placeholder", object())
    if sum(each is gap for each in wrapper.args) > len(rest):
        return wrapper(*args, **kwargs)  # Python's own TypeError.
    given = [rest.pop(0) if each is gap else each for each in wrapper.args]
    return dispatcher.call(wrapper.func, *given, *rest, **{**wrapper.keywords, **kwargs})


def _getter(dispatcher: Dispatcher, getter: Any, owner: Any) -> Any:
    keys = getter.__reduce__()[1]
    if isinstance(getter, operator.itemgetter):
        found = [dispatcher.getitem(owner, key) for key in keys]
    else:
        found = [functools.reduce(dispatcher.getattr, key.split("."), owner) for key in keys]
    return found[0] if len(found) == 1 else tuple(found)


def _method_caller(dispatcher: Dispatcher, caller: Any, owner: Any) -> Any:
    maker, args = caller.__reduce__()
    name, *given = getattr(maker, "args", None) or args
    return dispatcher.call(dispatcher.getattr(owner, name), *given, **getattr(maker, "keywords", {}))


_WRAPPERS: dict[type, Callable[..., Any]] = {
    functools.partial: _partial,
    operator.itemgetter: _getter,
    operator.attrgetter: _getter,
    operator.methodcaller: _method_caller,
    staticmethod: lambda dispatcher, wrapper, /, *args, **kwargs: dispatcher.call(
        wrapper.__func__, *args, **kwargs
    ),
    weakref.ref: lambda dispatcher, /, *references: references[0](),
    types.GenericAlias: lambda dispatcher, alias, /, *args, **kwargs: dispatcher.call(
        alias.__origin__, *args, **kwargs
    ),
}
