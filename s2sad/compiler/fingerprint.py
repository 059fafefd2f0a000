"""A description of the core form that is the same in every process, and differs wherever the meaning does."""

from __future__ import annotations

import enum
import hashlib
import logging
import sys
from collections.abc import Iterable
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from s2sad.errors import Position
from s2sad.ir.calls import Call
from s2sad.ir.nodes import UNDEFINED, Block, Function, If, Loop, Op, Role, Var
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import Type

_ATOMS = {bool, int, float, complex, str, bytes, range, type(None), type(...), type(UNDEFINED)}
_ROLES = {role: role.value for role in Role}
_DESCRIPTORS = (type(list.append), type(int.__add__), type(np.ndarray.real))
_LIBRARIES = {"builtins", "_operator", "_warnings", "cmath", "logging", "math", "numpy", "s2sad", "scipy"}
_LIBRARIES |= {"_random", "random", "time"}
"""Their names and versions say what their functions do."""


class Indescribable(Exception):
    """No description would tell this value from one that means something else."""


class Fingerprint:
    """`objects` are those that are described by name. What is made from the values may refer to them."""

    def __init__(self, *values: Any) -> None:
        self.objects: list[Any] = []
        self.statements = 0
        self._variables: dict[Var, int] = {}
        self._seen: dict[Any, int] = {}
        self._callees: list[Function] = []
        described = [self._of(values)]
        described += (self._of(callee) for callee in self._callees)  # It grows as it is read.
        self.digest = hashlib.sha256(ascii(described).encode()).hexdigest()

    def _all(self, values: Iterable[Any]) -> list[Any]:
        known = self._variables
        return [known[x] if type(x) is Var and x in known else self._of(x) for x in values]

    def _block(self, block: Block) -> list[Any]:
        seen, once, all_of = self._seen, self._once, self._all
        self.statements += len(block.body)
        described: list[Any] = []
        for each in block.body:
            origin = seen.get(each.origin) or once(each.origin, each.origin)
            parts: Any
            if type(each) is Op:
                primitive = seen.get(id(each.primitive)) or once(id(each.primitive), each.primitive)
                parts = (
                    primitive,
                    _ROLES[each.role],
                    all_of(each.args),
                    each.options and self._of(each.options),
                )
            elif type(each) is If:
                parts = "if", self._of(each.test), self._block(each.then), self._block(each.orelse)
            else:
                assert type(each) is Loop
                parts = "loop", all_of((each.index, each.bounds, each.params, each.inits, each.body, each.go))
            described.append((origin, parts, all_of(each.outs)))
        described.append(all_of(block.results))
        return described

    def _of(self, value: Any) -> Any:
        cls = type(value)
        if cls is Var:
            if value in self._variables:
                return self._variables[value]
            self._variables[value] = ~len(self._variables)  # Negative, unlike what `_once` gives.
            return (
                "v",
                value.name,
                value.description,
                self._seen.get(value.type) or self._once(value.type, value.type),
            )
        if cls is tuple or cls is list:
            return cls.__name__, self._all(value)
        if cls in _ATOMS:
            return hex(value) if cls is int else (value,)
        if cls is Position:
            return self._once(value, value)
        if cls is Block:
            return self._block(value)
        if cls is Function:
            return "function", self._all((value.name, value.params, value.body, value.shared))
        if cls is dict:
            return "dict", *map(self._of, value.items())
        if cls is slice:
            return "slice", self._of((value.start, value.stop, value.step))
        if isinstance(value, enum.Enum) and cls.__module__.startswith("s2sad."):
            return str(value)
        if (cls is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return cls.__name__, repr(value.dtype), value.shape, value.strides, value.tobytes()
        return repr(value) if isinstance(value, np.dtype) else self._once(id(value), value)

    def _once(self, identity: Any, value: Any) -> Any:
        if identity in self._seen:
            return self._seen[identity]
        self._seen[identity] = len(self._seen)
        if type(value) in (tuple, str):
            return self._of(value)
        if type(value) is Position:  # Generated code quotes the line.
            return "at", self._once(value.file, value.file), value.line, value.text
        if isinstance(value, Type):
            return type(value).__name__, self._of(vars(value))
        self.objects.append(value)
        return self._named(value)

    def _named(self, value: Any) -> Any:
        if type(value) is Call:
            self._callees.append(value.callee)
            return "call", value.is_optimized
        if isinstance(value, Primitive):
            sharing = value.sharing if isinstance(value.sharing, enum.Enum) else None
            traits = value.form, sharing, value.writes, value.effect, value.reads_elements, value.ufunc
            return "primitive", type(value.derivative).__name__, self._of((value.function, *traits))
        if isinstance(value, type):  # The user's classes are only ever raised, or named in a type.
            return "class", value.__module__, value.__qualname__
        if isinstance(value, (logging.Logger, BaseException)) or value is _global_generator():
            return "object", type(value).__name__  # No stage looks inside one.
        if type(value) is ModuleType:
            return _library(value.__name__)
        if isinstance(value, np.ufunc):
            name = value.__name__
            for module in ("numpy", "scipy.special", "scipy.special._ufuncs"):
                if getattr(sys.modules.get(module), name, None) is value:
                    return "ufunc", _library(module), name
        elif type(value) in _DESCRIPTORS:
            owner = value.__objclass__
            return "method", _library(owner.__module__), owner.__qualname__, value.__name__
        elif type(value) is FunctionType:  # A wrapper may have taken the name of what it wraps.
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            code, home = value.__code__, _library(value.__globals__.get("__name__"))
            return "function", home, code.co_qualname, code.co_firstlineno, value.__name__, self._of(cells)
        elif type(value) in (BuiltinFunctionType, MethodType) and not isinstance(value.__self__, ModuleType):
            return (
                "bound",
                self._of(value.__self__),
                _library(type(value.__self__).__module__),
                value.__qualname__,
            )
        elif callable(value) and _is_public(value):
            return "public", _library(value.__module__), value.__qualname__
        raise Indescribable(type(value).__name__)


def _library(module: Any) -> tuple[str, str]:
    root = str(module).partition(".")[0]
    if root not in _LIBRARIES:
        raise Indescribable(module)
    return module, getattr(sys.modules.get(root), "__version__", "")


def _global_generator() -> Any:
    return getattr(sys.modules.get("numpy.random.mtrand"), "_rand", UNDEFINED)


def _is_public(value: Any) -> bool:
    found = sys.modules.get(getattr(value, "__module__", ""))
    for step in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, step, None)
    return found is value
