"""Derivatives pickle with the user's code and its source, so they run on workers that lack the user's files.

A function, class or module that the worker can import is taken from there, as `pickle` would take it.
Anything else, and every function of `__main__` or a notebook, is rebuilt from its bytecode and its globals.
"""

from __future__ import annotations

import dataclasses
import dis
import enum
import functools
import importlib
import io
import marshal
import pickle
import sys
import uuid
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, Protocol

from s2sad.api import unpickling
from s2sad.api.arguments import plain
from s2sad.errors import SourceError
from s2sad.rules import registry
from s2sad.syntax.source import is_library, source_text

_MADE_WITH_THE_CLASS = ["__dict__", "__weakref__", "__slots__", "_abc_impl", "__abstractmethods__"]
# From Python 3.14 a class's annotations are a function, whose closure holds the class's own dict.
_MADE_WITH_THE_CLASS += ["__annotate__", "__annotate_func__", "__annotations_cache__"]
_MADE_WITH_A_NAMED_TUPLE = ("__new__", "_make", "_replace", "__replace__", "__orig_bases__")
_SENTINELS = ("MISSING", "_FIELD", "_FIELD_CLASSVAR", "_FIELD_INITVAR", "_HAS_DEFAULT_FACTORY")


class Wrapper(Protocol):
    """A derivative or a decorated function, which its class can make again from these."""

    function: Any
    options: dict[str, Any]

    def __init__(self, function: Any, **options: Any) -> None: ...


def reduce_wrapper(wrapper: Wrapper) -> tuple[Any, ...]:
    function = wrapper.function
    packer = _Packer(wrapper)
    try:
        payload = packer.pack(function)
    except (pickle.PicklingError, TypeError, AttributeError):
        # Something that it names cannot travel, so the worker will have to import it.
        return _wrap, (type(wrapper), _Named(function), wrapper.options)
    if packer.met_again and isinstance(function, MethodType):
        # The object holds its own derivative, and the two must stay together.
        method = _Packed(_Packer(wrapper).pack(function.__func__), has_rules=False)
        return _wrap_method, (type(wrapper), method, function.__self__, wrapper.options)
    return _wrap, (type(wrapper), _Packed(payload, bool(packer.rules)), wrapper.options)


def _wrap(cls: type[Wrapper], function: Any, options: dict[str, Any]) -> Wrapper:
    return cls(function, **options)


def _wrap_method(cls: type[Wrapper], function: Any, instance: Any, options: dict[str, Any]) -> Wrapper:
    return cls(MethodType(function, instance), **options)


@dataclasses.dataclass
class _Packed:
    payload: bytes
    has_rules: bool

    def __reduce__(self) -> tuple[Any, ...]:
        # Each new rule makes all compiled code stale, so a worker takes each set of rules once.
        return _unpack_once if self.has_rules else _unpack, (self.payload,)


