"""The user's special methods that C code calls: `__bool__` for an `if`, `__lt__` in a heap, `__getstate__`.

Left alone they would run undifferentiated. So for a while the class holds a trampoline in the method's place,
which sends a call to the session that is running in that thread, and otherwise to the method itself.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FrameType, FunctionType, MethodType
from typing import Any

from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.rewrite.frames import REWRITTEN
from s2sad.taping.rewrite.instrument import has_source
from s2sad.taping.rewrite.operations import SESSION
from s2sad.taping.tape.evaluator import Evaluator

_CONSTANT_RESULT = """__bool__ __len__ __hash__ __contains__ __index__ __int__ __repr__ __str__ __format__
    __eq__ __ne__ __lt__ __le__ __gt__ __ge__ __length_hint__""".split()  # noqa: SIM905
"""These matter only if they keep something that they compute, as a lazy property does."""
_GIVE_VALUES = """__getitem__ __missing__ __iter__ __next__ keys items __getstate__ __getnewargs__
    __getnewargs_ex__ __reduce__""".split()  # noqa: SIM905
_STORING = frozenset({"STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "STORE_GLOBAL", "STORE_DEREF"})
_STORING_NAMES = frozenset(
    {"setattr", "__setattr__", "append", "extend", "add", "update", "setdefault", "out"}
)

_lock = threading.RLock()
_assign = type.__setattr__


class Trampoline(Boundary):
    """For one method of one class."""

    def __init__(self, cls: type, name: str, method: FunctionType) -> None:
        self.cls, self.name, self.__wrapped__ = cls, name, method
        self.namespace, self.users = vars(cls), 0

    def __eq__(self, other: object) -> bool:
        return unwrapped(other) is self.__wrapped__

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is not None:
            return MethodType(self, instance)
        # NumPy looks this one up on the class.
        return self if self.__wrapped__.__name__ == "__array_finalize__" else self.__wrapped__

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        frame: FrameType | None = sys._getframe(1)
        while frame is not None:
            # The frame of a class body runs rewritten code too, but does not show its free variables.
            if id(frame.f_code) in REWRITTEN and (session := frame.f_locals.get(SESSION)):
                if session.journal.depth:
                    return session.call(self.__wrapped__, *args, **kwargs)
                return session.callee(self.__wrapped__)(*args, **kwargs)
            frame = frame.f_back
        return self.__wrapped__(*args, **kwargs)

    def __dispatched__(self, dispatcher: Evaluator, /, *args: Any, **kwargs: Any) -> Any:
        return dispatcher.call(self.__wrapped__, *args, **kwargs)


def unwrapped(method: Any) -> Any:
    return method.__wrapped__ if type(method) is Trampoline else method


def install(trampolines: Iterable[Trampoline]) -> None:
    with _lock:
        for each in trampolines:
            each.users += 1
            if each.namespace.get(each.name) is each.__wrapped__:
                _assign(each.cls, each.name, each)


def remove(trampolines: Iterable[Trampoline]) -> None:
    with _lock:
        for each in trampolines:
            each.users -= 1
            if not each.users and each.namespace.get(each.name) is each:
                _assign(each.cls, each.name, each.__wrapped__)


_made: weakref.WeakValueDictionary[tuple[type, str, FunctionType], Trampoline] = weakref.WeakValueDictionary()


def _trampolines(cls: type, names: Iterable[str], test: Callable[[FunctionType], bool]) -> list[Trampoline]:
    """Subclasses and threads share one for a method, so that it stays until the last has finished."""
    found = [
        (base, name, method)
        for base in cls.__mro__[:-1]
        for name in vars(base).keys() & names
        if type(method := unwrapped(vars(base)[name])) is FunctionType and test(method)
    ]
    with _lock:
        return [_made.setdefault(place, Trampoline(*place)) for place in found]


def keeping_methods(cls: type) -> list[Trampoline]:
    """Those that give a constant, but may keep what they compute on the way."""
    found = _trampolines(cls, _CONSTANT_RESULT, functools.partial(_keeps, cls))
    return found + _trampolines(cls, ["__array_finalize__"], has_source)


def giving_methods(cls: type) -> list[Trampoline]:
    """Those by which C code takes items or state from an object."""
    return _trampolines(cls, _GIVE_VALUES, has_source)


@contextlib.contextmanager
def installed(methods: list[Trampoline]) -> Iterator[None]:
    install(methods)
    try:
        yield
    finally:
        remove(methods)


@functools.lru_cache(maxsize=1024)
def _keeps(cls: type, method: FunctionType) -> bool:
    """Whether the method, or code that it names, stores anything. Names are looked up in its module."""
    classes = [cls, *[each for each in method.__globals__.values() if isinstance(each, type)]]
    namespaces = [method.__globals__, *map(vars, {base: None for each in classes for base in each.__mro__})]
    pending = [method] if has_source(method) else []
    for function in pending:
        names = names_in(function.__code__)
        if _stores(function.__code__) or names & _STORING_NAMES:
            return True
        for found in [space[name] for space in namespaces for name in names if name in space]:
            if isinstance(found, functools.cached_property) or hasattr(type(found), "cache_info"):
                return True
            inner = unwrapped(found.fget if isinstance(found, property) else found)
            if inner not in pending and has_source(inner) if type(inner) is FunctionType else False:
                pending.append(inner)
    return False


def _stores(code: CodeType) -> bool:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    steps = dis.get_instructions(code)
    # `self.total += x` stores too, but `total += x` on an array that the object holds is only an operator.
    return any(step.opname in _STORING or step.argrepr in ("+=", "-=", "*=", "/=") for step in steps) or any(
        map(_stores, inner)
    )
