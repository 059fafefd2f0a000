"""Making instances, and the methods that `dataclass` and `namedtuple` generate without source."""

from __future__ import annotations

from types import FunctionType
from typing import TYPE_CHECKING, Any

from s2sad.rules.python.protocols import lookup
from s2sad.taping import trampolines
from s2sad.taping.operations import opaque
from s2sad.taping.protocols.operators import call_special, is_written_in_python

if TYPE_CHECKING:
    from s2sad.taping.session import Session


def construct(session: Session, cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """As `type.__call__`."""
    if cls not in session.classes:
        trampolines.patch(session, cls)
    new, init = lookup(cls, "__new__"), lookup(cls, "__init__")
    if not is_written_in_python(new) and not is_written_in_python(init):
        if issubclass(cls, BaseException):
            return cls(*args, **kwargs)
        if not cls.__flags__ & _DEFINED_IN_PYTHON:
            return opaque.call_opaque(session, cls, args, kwargs)
    made = session.call(cls.__new__, cls, *args, **kwargs)
    if isinstance(made, cls):
        call_special(session, lookup(type(made), "__init__"), made, *args, **kwargs)
    return made


_DEFINED_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE


def allocate(session: Session, new: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A built-in `__new__`."""
    base = new.__self__
    if base in (tuple, frozenset) and len(args) == 2:
        return new(args[0], session.iterate(args[1]))
    if base in (object, type, list, dict, set) or base.__module__ in ("collections", "types", "functools"):
        return new(*args, **kwargs)
    if issubclass(base, BaseException):
        return new(*args, **kwargs)
    return opaque.call_opaque(session, new, args, kwargs)


def is_generated_method(function: FunctionType) -> bool:
    if "_tuple_new" in function.__globals__:
        return True
    name = function.__name__
    from_dataclass = "__create_fn__" in function.__code__.co_qualname
    return from_dataclass and name in ("__init__", "__setattr__", "__delattr__", "__eq__", "__hash__")


def call_generated(
    session: Session, function: FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """These only store and compare; but a dataclass's `__init__` also calls the user's code."""
    if function.__name__ != "__init__" or isinstance(args[0], tuple):
        return function(*args, **kwargs)
    made = args[0]
    stand_in = _Fields(session, made)
    code = function.__code__
    cells = [
        _with_dispatched_factory(session, name, cell)
        for name, cell in zip(code.co_freevars, function.__closure__ or ())
    ]
    dispatched = FunctionType(code, function.__globals__, "__init__", function.__defaults__, tuple(cells))
    dispatched.__kwdefaults__ = function.__kwdefaults__
    dispatched(stand_in, *args[1:], **kwargs)
    stand_in.flush()
    return None


def _with_dispatched_factory(session: Session, name: str, cell: Any) -> Any:
    is_factory = "_dflt_" in name and callable(cell.cell_contents)
    return type(cell)(session.callee(cell.cell_contents)) if is_factory else cell


class _Fields:
    """Stands for `self` in a dataclass's `__init__`, so that setters and `__post_init__` are dispatched."""

    __slots__ = ("__dict__", "_s2sad_target")
    _s2sad_target: tuple[Session, Any]

    def __init__(self, session: Session, made: Any) -> None:
        object.__setattr__(self, "_s2sad_target", (session, made))

    def __setattr__(self, name: str, value: Any) -> None:
        session, made = self._s2sad_target
        session.setattr(made, name, value)

    def __post_init__(self, *args: Any) -> None:
        session, made = self._s2sad_target
        self.flush()
        session.call(made.__post_init__, *args)

    def flush(self) -> None:
        """A frozen class sets its fields by `object.__setattr__`, which puts them here."""
        session, made = self._s2sad_target
        for name, value in vars(self).items():
            session.call(object.__setattr__, made, name, value)
        vars(self).clear()