@dataclasses.dataclass
class _Named:
    """A function by its name, under which the module may hold it decorated."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        name = getattr(self.function, "__module__", ""), getattr(self.function, "__qualname__", "")
        if isinstance(self.function, FunctionType) and plain(unpickling.find(*name)) is self.function:
            return unpickling.require, name
        return plain, (self.function,)


def _unpack(payload: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(payload))
    function = unpickler.load()
    while (ruled := unpickler.load()) is not None:
        target, jvp, vjp = ruled
        known = registry.find(target)
        if known is None or not known.custom or (known.jvp, known.vjp) != (jvp, vjp):
            registry.add_custom(target, jvp=jvp, vjp=vjp)
    return function


_unpack_once = functools.lru_cache(maxsize=16)(_unpack)
_unpack_once.__qualname__ = "_unpack_once"


class _Packer(pickle.Pickler):
    def __init__(self, wrapper: Wrapper) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.wrapper, self.met_again = wrapper, False
        self.rules: list[registry.Rule] = []
        self.names: set[str] = set()
        self.met: set[int] = set()
        self.namespaces: dict[int, dict[str, Any]] = {}

    def pack(self, function: Any) -> bytes:
        """The function, and then each custom rule that it may reach."""
        self.dump(function)
        waiting = [rule for rule in registry.all_rules() if rule.custom]
        while reached := [rule for rule in waiting if self._reaches(rule.function)]:
            for rule in reached:
                waiting = [other for other in waiting if other is not rule]
                self.rules.append(rule)
                self.dump((rule.function, rule.jvp, rule.vjp))
        self.dump(None)
        return self.file.getvalue()

    def _reaches(self, function: Any) -> bool:
        by_attribute = not (isinstance(function, FunctionType) and not is_library(function.__code__))
        return id(function) in self.met or (
            by_attribute and getattr(function, "__name__", None) in self.names
        )

    def reducer_override(self, value: Any) -> Any:
        self.met.add(id(value))
        cls: Any = type(value)
        if cls.__reduce__ is type(self.wrapper).__reduce__:  # A wrapper of any class.
            self.met_again |= value is self.wrapper
            return _wrap, (type(value), value.function, value.options)
        if isinstance(value, FunctionType):
            return NotImplemented if _is_importable_library(value) else self._function(value)
        if isinstance(value, type):
            return (
                self._class(value)
                if _is_users(value.__module__) and not issubclass(value, enum.Enum)
                else NotImplemented
            )
        if isinstance(value, ModuleType):
            return importlib.import_module, (value.__name__,)
        return _reduce_part(value)

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        code, namespace = function.__code__, function.__globals__
        try:
            text = source_text(code, namespace)
        except SourceError:
            text = None
        names = {name for inner in _codes(code) for name in inner.co_names}
        self.names |= names
        used = {name: namespace[name] for name in _global_names(code) if name in namespace}
        used = {name: self._global(value, names) for name, value in used.items()}
        shared = self.namespaces.setdefault(id(namespace), {"__name__": namespace.get("__name__")})
        cells = tuple(function.__closure__ or ())
        attributes = {name: getattr(function, name) for name in ("__defaults__", "__kwdefaults__", "__doc__")}
        arguments = (
            function.__module__,
            function.__qualname__,
            function.__name__,
            marshal.dumps(code),
            text,
            shared,
            cells,
        )
        return (
            unpickling.make_function,
            arguments,
            (used, {**attributes, **vars(function)}),
            None,
            None,
            unpickling.finish_function,
        )

    def _global(self, value: Any, names: set[str]) -> Any:
        if isinstance(value, ModuleType) and (_is_users(value.__name__) or hasattr(value, "__path__")):
            return _Module(value, names)
        return value

    def _class(self, cls: type) -> tuple[Any, ...]:
        token = unpickling.tokens.setdefault(cls, uuid.uuid4().hex)
        unpickling.classes[token] = cls
        start = {"__module__": cls.__module__, "__qualname__": cls.__qualname__}
        made: tuple[str, ...]
        if "_fields" in vars(cls) and issubclass(cls, tuple):
            start.update({name: vars(cls)[name] for name in ("_fields", "_field_defaults")})
            made = (*vars(cls)["_fields"], *_MADE_WITH_A_NAMED_TUPLE)
        else:
            slots = vars(cls).get("__slots__", ())
            made = (slots,) if isinstance(slots, str) else tuple(slots)
            start.update({"__slots__": slots} if "__slots__" in vars(cls) else {})
        members = {k: v for k, v in vars(cls).items() if k not in (*made, *_MADE_WITH_THE_CLASS)}
        return (
            unpickling.make_class,
            (type(cls), cls.__name__, cls.__bases__, start, token),
            members,
            None,
            None,
            unpickling.finish,
        )


@dataclasses.dataclass
class _Module:
    """A module, with those of its attributes that some code names."""

    module: ModuleType
    names: set[str]

    def __reduce__(self) -> tuple[Any, ...]:
        name, names = self.module.__name__, self.names
        found: dict[str, Any] = {key: value for key, value in vars(self.module).items() if key in names}
        inner = {
            key: x for key, x in found.items() if isinstance(x, ModuleType) and x.__name__ == f"{name}.{key}"
        }
        found = found if _is_users(name) else {}  # A library's submodules may need importing.
        found.update({key: _Module(module, names) for key, module in inner.items()})
        return unpickling.make_module, (name, _is_users(name)), found, None, None, unpickling.finish_module


def _reduce_part(value: Any) -> Any:
    """The pieces of functions and classes that `pickle` does not know."""
    if isinstance(value, CellType):
        try:
            return unpickling.make_cell, (), (value.cell_contents,), None, None, unpickling.finish_cell
        except ValueError:
            return unpickling.make_cell, ()
    if type(value) in (staticmethod, classmethod):
        return type(value), (value.__func__,)
    if type(value) is property:
        return property, (value.fget, value.fset, value.fdel, value.__doc__)
    if type(value) is functools.cached_property:
        return unpickling.make_cached_property, (value.func, value.attrname)
    if type(value) is MethodType and isinstance(value.__func__, FunctionType):
        return unpickling.bind, (value.__func__, value.__self__)
    if type(value) is MappingProxyType:
        return unpickling.make_proxy, (dict(value),)
    for name in _SENTINELS if type(value).__module__ == "dataclasses" else ():
        if value is getattr(dataclasses, name, None):
            return getattr, (dataclasses, name)
    return NotImplemented


def _is_users(module_name: str) -> bool:
    module = sys.modules.get(module_name)
    if module is None or module_name in unpickling.MAIN:
        return True
    file = getattr(module, "__file__", None)
    if file is None:
        return module_name.partition(".")[0] not in sys.stdlib_module_names and module.__spec__ is None
    return not is_library(_is_users.__code__.replace(co_filename=file))


def _is_importable_library(function: FunctionType) -> bool:
    module = function.__module__
    return (
        module in sys.modules
        and not _is_users(module)
        and unpickling.find(module, function.__qualname__) is function
    )


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _global_names(code: CodeType) -> list[str]:
    reads = (op for inner in _codes(code) for op in dis.get_instructions(inner))
    return sorted({op.argval for op in reads if op.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
