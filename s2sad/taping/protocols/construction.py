"""Making instances, and the methods that `dataclass` and `namedtuple` generate without source."""

from __future__ import annotations

import dataclasses
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.taping.classes import Classes
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import share_derivative
from s2sad.taping.operations.opaque import OpaqueCalls
from s2sad.taping.protocols.special_methods import call_special, is_written_in_python
from s2sad.taping.tape.base import Tape


@dataclasses.dataclass(eq=False, repr=False)
class Construction(Boundary):
    """`cls(...)`."""

    dispatcher: Dispatcher
    tape: Tape
    classes: Classes
    opaque: OpaqueCalls

    def construct(self, cls: type, /, *args: Any, **kwargs: Any) -> Any:
        """As `type.__call__`."""
        members = self.classes.facts[cls].members
        new, init = members["__new__"], members["__init__"]
        if new is object.__new__ and type(init) is FunctionType:
            made: Any = new(cls)
            self.dispatcher.callee(init)(made, *args, **kwargs)
            return made
        if not is_written_in_python(new) and not is_written_in_python(init):
            if issubclass(cls, BaseException):
                return cls(*args, **kwargs)
            if not cls.__flags__ & _DEFINED_IN_PYTHON:
                return self.opaque.call_opaque(cls, args, kwargs)
        made = self.dispatcher.callee(cls.__new__)(cls, *args, **kwargs)
        if isinstance(made, cls):
            call_special(
                self.dispatcher, self.classes.facts[type(made)].members["__init__"], made, *args, **kwargs
            )
        return made

    def allocate(self, new: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """A built-in `__new__`."""
        base = new.__self__
        if base in (tuple, frozenset) and len(args) == 2:
            return new(args[0], self.dispatcher.iterate(args[1]))
        if base in (object, type, list, dict, set) or base.__module__ in (
            "collections",
            "types",
            "functools",
        ):
            return new(*args, **kwargs)
        if issubclass(base, BaseException):
            return new(*args, **kwargs)
        if base in (float, complex, np.float64) and self.tape.reaches_active_outwards(args[1:]):
            number = self.dispatcher.call(base, *args[1:], **kwargs)
            return share_derivative(self.tape, new(args[0], number), number)
        if base is np.ndarray:  # With a buffer it makes a view.
            made, buffer = new(*args, **kwargs), kwargs.get("buffer", args[3] if len(args) > 3 else None)
            if isinstance(buffer, np.ndarray) and buffer.dtype == made.dtype:
                return made
        return self.opaque.call_opaque(new, args, kwargs)

    def call_generated(self, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """These only store and compare; but a dataclass's `__init__` also calls the user's code."""
        if function.__name__ != "__init__" or isinstance(args[0], tuple):
            return function(*args, **kwargs)
        made = args[0]
        stand_in = _Fields(self.dispatcher, made)
        code = function.__code__
        cells = [
            _with_dispatched_factory(self.dispatcher, name, cell)
            for name, cell in zip(code.co_freevars, function.__closure__ or ())
        ]
        dispatched = FunctionType(code, function.__globals__, "__init__", function.__defaults__, tuple(cells))
        dispatched.__kwdefaults__ = function.__kwdefaults__
        dispatched(stand_in, *args[1:], **kwargs)
        stand_in.flush()
        return None


_DEFINED_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE


def is_generated_method(function: FunctionType) -> bool:
    if "_tuple_new" in function.__globals__:
        return True
    name = function.__name__
    from_dataclass = "__create_fn__" in function.__code__.co_qualname
    return from_dataclass and name in ("__init__", "__setattr__", "__delattr__", "__eq__", "__hash__")


def _with_dispatched_factory(dispatcher: Dispatcher, name: str, cell: Any) -> Any:
    is_factory = "_dflt_" in name and callable(cell.cell_contents)
    return type(cell)(dispatcher.callee(cell.cell_contents)) if is_factory else cell


class _Fields:
    """Stands for `self` in a dataclass's `__init__`, so that setters and `__post_init__` are dispatched."""

    __slots__ = ("__dict__", "_s2sad_target")
    _s2sad_target: tuple[Dispatcher, Any]

    def __init__(self, dispatcher: Dispatcher, made: Any) -> None:
        object.__setattr__(self, "_s2sad_target", (dispatcher, made))

    def __setattr__(self, name: str, value: Any) -> None:
        dispatcher, made = self._s2sad_target
        dispatcher.setattr(made, name, value)

    def __post_init__(self, *args: Any) -> None:
        dispatcher, made = self._s2sad_target
        self.flush()
        dispatcher.call(made.__post_init__, *args)

    def flush(self) -> None:
        """A frozen class sets its fields by `object.__setattr__`, which puts them here."""
        dispatcher, made = self._s2sad_target
        for name, value in vars(self).items():
            dispatcher.call(object.__setattr__, made, name, value)
        vars(self).clear()
