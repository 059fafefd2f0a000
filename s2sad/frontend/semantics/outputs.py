"""Text, and where it goes: `print`, `logging` and `warnings`. Also the clocks and the environment."""

from __future__ import annotations

import functools
import io
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import operands
from s2sad.frontend.semantics import exceptions
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, External, Keywords, Maybe, Value
from s2sad.frontend.values.predicates import class_of, is_string
from s2sad.ir.nodes import Operand, Role, Var, map_leaves
from s2sad.ir.primitive import Constant, Primitive
from s2sad.ir.types import FLOAT, INT, TEXT, Opaque, Type, example_of
from s2sad.rules.core.effects import OUTPUT, READING
from s2sad.runtime.outputs import warn_at

_LEVELS = {name: getattr(logging, name.upper()) for name in ("debug", "info", "warning", "error", "critical")}


@functools.cache
def _primitive(function: Any, result: Type | tuple[()], form: str = "") -> Primitive:
    return Primitive(function, lambda *given, **options: result, Constant(), effect=bool(form), form=form)


def shown(ev: Evaluator, values: Sequence[Value], use: Callable[[tuple[Operand, ...]], Value]) -> Value:
    """`use(operands)`, for values that are only to be shown. One that may be None makes a branch."""
    for k, value in enumerate(values):
        if type(value) is Maybe and value.absent is None:

            def with_it(found: Value, k: int = k) -> Value:
                return shown(ev, [*values[:k], ev.env.usable(found), *values[k + 1 :]], use)

            return branches.branch(
                ev, value.present, functools.partial(with_it, value.value), lambda: with_it(None)
            )
    return use(tuple([operands.operand(ev, exceptions.real(value)) for value in values]))


def text(ev: Evaluator, function: Any, args: Sequence[Value], kwargs: Keywords) -> Value:
    """`str`, `format` or their like. It is dropped if nothing shows it, unless it may raise."""
    options = {key: operands.option(ev, value) for key, value in kwargs.items()}

    def emit(given: tuple[Operand, ...]) -> Value:
        role = ev.ir.role
        ev.ir.role = Role.RULE if _formats(function, given, options) else role
        made = ev.ir.operation(_primitive(function, TEXT), given, options)
        ev.ir.role = role
        return made

    return shown(ev, args, emit)


def _formats(function: Any, given: tuple[Operand, ...], options: dict[str, Any]) -> bool:
    def example(leaf: Operand) -> Any:
        if type(leaf) is not Var:
            return leaf
        return (
            ""
            if leaf.type == TEXT
            else Exception()
            if isinstance(leaf.type, Opaque)
            else example_of(leaf.type)
        )

    try:
        function(*map_leaves(example, given), **options)
    except Exception:
        return False
    return True


def _output(ev: Evaluator, function: Any, args: Sequence[Value], options: dict[str, Any]) -> None:
    if ev.env.flow.outputs == "declined":
        raise NotStatic("a solver's function prints, logs or warns")
    if ev.env.flow.outputs == "kept":
        primitive = _primitive(function, (), OUTPUT)
        shown(ev, args, lambda given: ev.ir.operation(primitive, given, options) or None)


def _options(ev: Evaluator, kwargs: Keywords) -> dict[str, Any]:
    return {key: operands.option(ev, value) for key, value in kwargs.items()}


@intrinsic(print)
def _print(ev: Evaluator, /, *args: Value, file: Value = None, **kwargs: Value) -> None:
    options = _options(ev, kwargs)
    if file is not None:
        if type(file) is not External or not isinstance(file.value, io.IOBase):
            raise NotStatic("what is printed to is not a plain file")
        if not ev.world.is_whole and file.value not in (sys.stdout, sys.stderr):
            raise NotStatic("what it writes to a file may be read back")
        options["file"] = ev.world.identical(file)
    _output(ev, print, args, options)


@intrinsic(io.TextIOWrapper.write)
def _write(ev: Evaluator, file: Value, written: Value, /) -> Value:
    if type(file) is not External or not is_string(written):
        raise NotStatic("what is written to is not a plain file")
    _print(ev, written, file=file, end="")
    return ev.call(len, (written,))


@intrinsic(io.TextIOWrapper.flush)
def _flush(ev: Evaluator, file: Value, /) -> None:
    _print(ev, file=file, end="", flush=True)


def _logger(logger: Value) -> str:
    """How the binder finds it."""
    if type(logger) is not External:
        raise NotStatic("a logger is not known in advance")
    return logger.text


@intrinsic(logging.Logger.isEnabledFor)
def _is_enabled(ev: Evaluator, logger: Value, level: Value) -> bool:
    text, level = _logger(logger), operands.constant(ev, level)
    is_enabled = bool(logger.value.isEnabledFor(level))  # type: ignore[union-attr]
    ev.world.guards.require(f"{'' if is_enabled else 'not '}{text}.isEnabledFor({ev.world.literal(level)})")
    return is_enabled


