"""The user's special methods that C code calls: `__bool__` for an `if`, `__lt__` in a heap, `__getstate__`.

Left alone they would run undifferentiated. So for a while the class holds a trampoline in the method's place,
which sends a call to the session that is running in that thread, and otherwise to the method itself.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import gc
import sys
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator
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
_assign_doc = vars(type)["__doc__"].__set__


class Trampoline(Boundary):
    """For one method of one class."""

    def __init__(self, cls: type, name: str, method: FunctionType) -> None:
        self.cls, self.name, self.__wrapped__ = cls, name, method
        self.users: set[object] = set()
        (self.namespace,) = gc.get_referents(vars(cls))  # The dict behind the read-only view.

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


def install(trampolines: Collection[Trampoline], user: object) -> None:
    with _lock:
        for each in trampolines:
            each.users.add(user)
        _exchange([(each, each.__wrapped__, each) for each in trampolines])


def remove(trampolines: Collection[Trampoline], user: object) -> None:
    with _lock:
        for each in trampolines:
            each.users.discard(user)
        _exchange([(each, each, each.__wrapped__) for each in trampolines if not each.users])


def _exchange(changes: list[tuple[Trampoline, Any, Any]]) -> None:
    """`setattr` would work out the C slots of every subclass again, which may take milliseconds.

    They stay as they are, since old and new are both written in Python. Only the interpreter's caches of
    look-ups must be dropped, and assigning `__doc__` does that.
    """
    changed = {}
    try:
        for each, old, new in changes:
            if each.namespace.get(each.name) is old:
                changed[id(each.cls)] = each
                each.namespace[each.name] = new
    finally:
        for each in changed.values():
            _assign_doc(each.cls, each.namespace.get("__doc__"))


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
    user = object()
    try:
        install(methods, user)
        yield
    finally:
        remove(methods, user)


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
