"""What a class holds, kept from one derivative call to the next and checked when a session first meets it."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Collection, Container, Iterable
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from s2sad.compiler.containers import contents_of
from s2sad.syntax.scopes import MIRRORS
from s2sad.taping import trampolines
from s2sad.taping.caches.state import CacheState
from s2sad.taping.introspection import Boundary
from s2sad.taping.protocols.special_methods import is_written_in_python, special
from s2sad.taping.rewrite.instrument import has_source, is_users
from s2sad.taping.tape.table import INEXACT, NUMBERS

K = TypeVar("K")
V = TypeVar("V")
RAW_MEMORY = frozenset({"ctypes", "__array_interface__", "__array_struct__"})
NUMERIC_FIELDS = RAW_MEMORY | {"real", "imag", "value", "itviews"}
"""Fields in C that give the numbers of a subclass of `float` or `ndarray`, or of an `nditer`."""
FIELD_IN_C = type(np.ndarray.__dict__["shape"])
IMMUTABLE = 1 << 8  # Py_TPFLAGSIMMUTABLETYPE
_MOST_CLASSES = 4096
_NOTHING_TO_DO = contextlib.nullcontext()


class _EveryName:
    __contains__: Any = bool  # True for any name, with no Python frame.


EVERY_NAME: Any = _EveryName()


class Lazy(dict[K, V]):
    """A dict that fills itself. A hit costs no call."""

    __slots__ = ("make",)

    def __init__(self, make: Callable[[K], V]) -> None:
        self.make = make

    def __missing__(self, key: K) -> V:
        value = self[key] = self.make(key)
        return value


def computes(member: Any) -> bool:
    """Whether reading this member of a class runs Python code."""
    if isinstance(member, property) and member.fget is not None:
        return True
    return type(member) is not FunctionType and is_written_in_python(special(member, "__get__"))


def is_data(name: str, *members: Any) -> bool:
    """Whether a class behaves as before with one member in place of another, as after `cls.count += 1`."""
    return not name.startswith("__") and all(
        special(each, "__get__") is special(each, "__set__") is None for each in members
    )


def _intercepts(member: Any) -> bool:
    is_field = isinstance(member, property) or type(member) is FIELD_IN_C
    return is_field or is_written_in_python(special(member, "__set__"))


class ClassFacts:
    """Of one class, as it was when they were worked out."""

    def __init__(self, cls: type) -> None:
        self.cls, self._bases = cls, cls.__mro__
        mutable = [vars(base) for base in cls.__mro__ if not base.__flags__ & IMMUTABLE]
        self._namespaces = mutable
        self._note_contents()
        self.members: dict[str, Any] = {}
        """What the class has under each name, inherited or not."""
        for base in reversed(cls.__mro__):
            self.members.update({name: trampolines.unwrapped(each) for name, each in vars(base).items()})
        self.hooks = {
            name: self.members[name]
            for name in ("__getattribute__", "__getattr__", "__setattr__")
            if is_written_in_python(self.members.get(name))
            or (name == "__getattr__" and name in self.members)
        }
        self.descriptors = self._named(computes)
        """The members that run Python code when they are read."""
        self.defaults = self._named(lambda member: computes(member) and special(member, "__set__") is None)
        """Those of them that an instance's own attribute hides, as it does a `cached_property`."""
        self.reads_plainly = self.members["__getattribute__"] if self._is_ordinary() else None
        """What reads an attribute that is not among the descriptors, without turning to `__getattr__`."""
        self.computed = self._computed()
        """The attributes that cannot just be read."""
        is_special = cls in (np.ndarray, FunctionType) or issubclass(cls, type) or "__setattr__" in self.hooks
        self.intercepted: Container[str] = EVERY_NAME if is_special else self._named(_intercepts)
        """Those that cannot just be assigned."""
        self.has_users_comparisons = any(is_users(self.members.get(f"__{name}__")) for name in MIRRORS)
        self.keeping_methods = trampolines.keeping_methods(cls) if mutable else []

    def _note_contents(self) -> None:
        self._names = [tuple(each) for each in self._namespaces]
        self._contents = [
            (x.values(), tuple(map(trampolines.unwrapped, x.values()))) for x in self._namespaces
        ]

    @functools.cached_property
    def has_own_membership(self) -> bool:
        return has_source(self.members.get("__contains__"))

    @functools.cached_property
    def giving_methods(self) -> list[trampolines.Trampoline]:
        return trampolines.giving_methods(self.cls)

    def _named(self, test: Callable[[Any], bool]) -> frozenset[str]:
        return frozenset(name for name, member in self.members.items() if test(member))

    def _is_ordinary(self) -> bool:
        cls = self.cls
        is_special = cls in (np.ndarray, super, ModuleType) or issubclass(
            cls, (type, np.ndarray, float, complex, np.nditer, np.inexact)
        )
        return not is_special and "__getattribute__" not in self.hooks

    def _computed(self) -> Any:
        cls = self.cls
        if cls is np.ndarray or cls in INEXACT:
            return RAW_MEMORY if cls is np.ndarray else RAW_MEMORY | {"real", "imag", "flat", "T", "mT"}
        if cls is super or issubclass(cls, type) or self.hooks.keys() - {"__setattr__"}:
            return EVERY_NAME
        if issubclass(cls, (np.ndarray, float, complex, np.nditer)):
            return self.descriptors | NUMERIC_FIELDS
        return frozenset() if cls is ModuleType else self.descriptors

    def are_current(self) -> bool:
        try:  # A tuple compares identities first, and a trampoline equals its method.
            for members, contents in self._contents:
                if tuple(members) != contents:
                    return self._follow_data() and self.cls.__mro__ is self._bases
        except Exception:  # A member was replaced by an array, say.
            return False
        return self.cls.__mro__ is self._bases

    def _follow_data(self) -> bool:
        """Whether only data has changed, as by `cls.count += 1`. The facts then still hold."""
        if self._names != [tuple(each) for each in self._namespaces]:
            return False
        for names, (members, contents) in zip(self._names, self._contents):
            for k in itertools.compress(itertools.count(), map(operator.is_not, members, contents)):
                now = trampolines.unwrapped(tuple(members)[k])
                if now is not contents[k] and not is_data(names[k], now, contents[k]):
                    return False
        self._note_contents()
        return True


