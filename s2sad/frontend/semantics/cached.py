"""Calls of a function under `functools.cache` or `lru_cache`, on constants. The real cache gives the answer.

`nodes(order)` is called before the code runs, and its result is an input like any other. `binomial(n, k)` in
a loop is called as the code runs, once for each pair. Neither is right unless the function is *closed*: it
reads nothing that the call may change.
"""

from __future__ import annotations

import dis
import enum
import functools
import inspect
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising
from s2sad.frontend.guards.classes import is_generated, is_library_owned
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import operands, storage
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.forms import is_immutable
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    Args,
    Closure,
    External,
    Keywords,
    Partial,
    Text,
    Value,
)
from s2sad.frontend.values.predicates import (
    class_of,
    is_atom,
    is_constant,
    is_integer,
    is_scalar,
    is_string,
    is_tuple,
    like,
    numeric_type,
    value_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import FLOAT, INT, Opaque, Scalar, Type, join
from s2sad.rules import registry
from s2sad.rules.python import cached
from s2sad.runtime import probes
from s2sad.syntax.source import is_library

_WRAPPER: type = type(functools.cache(abs))
_ACTING = frozenset({"print", "open", "input", "random", "time", "warn", "globals", "eval", "exec"})
_TABLE_SHAPES = {1: (1024,), 2: (64, 64), 3: (16, 16, 16)}


@intrinsic(_WRAPPER.__call__)
def _call(ev: Evaluator, wrapper: Value, /, *args: Value, **kwargs: Value) -> Value:
    read: set[int] = set()
    if type(wrapper) is not External or not _is_closed(ev, wrapper.value, read):
        raise NotStatic("a cached function reads what the call may change")
    if wrapper.value in ev.env.flow.cached_types:
        return Var(ev.env.flow.cached_types[wrapper.value])
    given = [_text(ev, value) for value in (*args, *kwargs.values())]
    if None in given or not read.isdisjoint(ev.heap.read_by_caches):  # The call may yet change its table.
        return _called_as_it_runs(ev, wrapper, args, kwargs)
    values, texts = map(list, zip(*given)) if given else ([], [])  # type: ignore[misc, unused-ignore]
    try:
        result = wrapper.value(*values[: len(args)], **dict(zip(kwargs, values[len(args) :])))
    except Exception as error:
        raise NotStatic(f"a cached function raises {error!r}") from None
    texts[len(args) :] = [f"{name}={text}" for name, text in zip(kwargs, texts[len(args) :])]
    call = f"{wrapper.text}({', '.join(texts)})"
    return ev.world.read(result, call, (*GLOBAL_PATH, ("item", call)), wrapper.name)


@intrinsic(functools.cache)
def _cache(ev: Evaluator, function: Value, /) -> Value:
    return ev.call(cached.memoised, (function,)) if type(function) is Closure else NOT_HANDLED


@intrinsic(functools.lru_cache)
def _lru_cache(ev: Evaluator, maxsize: Value = 128) -> Value:
    if type(maxsize) is Closure:
        return ev.call(cached.memoised_lately, (128, maxsize))
    return functools.cache if maxsize is None else Partial(cached.memoised_lately, (maxsize,))


def _text(ev: Evaluator, value: Value) -> tuple[Any, str] | None:
    """The value in this call, and how the binder finds it; if it is known before the code runs."""
    given = ev.world.inputs.get(value) if type(value) is Var else None
    if given and is_scalar(value) and not given.varied and (is_integer(value) or raising.is_guessing(ev)):
        return given.value, given.text
    if type(value) is Text or (type(value) is Var and not ev.ir.integers.is_bounded(value)):
        return None
    constant = operands.constant(ev, value)
    return constant, ev.world.literal(constant)


def _called_as_it_runs(ev: Evaluator, wrapper: External, args: Args, kwargs: Keywords) -> Value:
    """The class of the result is found from the source, and checked at each call."""
    args = tuple([storage.spelled(ev.ir, arg) if type(arg) is Text else arg for arg in args])
    are_plain = all(is_scalar(arg) or is_string(arg) or is_constant(arg) for arg in args)
    if kwargs or not are_plain or not raising.may_leave_out(ev):
        raise NotStatic("a cached function is given something that is only known as the code runs")
    function, result = ev.world.identical(wrapper), _result_type(ev, wrapper, args)
    raising.guess(ev.env, ev.world, ev.ir.origin, (probes.LeftOut,))
    if isinstance(result, tuple):
        whole = _look_up(ev, None, function, type(result), *args)
        is_alike = ev.helper(operator.eq, _look_up(ev, None, len, int, whole), len(result))
        branches.branch(ev, is_alike, lambda: None, lambda: raising.leave_out(ev))
        return like(
            result, [_look_up(ev, None, operator.getitem, x.cls, whole, k) for k, x in enumerate(result)]
        )
    if (
        not all(map(is_integer, args))
        or len(args) not in _TABLE_SHAPES
        or result.cls not in (int, float, np.float64)
    ):
        return _look_up(ev, None, function, result.cls, *args)
    guards, shape = ev.world.guards, _TABLE_SHAPES[len(args)]
    text = f"{guards.refer(_empty_table)}({guards.refer(function)}, {shape})"
    table = ev.world.read(_empty_table(function, shape), text, (*GLOBAL_PATH, ("item", text)), "known")
    return ev.call(cached.tabulated, (table, function, result.cls, *args))


def _empty_table(function: Any, shape: tuple[int, ...]) -> Any:
    return np.full(shape, np.nan)


@intrinsic(cached.look_up)
def _look_up(ev: Evaluator, table: Any, function: Any, cls: Any, /, *args: Any) -> Value:
    return ev.ir.operation(_looking_up(cls), (table, function, cls, *args), {})


@functools.cache
def _looking_up(cls: type) -> Primitive:
    """An active argument is refused later, since there is no rule."""
    result = Opaque(cls) if issubclass(cls, tuple) else Scalar(cls)
    return Primitive(probes.looked_up, lambda *given: result, None, form=cls.__name__)


def _result_type(ev: Evaluator, wrapper: External, args: Args) -> Scalar | tuple[Any, ...]:
    """The function is lowered for its type alone. A recursive call is first taken to give an integer."""
    if ev.env.hinted("untyped"):
        return FLOAT
    found: Type | None = INT
    parts: tuple[Any, ...] = ()
    retreat, ev.env.flow.retreat = ev.env.flow.retreat, (("untyped", ev.env.site), True)
    handlers, ev.env.flow.handlers = ev.env.flow.handlers, []
    for _ in range(3):
        assumed = ev.env.flow.cached_types[wrapper.value] = found or FLOAT
        with ev.env.new_region() as region:
            result = ev.call(
                ev.world.attribute(wrapper, "__wrapped__"),
                [Var(value_type(x)) if type(x) is Var else x for x in args],
            )
            found = numeric_type(result)
            if is_tuple(result) and all(map(is_scalar, items := ev.items(result))):
                parts = tuple.__new__(class_of(result), map(numeric_type, items))
        if region.diverged or found is None or (found := join(found, assumed)) == assumed:
            break
    del ev.env.flow.cached_types[wrapper.value]
    ev.env.flow.retreat, ev.env.flow.handlers = retreat, handlers
    if parts:
        return parts
    if not isinstance(found, Scalar):
        raise NotStatic("a cached function that is called as the code runs gives more than a few numbers")
    return found


def _is_closed(ev: Evaluator, value: Any, seen: set[int]) -> bool:
    if id(value) in seen:
        return True
    seen.add(id(value))
    if type(value) is _WRAPPER:
        return registry.find(value) is None and _is_closed(ev, vars(value)["__wrapped__"], seen)
    if isinstance(value, (float, complex, np.inexact, np.ndarray)):
        # Outside a whole call it may be active, to the dispatcher.
        is_an_input = type(value) is np.ndarray and any(value is x.value for x in ev.world.inputs.values())
        return raising.is_guessing(ev) and not is_an_input
    if isinstance(value, tuple):
        return all(_is_closed(ev, item, seen) for item in value)
    if type(value) in (list, dict) and raising.is_guessing(ev) and not ev.env.hinted("untyped"):
        # Lowering it for its type shows whether the function itself changes the table.
        ev.heap.read_by_caches.add(id(value))
        return all(_is_closed(ev, x, seen) for x in (value.values() if type(value) is dict else value))
    if isinstance(value, type) and (is_immutable(value) or issubclass(value, enum.Enum)):
        parts = [x.fget if type(x) is property else x for x in vars(value).values()]
        functions = [inspect.unwrap(x) for x in parts if type(x) is types.FunctionType]
        own = [x for x in functions if not is_generated(x) and not is_library(x.__code__)]
        return all(_is_closed(ev, function, seen) for function in own)
    if (
        isinstance(value, (type, types.ModuleType))
        or callable(value)
        and type(value) is not types.FunctionType
    ):
        owner = getattr(value, "__self__", None)
        return isinstance(value, np.ufunc) or (
            is_library_owned(value) and isinstance(owner, (types.ModuleType, type(None)))
        )
    if type(value) is not types.FunctionType:
        return is_atom(value)
    if is_library_owned(value):
        return True
    names = {name for code in _codes(value.__code__) for name in code.co_names}
    read = [value.__globals__[name] for name in names if name in value.__globals__]
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    if (
        not _ACTING.isdisjoint(names)
        or not _assigned_globals(value).isdisjoint(names)
        or any(map(is_atom, cells))
    ):
        return False
    return all(_is_closed(ev, each, seen) for each in (*read, *cells, *(value.__defaults__ or ())))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _assigned_globals(function: types.FunctionType) -> set[str]:
    """The names that the functions and methods of its module assign under `global`."""
    values = list(function.__globals__.values())
    values += [
        x for cls in values if isinstance(cls, type) and not is_library_owned(cls) for x in vars(cls).values()
    ]
    codes = (code for each in values if type(each) is types.FunctionType for code in _codes(each.__code__))
    return {name for code in codes for name in _stored_globals(code)}


@functools.lru_cache(maxsize=4096)
def _stored_globals(code: types.CodeType) -> list[str]:
    if dis.opmap["STORE_GLOBAL"] not in code.co_code[::2]:
        return []
    return [each.argval for each in dis.get_instructions(code) if each.opname == "STORE_GLOBAL"]
