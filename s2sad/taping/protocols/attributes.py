"""Attributes, with properties and other descriptors dispatched."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.errors import OpaqueCallError
from s2sad.rules.python.protocols import lookup
from s2sad.taping.caches.comparisons import KeyComparisons
from s2sad.taping.caches.state import CacheState
from s2sad.taping.classes import FIELD_IN_C, NUMERIC_FIELDS, RAW_MEMORY, Classes, computes, is_data
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import as_operand
from s2sad.taping.operations.iterators import traced
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT
from s2sad.taping.trampolines import unwrapped

_PARTS_OF_CODE = ("__code__", "__defaults__", "__kwdefaults__")


@dataclasses.dataclass(eq=False, repr=False)
class Attributes(Boundary):
    """`a.name`, read, assigned or deleted."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    classes: Classes
    comparisons: KeyComparisons
    checked_attributes: Mapping[str, Callable[[Any], None]]

    def getattr_(self, owner: Any, name: str) -> Any:
        cls = type(owner)
        if name not in self.classes.computed[cls]:
            return getattr(owner, name)
        facts = self.classes.facts[cls]
        if facts.reads_plainly is not None and not self.checked_attributes:
            try:
                if name not in facts.descriptors:
                    return facts.reads_plainly(owner, name)
                if type(found := facts.members[name]) is property:
                    return self.dispatcher.callee(found.fget)(owner)
                if name in facts.defaults and name in getattr(owner, "__dict__", ()):
                    return facts.reads_plainly(owner, name)
                return _describe(self.dispatcher, found, owner, cls)
            except AttributeError:
                if "__getattr__" not in facts.hooks:
                    raise
            return call_special(self.dispatcher, facts.hooks["__getattr__"], owner, name)
        if cls is ModuleType:
            return getattr(owner, name)
        if cls is np.ndarray or cls in INEXACT:
            return self._of_number(owner, name)
        if cls is super:
            return _of_super(self.dispatcher, owner, name)
        if name in NUMERIC_FIELDS and type(facts.members.get(name)) in (FIELD_IN_C, MemberDescriptorType):
            if cls is np.nditer:
                return traced(self.tape, owner, getattr(owner, name))
            if is_subclassed(owner) and (name in RAW_MEMORY or not isinstance(owner, np.ndarray)):
                return self._of_number(as_operand(self.dispatcher, self.tape, owner), name)
        if name in self.checked_attributes:
            self.checked_attributes[name](owner)
        try:
            if "__getattribute__" in facts.hooks:
                return call_special(self.dispatcher, facts.hooks["__getattribute__"], owner, name)
            if type(found := facts.members.get(name)) is property and found.fget is not None:
                return self.dispatcher.callee(found.fget)(owner)
            return self.get_attribute(owner, name, facts.members["__getattribute__"])
        except AttributeError:
            if "__getattr__" not in facts.hooks:
                raise
        return call_special(self.dispatcher, facts.hooks["__getattr__"], owner, name)

    def get_attribute(self, owner: Any, name: str, native: Any = object.__getattribute__) -> Any:
        """As `object.__getattribute__`."""
        facts = self.classes.facts[type(owner)]
        if name in facts.descriptors:
            if name not in facts.defaults or name not in getattr(owner, "__dict__", ()):
                return _describe(self.dispatcher, facts.members[name], owner, type(owner))
        elif isinstance(owner, type) and name not in facts.members:
            own = self.classes.facts[owner]
            if name in own.descriptors and is_written_in_python(
                getter := special(own.members[name], "__get__")
            ):
                return call_special(self.dispatcher, getter, own.members[name], None, owner)
        return native(owner, name)

    def _of_number(self, owner: Any, name: str) -> Any:
        if not self.tape.is_active(owner):
            return self.tape.outer.getattr(owner, name)
        if name in RAW_MEMORY:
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

    def target(self, owner: Any, name: str) -> Any:
        """What rewritten code assigns the attribute of."""
        return self.dispatched(owner) if name in self.classes.intercepted[type(owner)] else owner

    def dispatched(self, owner: Any) -> Any:
        return _Dispatched((self, owner))

    def setattr_(self, owner: Any, name: str, value: Any) -> None:
        cls = type(owner)
        if (
            name in ("real", "imag", "flat")
            and isinstance(owner, np.ndarray)
            and type(lookup(cls, name)) is FIELD_IN_C
        ):
            return self.dispatcher.setitem(
                getattr(owner, name), slice(None) if name == "flat" else ..., value
            )
        if self.caches.refills:
            self.comparisons.settle()
        facts = self.classes.facts[cls]
        if "__setattr__" in facts.hooks:
            call_special(self.dispatcher, facts.hooks["__setattr__"], owner, name, value)
        else:
            self.set_attribute(owner, name, value, facts.members["__setattr__"])
        return None

    def set_attribute(self, owner: Any, name: str, value: Any, native: Any = object.__setattr__) -> None:
        """As `object.__setattr__`."""
        found = self.classes.facts[type(owner)].members.get(name)
        if found is None and not isinstance(owner, type):
            return native(owner, name, value)  # type: ignore[no-any-return]
        setter = None if found is None else special(found, "__set__")
        if is_written_in_python(setter):
            call_special(self.dispatcher, setter, found, owner, value)
        elif isinstance(found, property) and found.fset is not None:
            self.dispatcher.call(found.fset, owner, value)
        elif (
            type(found) is FIELD_IN_C
            and not isinstance(owner, (BaseException, FunctionType))
            and name[:2] != "__"
        ):
            self._set_in_c(found, owner, value)
        else:
            is_harmless = not isinstance(owner, type) or is_data(name, value, lookup(owner, name))
            native(owner, name, value)
            for each in self.tape.chain if isinstance(owner, type) else ():
                each.table.assigned_classes.add(owner)
            if not is_harmless or (type(owner) is FunctionType and name in _PARTS_OF_CODE):
                self.caches.invalidate()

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
            if isinstance(owner, type):
                self.caches.invalidate()


class _Dispatched(tuple[Attributes, Any]):
    """Stands for an object whose attribute is assigned or deleted."""

    __slots__ = ()

    def __setattr__(self, name: str, value: Any) -> None:
        self[0].setattr_(self[1], name, value)

    def __delattr__(self, name: str) -> None:
        self[0].delattr_(self[1], name)


def _describe(dispatcher: Dispatcher, descriptor: Any, owner: Any, cls: type) -> Any:
    getter = special(descriptor, "__get__")
    if is_written_in_python(getter):
        return call_special(dispatcher, getter, descriptor, owner, cls)
    return dispatcher.call(descriptor.fget, owner)


def _of_super(dispatcher: Dispatcher, proxy: Any, name: str) -> Any:
    owner, cls = proxy.__self__, proxy.__self_class__
    if cls is not None and owner is not cls:
        for base in cls.__mro__[cls.__mro__.index(proxy.__thisclass__) + 1 :]:
            if name in base.__dict__:
                if computes(found := unwrapped(base.__dict__[name])):
                    return _describe(dispatcher, found, owner, cls)
                break
    return getattr(proxy, name)