def _log(name: str, ev: Evaluator, logger: Value, /, *args: Value, **kwargs: Value) -> None:
    """A line below the logger's level is left out, under a guard."""
    level = operands.constant(ev, args[0]) if name == "log" and args else _LEVELS.get(name, logging.ERROR)
    if not _is_enabled(ev, logger, level):
        return
    options = _options(ev, kwargs)
    if options.get("exc_info", name == "exception"):
        raise NotStatic("a traceback is logged")
    assert type(logger) is External
    _output(ev, getattr(logging.Logger, name), (ev.world.opaque(logger), *args), options)


def _log_to_root(name: str, ev: Evaluator, /, *args: Value, **kwargs: Value) -> None:
    root, guards = _get_logger(ev), ev.world.guards
    has_handlers = bool(logging.root.handlers)  # If it has none, the first call of any level adds one.
    guards.require(f"{'' if has_handlers else 'not '}{guards.refer(logging.root)}.handlers")
    if has_handlers:
        _log(name, ev, root, *args, **kwargs)
    elif name == "exception" or "exc_info" in kwargs:
        raise NotStatic("a traceback is logged")
    else:
        _output(ev, getattr(logging, name), args, _options(ev, kwargs))


for _name in (*_LEVELS, "exception", "log"):
    intrinsic(getattr(logging.Logger, _name))(functools.partial(_log, _name))
    intrinsic(getattr(logging, _name))(functools.partial(_log_to_root, _name))


@intrinsic(logging.getLogger)
def _get_logger(ev: Evaluator, name: Value = None) -> Value:
    logger = logging.getLogger(operands.constant(ev, name))
    return ev.world.read(logger, ev.world.guards.refer(logger), GLOBAL_PATH, "logger")


@intrinsic(warnings.warn)
def _warn(ev: Evaluator, message: Value, category: Value = None, stacklevel: Value = 1) -> None:
    is_instance = issubclass(class_of(message), Warning)
    cls = class_of(message) if is_instance else operands.constant(ev, category) or UserWarning
    action = next((act for act, kind in ev.env.flow.reporting.filters or () if issubclass(cls, kind)), None)
    if action == "error":
        branches.throw(ev.ir, exceptions.real(message) if is_instance else ev.call(cls, (message,)))
    if action == "ignore":
        return
    guards, may_raise = ev.world.guards, raising.may_be_an_error(cls)
    guards.require(f"{guards.refer(raising.may_be_an_error)}({guards.refer(cls)}) is {may_raise}")
    if may_raise and (ev.env.flow.handlers or ev.env.flow.reporting.filters is not None):
        raise NotStatic("a filter may turn this warning into an exception")
    args = message, cls, *_place(ev.ir, ev.env, operands.constant(ev, stacklevel))
    if may_raise and ev.env.flow.outputs == "kept":  # It cannot then be held back.
        shown(ev, args, lambda given: ev.ir.operation(_primitive(warn_at, (), "raising"), given, {}) or None)
    else:
        _output(ev, warn_at, args, {})


def _place(ir: Emitter, env: Environment, stacklevel: int) -> tuple[str, int, str]:
    """The file, line and module that a warning is about. Past the calls that are known, the outermost."""
    if not ir.origin:
        return "<unknown>", 0, ""
    file, line = ir.origin[-min(max(stacklevel, 1), len(ir.origin))]
    modules = (frame.real.__globals__.get("__name__") for frame in env.frames if frame.file == file)
    return file, line, str(next(modules, ""))


@intrinsic(os.getenv)
def _environment_variable(ev: Evaluator, key: Value, default: Value = None) -> Value:
    name, refer = operands.constant(ev, key), ev.world.guards.refer
    found = ev.world.read(os.getenv(name), f"{refer(os.getenv)}({name!r})", GLOBAL_PATH, "setting")
    return default if found is None else found


@intrinsic(type(os.environ).get)
def _from_environment(ev: Evaluator, mapping: Value, /, key: Value, default: Value = None) -> Value:
    if type(mapping) is not External or mapping.value is not os.environ:
        return NOT_HANDLED
    ev.world.identical(mapping)
    return _environment_variable(ev, key, default)


def _read_clock(clock: Any, result: Type, ev: Evaluator, /) -> Value:
    role, ev.ir.role = ev.ir.role, Role.RULE
    reading = ev.ir.operation(_primitive(clock, result, READING), (), {})
    ev.ir.role = role
    return reading


for _name in ("time", "perf_counter", "monotonic", "process_time", "thread_time"):
    for _clock, _result in ((getattr(time, _name), FLOAT), (getattr(time, f"{_name}_ns"), INT)):
        intrinsic(_clock)(functools.partial(_read_clock, _clock, _result))
