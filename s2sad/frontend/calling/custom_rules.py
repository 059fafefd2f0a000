"""A call of a function to which the user has given a forward rule."""

from __future__ import annotations

import types
from typing import Any

import numpy as np

from s2sad.errors import NotStatic, RuleError
from s2sad.frontend.analysis import linearity
from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import flattening
from s2sad.frontend.semantics import operators
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Args, Keywords, Value
from s2sad.frontend.values.predicates import is_sequence
from s2sad.ir.nodes import Block, Operand, type_of
from s2sad.ir.types import is_inexact, ndim_of
from s2sad.rules.registry import Rule
from s2sad.runtime import markers
from s2sad.syntax.signatures import signature_of


def inline_forward_rule(ev: Evaluator, rule: Rule, level: int, args: Args, kwargs: Keywords) -> Value:
    """Inline the rule for one level. In `grad(grad(f))`, the rule's own call of `f` is for the outer one."""
    name = getattr(rule.function, "__name__", "a function")
    if rule.jvp is None or (rule.vjp is not None and ev.ir.modes[level] == "reverse"):
        raise NotStatic(f"{name} has a reverse rule of its own")
    leaves, rebuild = flattening.flatten(ev, _positional(ev.world, rule.function, args, kwargs))
    varying = [is_inexact(type_of(leaf)) for leaf in leaves]

    def marked(marker: Any) -> list[Operand]:
        return [
            ev.ir.emit(marker, leaf, level=level) if varies else None for leaf, varies in zip(leaves, varying)
        ]

    primals = [new if varies else old for old, new, varies in zip(leaves, marked(markers.detach), varying)]
    displacements = marked(markers.displacement)
    given = rebuild(primals), rebuild(displacements, tangent=True)
    writes, body, start = len(ev.ir.written), ev.ir.block.body, len(ev.ir.block.body)
    ev.env.active_rules.append(rule.function)
    try:
        outcome = ev.call(ev.world.unguarded(rule.jvp, name), given)
    finally:
        ev.env.active_rules.pop()
    if any(target in primals for target in ev.ir.written[writes:]):
        raise NotStatic(f"{name} has a rule, and writes to its argument")
    if linearity.inspects(Block(body[start:]), displacements):
        raise NotStatic(f"the rule for {name} looks at the values of its tangents")
    if not is_sequence(outcome) or len(pair := ev.items(outcome)) != 2:
        raise NotStatic(f"the rule for {name} does not return (value, tangent)")
    values, rebuild = flattening.flatten(ev, pair[0])
    tangents = flattening.flatten(ev, pair[1])[0]
    inexact = [position for position, value in enumerate(values) if is_inexact(type_of(value))]
    if len(tangents) != len(inexact):
        raise NotStatic(f"the rule for {name} returns a tangent that is not like its value")
    for position, tangent in zip(inexact, tangents):
        value = values[position]
        if ndim_of(type_of(value)) != ndim_of(type_of(tangent)):
            raise NotStatic(f"the rule for {name} returns a tangent that is not like its value")
        if ndim_of(type_of(value)):
            title = f"The rule `{getattr(rule.jvp, '__name__', rule.jvp)}` for `{name}`"
            _require_same_shape(ev, title, value, tangent)
        values[position] = ev.ir.emit(markers.graft, value, tangent, level=level)
    return rebuild(values)


def _require_same_shape(ev: Evaluator, title: str, value: Value, tangent: Value) -> None:
    same = operators.equal(ev, ev.helper(np.shape, value), ev.helper(np.shape, tangent))
    branches.require(ev, same, RuleError, f"{title} returned a tangent whose shape is not its value's.")


def _positional(world: World, function: Any, args: Args, kwargs: Keywords) -> Args:
    """A rule's primals: every parameter in order, with its default where the call leaves it out."""
    if type(function) is not types.FunctionType and not kwargs:
        return args
    try:
        bound = signature_of(function).bind(*args, **kwargs)
    except (TypeError, ValueError):
        raise NotStatic("the arguments do not suit a function that has a rule") from None
    for name, parameter in bound.signature.parameters.items():
        has_default = (
            parameter.default is not parameter.empty and parameter.kind is not parameter.KEYWORD_ONLY
        )
        if has_default and name not in bound.arguments:
            bound.arguments[name] = world.unguarded(parameter.default, name)
    if bound.kwargs:
        raise NotStatic("a function that has a rule is given a keyword-only argument")
    return bound.args