_known: dict[type, ClassFacts] = {}


class Classes(Boundary):
    """The classes that one session has come across. During a run they hold its trampolines."""

    def __init__(self, caches: CacheState, checked: Collection[str], is_cached: bool) -> None:
        self._caches, self._checked, self._is_cached = caches, checked, is_cached
        self._installed: set[trampolines.Trampoline] = set()
        self._needed: set[trampolines.Trampoline] = set()
        self._mutable: list[ClassFacts] = []
        self.facts: dict[type, ClassFacts] = Lazy(self._meet)
        self.computed: dict[type, Container[str]] = Lazy(self._computed)
        """Rewritten code reads an attribute directly unless its name is here, under its owner's class."""
        self.intercepted: dict[type, Container[str]] = Lazy(self._intercepted)
        """Likewise for assigning one."""

    def _meet(self, cls: type) -> ClassFacts:
        facts = _known.get(cls)
        if facts is None or not facts.are_current():
            if len(_known) > _MOST_CLASSES:
                _known.clear()
            facts = _known[cls] = ClassFacts(cls)
        if not cls.__flags__ & IMMUTABLE:
            self._mutable.append(facts)
            self._needed.update(facts.keeping_methods)
            self._install()
        return facts

    def _install(self) -> None:
        if missing := self._needed - self._installed:
            self._installed |= missing
            trampolines.install(missing, self)

    def _computed(self, cls: type) -> Container[str]:
        names = self.facts[cls].computed
        if not self._is_cached or names is EVERY_NAME:
            return EVERY_NAME  # type: ignore[no-any-return]
        return names.union(self._checked) if self._checked and cls is not np.ndarray else names  # type: ignore[no-any-return]

    def _intercepted(self, cls: type) -> Container[str]:
        """While a cache is being filled again, each assignment is a chance to check it."""
        names = self.facts[cls].intercepted
        return names if self._is_cached and not self._caches.refills else EVERY_NAME

    def following(self, values: Iterable[Any]) -> contextlib.AbstractContextManager[None]:
        """Round a call of C code that takes items or state from these values."""
        methods = [method for value in values for method in self.facts[type(value)].giving_methods]
        return trampolines.installed(methods) if methods else _NOTHING_TO_DO

    def meet_all_in(self, value: Any) -> None:
        """For objects whose construction was not dispatched: arguments, and the results of kernels."""
        pending, seen = [value], set()
        for part in pending:
            if type(part) not in NUMBERS and type(part) is not np.ndarray and id(part) not in seen:
                seen.add(id(part))
                self.facts[type(part)]
                pending += (contents_of(part) or ("", (), ()))[2]

    def forget(self) -> None:
        for table in (self.facts, self.computed, self.intercepted, self._mutable, self._needed):
            table.clear()

    def resume(self) -> bool:
        """Start a run with the classes of the last one, unless one of them has changed."""
        if not all(map(ClassFacts.are_current, self._mutable)):
            return False
        self._install()
        return True

    def restore(self) -> None:
        if self._installed:
            trampolines.remove(self._installed, self)
            self._installed.clear()
