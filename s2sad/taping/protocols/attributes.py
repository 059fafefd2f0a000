"""Attributes, with properties and other descriptors dispatched."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from s2sad.errors import OpaqueCallError
from s2sad.rules.python.protocols import lookup
from s2sad.taping.caches.comparisons import KeyComparisons
from s2sad.taping.caches.state import CacheState
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT
from s2sad.taping.trampolines import PatchedClasses

_MISSING = object()
_RAW_MEMORY = ("ctypes", "__array_interface__", "__array_struct__")


@dataclasses.dataclass(eq=False, repr=False)
class Attributes(Boundary):
    """`a.name`, read, assigned or deleted."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    patched: PatchedClasses
    comparisons: KeyComparisons
    checked_attributes: Mapping[str, Callable[[Any], None]]

    def getattr_(self, owner: Any, name: str) -> Any:
        cls = type(owner)
        if cls is ModuleType or cls is list or cls is dict:
            return getattr(owner, name)
        if cls is np.ndarray or cls in INEXACT:
            return self._of_number(owner, name)
        if cls is super:
            return _of_super(self.dispatcher, owner, name)
        if name in self.checked_attributes:
            self.checked_attributes[name](owner)
        if cls not in self.patched.classes:
            self.patched.patch(cls)
        method = lookup(cls, "__getattribute__")
        try:
            if method is not object.__getattribute__ and is_written_in_python(method):
                return call_special(self.dispatcher, method, owner, name)
            return self.get_attribute(owner, name, method)
        except AttributeError:
            fallback = special(owner, "__getattr__")
            if fallback is None:
                raise
        return call_special(self.dispatcher, fallback, owner, name)

    def get_attribute(self, owner: Any, name: str, native: Any = object.__getattribute__) -> Any:
        """As `object.__getattribute__`."""
        found = lookup(type(owner), name, _MISSING)
        if found is _MISSING and isinstance(owner, type):
            found = lookup(owner, name, _MISSING)
            if is_written_in_python(getter := special(found, "__get__")):
                return call_special(self.dispatcher, getter, found, None, owner)
        elif found is not _MISSING and type(found) is not FunctionType and _computes(found):
            is_data = special(found, "__set__") is not None
            if is_data or name not in getattr(owner, "__dict__", ()):
                return _describe(self.dispatcher, found, owner, type(owner))
        return native(owner, name)

    def _of_number(self, owner: Any, name: str) -> Any:
        if not self.tape.is_active(owner):
            return self.tape.outer.getattr(owner, name)
        if name in _RAW_MEMORY:
            self.refusals.refuse(
                OpaqueCallError,
                f"`.{name}` hands out the memory of an array that carries a derivative.",
                "Wrap the foreign code in a function, and give that a rule with s2sad.vjp_rule.",
            )
        found = getattr(owner, name)
        if type(found) not in INEXACT and (isinstance(owner, np.ndarray) or name != "flat"):
            return found
        if name == "flat":
            return self.dispatcher.call(np.array, owner).flat
        return self.dispatcher.call(getattr(np, name), owner) if name in ("real", "imag") else owner

    def setattr_(self, owner: Any, name: str, value: Any) -> None:
        cls = type(owner)
        if cls is np.ndarray and name in ("real", "imag", "flat"):
            return self.dispatcher.setitem(
                getattr(owner, name), slice(None) if name == "flat" else ..., value
            )
        if cls not in self.patched.classes:
            self.patched.patch(cls)
        if self.caches.refills:
            self.comparisons.settle()
        method = lookup(cls, "__setattr__")
        if method is not object.__setattr__ and is_written_in_python(method):
            call_special(self.dispatcher, method, owner, name, value)
        else:
            self.set_attribute(owner, name, value, method)
        return None

    def set_attribute(self, owner: Any, name: str, value: Any, native: Any = object.__setattr__) -> None:
        """As `object.__setattr__`."""
        found = lookup(type(owner), name)
        setter = None if found is None else special(found, "__set__")
        if is_written_in_python(setter):
            call_special(self.dispatcher, setter, found, owner, value)
        elif isinstance(found, property) and found.fset is not None:
            self.dispatcher.call(found.fset, owner, value)
        elif (
            type(found) is _FIELD_IN_C
            and not isinstance(owner, (BaseException, FunctionType))
            and name[:2] != "__"
        ):
            self._set_in_c(found, owner, value)
        else:
            native(owner, name, value)

    def _set_in_c(self, field: Any, owner: Any, value: Any) -> None:
        if any(each.reaches_active(value) for each in self.tape.chain):
            self.refusals.refuse(
                OpaqueCallError,
                f"A value that carries a derivative is stored in a {type(owner).__name__}, written in C.",
                "Keep it in a Python object, or use s2sad.stop_gradient if it is to be constant.",
            )
        field.__set__(owner, value)

    def delattr_(self, owner: Any, name: str) -> None:
        method, found = special(owner, "__delattr__"), lookup(type(owner), name)
        if is_written_in_python(method):
            call_special(self.dispatcher, method, owner, name)
        elif isinstance(found, property) and found.fdel is not None:
            self.dispatcher.call(found.fdel, owner)
        else:
            delattr(owner, name)


def _computes(descriptor: Any) -> bool:
    if isinstance(descriptor, property) and descriptor.fget is not None:
        return True
    return is_written_in_python(special(descriptor, "__get__"))


def _describe(dispatcher: Dispatcher, descriptor: Any, owner: Any, cls: type) -> Any:
    getter = special(descriptor, "__get__")
    if is_written_in_python(getter):
        return call_special(dispatcher, getter, descriptor, owner, cls)
    return dispatcher.call(descriptor.fget, owner)


def _of_super(dispatcher: Dispatcher, proxy: Any, name: str) -> Any:
    owner, cls = proxy.__self__, proxy.__self_class__
    if cls is not None and owner is not cls:
        bases = cls.__mro__[cls.__mro__.index(proxy.__thisclass__) + 1 :]
        found = next((vars(base)[name] for base in bases if name in vars(base)), None)
        if _computes(found):
            return _describe(dispatcher, found, owner, cls)
    return getattr(proxy, name)


_FIELD_IN_C = type(np.ndarray.__dict__["shape"])
