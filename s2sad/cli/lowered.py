"""A target in the core form, for the commands that cannot do without that."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

from s2sad.api.arguments import Call, locate, parameters_of
from s2sad.api.type_guessing import stand_ins
from s2sad.cli.targets import Target
from s2sad.compiler.boundary import leaves_state
from s2sad.compiler.pipeline import Compiled, Key, Request, compile_call
from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.ir.nodes import Block, Function, Op
from s2sad.runtime import state


class Lowered(NamedTuple):
    compiled: Compiled
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    keys: tuple[Key, ...]
    function: Function
    """What a recipe is given. It writes nothing back."""
    leaves_state: bool
    """Whether the target changes objects that outlive its call."""


def lower(target: Target, mode: str, purpose: str) -> Lowered:
    """`purpose` completes the sentence "It cannot be ...". It guesses only if it must."""
    given: list[Function] = []
    for guessing, (args, kwargs, keys) in ((x, call) for x in (False, True) for call in _calls(target)):
        request = Request(lambda function, *rest: given.append(function), mode, keys, "python")
        compiled = compile_call(target.function, args, kwargs, request, guessing=guessing)
        if isinstance(compiled, Compiled):
            function = without_write_back(given[-1])
            return Lowered(compiled, args, kwargs, keys, function, leaves_state(given[-1]))
        reason = compiled.reason
    raise refusal(target, purpose, reason)


def refusal(target: Target, purpose: str, reason: Exception) -> DifferentiationError:
    if isinstance(reason, DifferentiationError):
        return reason
    remedy = "s2sad.grad and `s2sad check` do not need it compiled whole."
    return UnsupportedError(
        f"{target.name} cannot be {purpose}, since it cannot be compiled whole: "
        f"{str(getattr(reason, 'why', reason)).rstrip('.')}.",
        remedy
        if target.has_examples
        else "If it depends on the types of its arguments, give examples with --args.",
        getattr(reason, "calls", ()),
    )


def without_write_back(function: Function) -> Function:
    body = [x for x in function.body.body if not (isinstance(x, Op) and x.function is state.leave)]
    return dataclasses.replace(function, body=Block(body, function.body.results))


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
