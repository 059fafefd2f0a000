"""Telling the compiler what a derivative is: custom rules, and `stop_gradient`."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from s2sad.api.functions import plain
from s2sad.compiler.trees import describe, flatten
from s2sad.errors import ArgumentError
from s2sad.ir.nodes import type_of
from s2sad.ir.types import is_inexact
from s2sad.rules import registry
from s2sad.runtime import markers

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def jvp_rule(f: Callable[..., Any]) -> Callable[[F], F]:
    """Decorate `rule(primals, tangents) -> (value, tangent)` to make it the forward rule of any callable.

    A rule that is written in differentiable Python serves reverse mode too.
    """
    return _registrar(f, "jvp")


def vjp_rule(f: Callable[..., Any]) -> Callable[[F], F]:
    """Decorate `rule(*primals) -> (value, pullback)` to make it the reverse rule of any callable."""
    return _registrar(f, "vjp")


def _registrar(function: Any, kind: str) -> Callable[[F], F]:
    function = plain(function)
    if not callable(function) or not isinstance(function, Hashable):
        raise ArgumentError(
            f"A rule belongs to a function or another hashable callable, but this is {describe(function)}.",
            f"Write @{kind}_rule(f) above the rule; for an object, give its class's __call__ the rule.",
        )

    def register(rule: F) -> F:
        if not callable(rule):
            raise ArgumentError(f"A rule must be a function, but this is {describe(rule)}.")
        registry.add_custom(function, **{kind: rule})
        return rule

    return register


def stop_gradient(x: T) -> T:
    """`x`, as a constant to every derivative that is being taken."""
    return x


def _stop_statically(lowering: Any, x: Any) -> Any:
    leaves, rebuild = lowering.flatten(x)
    emit = lowering.ir.emit
    return rebuild([emit(markers.constant, leaf) if is_inexact(type_of(leaf)) else leaf for leaf in leaves])


def _stop_dynamically(session: Any, x: Any) -> Any:
    leaves, structure = flatten(x)
    stopped = structure.rebuild([session.constant(leaf) for leaf in leaves])
    if session.active_in(stopped):
        session.refuse(
            ArgumentError,
            f"stop_gradient cannot make a constant of {describe(x)}.",
            "Apply it to the numbers and arrays that this was made from.",
        )
    return stopped


registry.entry(stop_gradient).static = _stop_statically
registry.entry(stop_gradient).dynamic = _stop_dynamically
