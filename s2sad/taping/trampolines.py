"""The user's special methods that C code calls: `__bool__` for an `if`, `__lt__` in a heap, `__getstate__`.

Left alone they would run undifferentiated. So for a while the class holds a trampoline in the method's place,
which sends a call to the session that is running in that thread, and otherwise to the method itself.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MethodType
from typing import Any

from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.rewrite.frames import running_frames
from s2sad.taping.rewrite.instrument import has_source
from s2sad.taping.rewrite.operations import SESSION
from s2sad.taping.tape.evaluator import Evaluator

Method = tuple[type, str]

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
_users: Counter[Method] = Counter()


class Trampoline(Boundary):
    def __init__(self, method: FunctionType) -> None:
        self.__wrapped__ = method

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
        # The frame of a class body runs rewritten code too, but does not show its free variables.
        frame = next((each for each in running_frames() if SESSION in each.f_locals), None)
        if frame is None:
            return self.__wrapped__(*args, **kwargs)
        return self.__dispatched__(frame.f_locals[SESSION], *args, **kwargs)

    def __dispatched__(self, dispatcher: Evaluator, /, *args: Any, **kwargs: Any) -> Any:
        return dispatcher.call(self.__wrapped__, *args, **kwargs)


def unwrapped(method: Any) -> Any:
    return method.__wrapped__ if type(method) is Trampoline else method


def install(methods: Iterable[Method]) -> None:
    with _lock:
        for cls, name in methods:
            _users[cls, name] += 1
            if type(vars(cls).get(name)) is FunctionType:
                type.__setattr__(cls, name, Trampoline(vars(cls)[name]))


def remove(methods: Iterable[Method]) -> None:
    with _lock:
        for cls, name in methods:
            _users[cls, name] -= 1
            if not _users[cls, name]:
                del _users[cls, name]
                if type(vars(cls).get(name)) is Trampoline:
                    type.__setattr__(cls, name, vars(cls)[name].__wrapped__)


def _methods(cls: type, names: Iterable[str]) -> Iterator[tuple[Method, FunctionType]]:
    for base in cls.__mro__[:-1]:
        for name in vars(base).keys() & names:
            if type(method := unwrapped(vars(base)[name])) is FunctionType:
                yield (base, name), method


def keeping_methods(cls: type) -> list[Method]:
    """Those that give a constant, but may keep what they compute on the way."""
    found = [place for place, method in _methods(cls, _CONSTANT_RESULT) if _keeps(cls, method)]
    return found + [place for place, method in _methods(cls, ["__array_finalize__"]) if has_source(method)]


def giving_methods(cls: type) -> list[Method]:
    """Those by which C code takes items or state from an object."""
    return [place for place, method in _methods(cls, _GIVE_VALUES) if has_source(method)]


@contextlib.contextmanager
def installed(methods: list[Method]) -> Iterator[None]:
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
