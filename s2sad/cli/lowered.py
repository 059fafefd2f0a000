"""A target in the core form, for the commands that cannot do without that."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from s2sad.api.arguments import Call, locate, parameters_of
from s2sad.api.type_guessing import stand_ins
from s2sad.cli.targets import Target
from s2sad.compiler.pipeline import Compiled, Key, Request, compile_call
from s2sad.errors import DifferentiationError, UnsupportedError


class Lowered(NamedTuple):
    compiled: Compiled
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    keys: tuple[Key, ...]


def lower(target: Target, mode: str, derive: Callable[..., Any], purpose: str) -> Lowered:
    """`purpose` completes the sentence "It cannot be ..."."""
    for args, kwargs, keys in _calls(target):
        compiled = compile_call(target.function, args, kwargs, Request(derive, mode, keys, "python"))
        if isinstance(compiled, Compiled):
            return Lowered(compiled, args, kwargs, keys)
        reason = compiled.reason
    if isinstance(reason, DifferentiationError):
        raise reason
    remedy = "s2sad.grad and `s2sad check` do not need it compiled whole."
    raise UnsupportedError(
        f"{target.name} cannot be {purpose}, since it cannot be compiled whole: "
        f"{str(getattr(reason, 'why', reason)).rstrip('.')}.",
        remedy
        if target.has_examples
        else "If it depends on the types of its arguments, give examples with --args.",
        getattr(reason, "calls", ()),
    )


def _calls(target: Target) -> Iterator[tuple[tuple[Any, ...], dict[str, Any], tuple[Key, ...]]]:
    parameters = parameters_of(target.function)
    if target.has_examples or not parameters:
        call = Call(target.function, target.args, _with_defaults(target, parameters), target.wrt)
        yield call.args, call.kwargs, call.keys
        return
    for args, kwargs in stand_ins(parameters, target.function):
        keys = locate(target.function, target.wrt, len(args), kwargs)[0]
        for key in keys:
            holder: Any = args if isinstance(key, int) else kwargs
            holder[key] = float(holder[key]) if type(holder[key]) is int else holder[key]
        yield tuple(args), kwargs, keys


def _with_defaults(target: Target, parameters: list[inspect.Parameter]) -> dict[str, Any]:
    """Simple defaults are passed too, so that they stay parameters."""
    defaults = {
        parameter.name: parameter.default
        for position, parameter in enumerate(parameters)
        if parameter.kind is parameter.KEYWORD_ONLY
        or (parameter.kind is parameter.POSITIONAL_OR_KEYWORD and position >= len(target.args))
        if isinstance(parameter.default, (int, float, str, type(None)))
    }
    return defaults | target.kwargs
