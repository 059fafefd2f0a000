"""Exceptions as values. An operation makes the real one, and is dropped if the handler ignores it."""

from __future__ import annotations

import builtins
import types

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.heap import containers
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Args, Container, Keywords, Value
from s2sad.frontend.values.predicates import as_operand
from s2sad.ir.nodes import Var
from s2sad.ir.types import Opaque

_ARGS, _REAL = "<args>", "<real>"
_BUILT_IN = [x for x in vars(builtins).values() if isinstance(x, type) and issubclass(x, BaseException)]
_PLAIN = [cls for cls in _BUILT_IN if not issubclass(cls, (OSError, SyntaxError, UnicodeError, ImportError))]


def has_own_fields(cls: type) -> bool:
    method = cls.__init__  # type: ignore[misc]
    return isinstance(method, types.FunctionType) and not is_library_owned(method)


def note(ev: Evaluator, error: Var, cls: type, args: Args, kwargs: Keywords) -> None:
    """Keep what a handler may ask of an exception that has just been made."""
    ev.env.flow.made[error] = args
    if not has_own_fields(cls):
        return
    made, before = Container({_ARGS: args, _REAL: error}, cls=cls), (ev.ir.effects, len(ev.ir.written))
    ev.call(ev.call(getattr, (made, "__init__")), args, kwargs)
    if (ev.ir.effects, len(ev.ir.written)) != before:
        raise NotStatic(f"making a {cls.__name__} has effects")
    made.frozen = True  # A change would not reach the real one.
    ev.env.flow.made[error] = made


def as_caught(env: Environment, error: Var) -> Value:
    """What `except ... as name` binds."""
    assert isinstance(error.type, Opaque)
    if type(made := env.flow.made.get(error)) is Container:
        return made
    if has_own_fields(error.type.cls):
        raise NotStatic(f"the fields of this {error.type.cls.__name__} are only known as the code runs")
    return error


def real(value: Value) -> Value:
    """The variable that holds the real exception, if the value stands for one. Otherwise the value."""
    if type(value) is Container and issubclass(value.cls, BaseException):
        return as_operand(containers.contents(value)[_REAL])
    return value


@intrinsic(*{cls.__init__ for cls in _PLAIN})
def _initialise(ev: Evaluator, error: Value, /, *args: Value) -> None:
    if type(error) is not Container:
        raise NotStatic("an exception is initialised again")
    containers.change(ev.env, error, {**containers.contents(error), _ARGS: args})


@intrinsic(vars(BaseException)["args"])
def _arguments(ev: Evaluator, error: Value, /) -> Value:
    args = containers.contents(error)[_ARGS] if type(error) is Container else ev.env.flow.made.get(error)  # type: ignore[arg-type]
    if type(args) is not tuple:
        raise NotStatic("the arguments of an exception are only known as the code runs")
    return args
