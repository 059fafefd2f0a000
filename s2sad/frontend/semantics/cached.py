"""Calls of a function under `functools.cache` or `lru_cache`, on constants. The real cache gives the answer.

`nodes(order)` is called before the code runs, and its result is an input like any other. `binomial(n, k)` in
a loop is called as the code runs, once for each pair. Neither is right unless the function is *closed*: it
reads nothing that the call may change.
"""

from __future__ import annotations

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import raising
from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import operands, outside
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS, methods_of
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    Args,
    Closure,
    Container,
    External,
    Keywords,
    Partial,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import (
    is_atom,
    is_constant,
    is_integer,
    is_scalar,
    is_string,
    numeric_type,
    value_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import FLOAT, INT, Scalar, Type, join
from s2sad.rules import registry
from s2sad.rules.python import cached
from s2sad.runtime import probes

_WRAPPER: type = type(functools.cache(abs))
_ACTING = frozenset({"print", "open", "input", "random", "time", "warn", "globals", "eval", "exec"})
_TABLE_SHAPES = {1: (1024,), 2: (64, 64), 3: (16, 16, 16)}


@intrinsic(_WRAPPER.__call__)
def _call(ev: Evaluator, wrapper: Value, /, *args: Value, **kwargs: Value) -> Value:
    if type(wrapper) is not External or not _is_closed(ev, wrapper.value, set()):
        raise NotStatic("a cached function reads what the call may change")
    if wrapper.value in ev.env.flow.cached_types:
        return Var(ev.env.flow.cached_types[wrapper.value])
    given = [_text(ev, value) for value in (*args, *kwargs.values())]
    if None in given:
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
    if ev.env.hinted("memo") and not kwargs:
        return _from_own_memo(ev, wrapper, args)
    with iteration.retrying(ev.env, "memo"):
        return _from_the_cache(ev, wrapper, args, kwargs)


def _from_own_memo(ev: Evaluator, wrapper: External, args: Args) -> Value:
    """For a result that is more than a number. The function is compiled, with a memo for the call."""
    memo, function = outside.own_table(ev, ("memo", wrapper.text)), ev.world.attribute(wrapper, "__wrapped__")
    result = ev.call(cached.remembered, (memo, function, args))
    if not _stays_as_it_is(result):
        raise NotStatic("a cached function gives what a caller may change")
    return result


def _stays_as_it_is(value: Value) -> bool:
    """A list that is held by value is one that nothing changes."""
    parts = value.value if type(value) is Container else value.cases if type(value) is Variant else value
    if isinstance(parts, (tuple, dict)):
        return all(map(_stays_as_it_is, parts.values() if isinstance(parts, dict) else parts))
    return is_constant(value) or is_scalar(value) or is_string(value) or methods_of(value) is METHODS[tuple]


def _from_the_cache(ev: Evaluator, wrapper: External, args: Args, kwargs: Keywords) -> Value:
    """The class of the result is found from the source, and checked at each call."""
    if kwargs or not all(is_scalar(arg) or is_constant(arg) for arg in args) or not raising.may_leave_out(ev):
        raise NotStatic("a cached function is given something that is only known as the code runs")
    function, result = ev.world.identical(wrapper), _result_type(ev, wrapper, args)
    raising.guess(ev.env, ev.world, ev.ir.origin, (probes.LeftOut,))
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
    return Primitive(probes.looked_up, lambda *given: Scalar(cls), None, form=cls.__name__)


def _result_type(ev: Evaluator, wrapper: External, args: Args) -> Scalar:
    """The function is lowered for its type alone. A recursive call is first taken to give an integer."""
    if ev.env.hinted("untyped"):
        return FLOAT
    found: Type | None = INT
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
        if region.diverged or found is None or (found := join(found, assumed)) == assumed:
            break
    del ev.env.flow.cached_types[wrapper.value]
    ev.env.flow.retreat, ev.env.flow.handlers = retreat, handlers
    if not isinstance(found, Scalar):
        raise NotStatic("a cached function that is called as the code runs gives more than a number")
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
