"""`.source()`: the text that runs for example arguments, or for the types that a function suggests."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Sequence
from typing import Any

from s2sad.api.arguments import Call, locate, name_of, parameters_of, prepare
from s2sad.api.directions import Point
from s2sad.api.type_guessing import assumptions, stand_ins
from s2sad.compiler import derivatives, directions
from s2sad.compiler.pipeline import Compiled, Key, Request, compile_call

Wrt = Key | tuple[Key, ...]


def gradient_source(gradient: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    return _source(gradient.function, gradient.wrt, gradient.request(()), args, kwargs)


def tangent_source(function: Any, wrt: Wrt, backend: str, args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    return _source(function, wrt, Request(derivatives.tangents, "forward", (), backend), args, kwargs)


def product_source(gradient: Any, backend: str, args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    return _source(gradient, 0, Request(derivatives.tangents_alone, "forward", (), backend), args, kwargs)


def jacobian_source(
    function: Any, wrt: Wrt, mode: str, backend: str, args: Sequence[Any], kwargs: dict[str, Any]
) -> str:
    """With no examples the ranks are open, so it is the code for one direction."""
    if args or kwargs:
        point = Point(Call(function, args, kwargs, wrt), backend)
        mode = point.mode() if mode == "auto" and point.is_surveyed else mode.replace("auto", "reverse")
        recipe = directions.columns if mode == "forward" else directions.rows
        ready = prepare(point.call, Request(recipe, mode, point.call.keys, backend))
        if ready is not None and ready.compiled.code is not None:
            return str(ready.compiled.code.source)
    if mode == "reverse":
        return _source(function, wrt, Request(derivatives.pullback, mode, (), backend), args, kwargs)
    return tangent_source(function, wrt, backend, args, kwargs)


def own_source(wrapper: Any, request: Request, args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    """Of a function that is compiled with no transform."""
    parameters = parameters_of(wrapper.function)
    if args or kwargs or not parameters:
        if found := wrapper.compiled(args, kwargs):
            return str(found[0].code.source)
    else:
        for args, kwargs in stand_ins(parameters, wrapper.function):
            made = compile_call(
                wrapper.callee, args, kwargs, request._replace(backend="python"), guessing=True
            )
            if isinstance(made, Compiled):
                return assumptions(parameters, args, kwargs) + str(made.code.source)
    note = f"# {name_of(wrapper.function)} is not compiled, and runs as it is written.\n"
    try:
        return note + textwrap.dedent(inspect.getsource(wrapper.function))
    except (OSError, TypeError):
        return note


def _source(function: Any, wrt: Wrt, request: Request, args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    parameters, examples = parameters_of(function), (args, kwargs)
    if args or kwargs or not parameters:
        call = Call(function, args, kwargs, wrt)
        request = request._replace(keys=call.keys)
        ready = prepare(call, request)
        compiled, args, kwargs = ready and ready.compiled, call.args, call.kwargs
    else:
        compiled, request, args, kwargs = _compile_unseen(function, wrt, request, parameters)
    if compiled is None:
        from s2sad.api.dispatched import dispatched_source

        args, kwargs = (args, kwargs) if any(examples) else examples  # It is not run on made-up arguments.
        return dispatched_source(function, args, kwargs, request.keys, request.mode, request.backend)
    if compiled.code is not None:
        return assumptions(parameters, args, kwargs) + str(compiled.code.source)
    # There is no code for just this gradient, so it comes from a Jacobian's columns, or from a pullback.
    if request.mode == "forward":
        return jacobian_source(function, wrt, "forward", request.backend, *examples)
    return _source(function, wrt, request._replace(derive=derivatives.pullback), *examples)


def _compile_unseen(
    function: Any, wrt: Wrt, request: Request, parameters: Sequence[inspect.Parameter]
) -> tuple[Compiled | None, Request, list[Any], dict[str, Any]]:
    for args, kwargs in stand_ins(parameters, function):
        keys, defaults = locate(function, wrt, len(args), kwargs)
        kwargs.update(defaults)
        for key in keys:
            holder: Any = args if isinstance(key, int) else kwargs
            holder[key] = float(holder[key]) if type(holder[key]) is int else holder[key]
        request = request._replace(keys=keys)
        compiled = compile_call(function, args, kwargs, request._replace(backend="python"), guessing=True)
        if isinstance(compiled, Compiled):
            return compiled, request, args, kwargs
    return None, request, args, kwargs
