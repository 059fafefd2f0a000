"""What a call becomes: an operation, a rule's Python source inlined, or the callee's own."""

from __future__ import annotations

import inspect
import sys
import types
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import RuleError
from s2sad.frontend.analysis import linearity
from s2sad.frontend.analysis.alternatives import LibraryCall
from s2sad.frontend.calling import composites
from s2sad.frontend.control import branches
from s2sad.frontend.guards import jitted
from s2sad.frontend.heap import operands, sequences
from s2sad.frontend.lower import inlining
from s2sad.frontend.semantics import attributes, instances, intrinsics, library, operators
from s2sad.frontend.values.kinds import (
    PLACEHOLDER,
    UNBOUND,
    Closure,
    Container,
    Outside,
    Partial,
    Value,
    is_constant,
    is_list,
    is_scalar,
    is_sequence,
)
from s2sad.ir.nodes import Block, Operand, Var, type_of, variables
from s2sad.ir.types import INT, Opaque, dtype_of, is_inexact, ndim_of
from s2sad.rules import registry
from s2sad.rules.registry import Rule
from s2sad.runtime import markers

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

Args = tuple[Value, ...]
Keywords = Mapping[str, Value]
_REDUCTIONS = (np.sum, np.prod, np.max, np.min, np.any, np.all, np.argmax, np.argmin, np.linalg.norm)
"""Their `axis=None` and `keepdims=False`, which composites pass on, go without saying."""


def call(lw: Lowering, function: Value, args: Args, kwargs: Keywords) -> Value:
    kind = type(function)
    if kind is Partial:
        return call(lw, function.function, _filled(lw, function.args, args), {**function.kwargs, **kwargs})
    if kind is Closure:
        return inlining.inline(lw, function, args, kwargs)
    if kind is Outside and type(function.value) is types.FunctionType:
        if inlining.is_readable(function.value):
            return inlining.inline(lw, function, args, kwargs)
        function = lw.world.identical(function)
    if not is_constant(function):
        method = attributes.special(lw, function, "__call__")
        if method is UNBOUND:
            lw.decline("what is called is not known in advance")
        return call(lw, method, args, kwargs)
    if type(function).__hash__ is None:
        lw.decline("what is called is not known in advance")

    if function is getattr(sys.modules.get("numba"), "prange", range):
        function = range
    rule = registry.find(function)
    if rule is not None and rule.custom:
        level = len(lw.modes) - 1 - lw.active_rules.count(rule.function)
        if level >= 0:
            return _by_forward_rule(lw, rule, level, args, kwargs)
    result = intrinsics.attempt(lw, function, args, kwargs)
    if result is NotImplemented and isinstance(function, np.ufunc) and (kwargs or len(args) > function.nin):
        result = _ufunc_with_options(lw, function, args, dict(kwargs))
    if result is NotImplemented and rule is not None:
        result = _by_rule(lw, rule, args, kwargs)
    if result is not NotImplemented:
        return result
    if isinstance(function, type) and instances.can_make(function):
        return instances.make(lw, function, args, kwargs)
    if type(function) is types.FunctionType and inlining.is_readable(function):
        return inlining.inline(lw, function, args, kwargs)
    return library.call(lw, function, rule, args, kwargs)


def _filled(lw: Lowering, fixed: Args, args: Args) -> Args:
    """A partial's arguments. The first of the call's take the places of its placeholders."""
    rest = list(args)
    if sum(x is PLACEHOLDER for x in fixed) > len(rest):
        lw.decline("a partial is given fewer arguments than it has placeholders")
    return (*[rest.pop(0) if x is PLACEHOLDER else x for x in fixed], *rest)


def _by_rule(lw: Lowering, rule: Rule, args: Args, kwargs: Keywords) -> Value:
    if (
        rule.function is np.array
        and len(args) == 1
        and not kwargs
        and (held := sequences.at_run_time(lw, args[0]))
    ):
        return held.new_array(lw)
    if rule.static is not None and (result := rule.static(lw, *args, **kwargs)) is not NotImplemented:
        return result
    bound = rule.parameters.bind(args, kwargs) if rule.parameters else None
    if bound is not None and rule.primitive is not None and rule.parameters is not None:
        primitive = rule.primitive
        if not primitive.effect and not bound[1] and all(is_constant(x) and is_scalar(x) for x in bound[0]):
            is_computed = primitive.ufunc is not None or primitive.function in (int, float, bool)
            if is_computed and is_scalar(folded := library.folded(primitive.function, bound[0], {})):
                return folded
        given = operands.for_primitive(lw, primitive, rule.parameters.operands, bound[0])
        options = {name: operands.option(lw, value) for name, value in bound[1].items()}
        if primitive.function in _REDUCTIONS:
            options = {
                name: value for name, value in options.items() if value is not None and value is not False
            }
        result = lw.operation(primitive, given, options)
        if lw.world.jitted and primitive.function in jitted.GROWING and type_of(result) == INT:
            _refuse_wrapping(lw, result)
        return None if type(result) is tuple and not result else result
    if rule.composite is not None:
        return _by_composite(lw, rule, args, kwargs)
    return NotImplemented


def _refuse_wrapping(lw: Lowering, integer: Var) -> None:
    if lw.frame.real.__code__ in lw.world.jitted:
        test = jitted.overflow_test(lw, integer)
        branches.branch(lw, test, lambda: branches.throw(lw, jitted.overflow_error(lw)), lambda: None)


def _by_composite(lw: Lowering, rule: Rule, args: Args, kwargs: Keywords) -> Value:
    assumptions, effects = lw.assumptions, lw.effects
    if lw.frame.is_rule and assumptions.call:
        return composites.inline(lw, rule, args, kwargs)
    noted = LibraryCall(rule.function, _as_operand((*args, *kwargs.values())), list(kwargs))
    outer, assumptions.call = assumptions.call, noted
    try:
        result = composites.inline(lw, rule, args, kwargs)
    finally:
        assumptions.call = outer
    if lw.effects > effects:
        noted.args = None
    if type(result) is Var and result not in variables(noted.args):
        assumptions.results[result] = noted
    return result


def _as_operand(value: Value) -> Operand:
    """The value with its lists as they are now, or something that no library function takes."""
    if is_list(value) and type(value) is Container and type(value.value) is tuple:
        return list(_as_operand(value.value))
    if type(value) is tuple:
        return tuple(map(_as_operand, value))
    return value if type(value) is Var or is_constant(value) else Var(Opaque())


def _ufunc_with_options(lw: Lowering, ufunc: np.ufunc, args: Args, kwargs: dict[str, Value]) -> Value:
    if ufunc.nout != 1 or len(args) > ufunc.nin + 1 or not kwargs.keys() <= {"out", "where", "dtype"}:
        return NotImplemented
    out = args[-1] if len(args) > ufunc.nin else kwargs.get("out")
    (out,) = lw.items(out) if is_sequence(out) else (out,)
    where, dtype, args = kwargs.get("where", True), lw.constant(kwargs.get("dtype")), args[: ufunc.nin]
    if dtype is not None:
        if np.dtype(dtype).kind not in "fc":
            return NotImplemented
        args = tuple(map(lw.array, args))
        given = [np.dtype(dtype_of(type_of(arg))) for arg in args]
        try:  # `dtype` is that of the output: `np.abs(z, dtype=float)` still takes a complex number.
            loop = ufunc.resolve_dtypes((*given, None), signature=(*[None] * ufunc.nin, np.dtype(dtype)))
        except TypeError:
            return NotImplemented
        args = tuple([operators.cast(lw, arg, each) for arg, each in zip(args, loop)])
    if where is not True and out is None:
        lw.decline("`where=` without `out=` leaves elements unset")
    outer, lw.quiet = lw.quiet, lw.quiet or where is not True
    lw.at(lw.frame.node)
    result = lw.call(ufunc, args)
    lw.quiet = outer
    lw.at(lw.frame.node)
    if out is None:
        return result
    operators.overwrite(
        lw, out, ..., result if where is True else lw.call(np.where, (where, result, out)), out
    )
    return out


def _by_forward_rule(lw: Lowering, rule: Rule, level: int, args: Args, kwargs: Keywords) -> Value:
    """The rule serves the transform at this level. Its own call of the function serves the next one out."""
    name = getattr(rule.function, "__name__", "a function")
    if rule.jvp is None or (rule.vjp is not None and lw.modes[level] == "reverse"):
        lw.decline(f"{name} has a reverse rule of its own")
    leaves, rebuild = lw.flatten(_positional(lw, rule.function, args, kwargs))
    varying = [is_inexact(type_of(leaf)) for leaf in leaves]

    def marked(marker: Any) -> list[Value]:
        return [
            lw.emit(marker, leaf, level=level) if varies else None for leaf, varies in zip(leaves, varying)
        ]

    primals = [new if varies else old for old, new, varies in zip(leaves, marked(markers.detach), varying)]
    displacements = marked(markers.displacement)
    given = rebuild(primals), rebuild(displacements, tangent=True)
    writes, body, start = len(lw.written), lw.builder.block.body, len(lw.builder.block.body)
    lw.active_rules.append(rule.function)
    try:
        outcome = lw.call(lw.world.trusted(rule.jvp, name), given)
    finally:
        lw.active_rules.pop()
    if any(target in primals for target in lw.written[writes:]):
        lw.decline(f"{name} has a rule, and writes to its argument")
    if linearity.inspects(Block(body[start:]), displacements):
        lw.decline(f"the rule for {name} looks at the values of its tangents")
    if not is_sequence(outcome) or len(pair := lw.items(outcome)) != 2:
        lw.decline(f"the rule for {name} does not return (value, tangent)")
    values, rebuild = lw.flatten(pair[0])
    tangents = lw.flatten(pair[1])[0]
    inexact = [position for position, value in enumerate(values) if is_inexact(type_of(value))]
    if len(tangents) != len(inexact):
        lw.decline(f"the rule for {name} returns a tangent that is not like its value")
    for position, tangent in zip(inexact, tangents):
        value = values[position]
        if ndim_of(type_of(value)) != ndim_of(type_of(tangent)):
            lw.decline(f"the rule for {name} returns a tangent that is not like its value")
        if ndim_of(type_of(value)):
            title = f"The rule `{getattr(rule.jvp, '__name__', rule.jvp)}` for `{name}`"
            _require_same_shape(lw, title, value, tangent)
        values[position] = lw.emit(markers.graft, value, tangent, level=level)
    return rebuild(values)


def _require_same_shape(lw: Lowering, title: str, value: Value, tangent: Value) -> None:
    same = operators.equal(lw, lw.helper(np.shape, value), lw.helper(np.shape, tangent))
    branches.require(lw, same, RuleError, f"{title} returned a tangent whose shape is not its value's.")


def _positional(lw: Lowering, function: Any, args: Args, kwargs: Keywords) -> Args:
    """A rule's primals: every parameter in order, with its default where the call leaves it out."""
    if type(function) is not types.FunctionType and not kwargs:
        return args
    try:
        bound = inspect.signature(function).bind(*args, **kwargs)
    except (TypeError, ValueError):
        lw.decline("the arguments do not suit a function that has a rule")
    for name, parameter in bound.signature.parameters.items():
        has_default = (
            parameter.default is not parameter.empty and parameter.kind is not parameter.KEYWORD_ONLY
        )
        if has_default and name not in bound.arguments:
            bound.arguments[name] = lw.world.trusted(parameter.default, name)
    if bound.kwargs:
        lw.decline("a function that has a rule is given a keyword-only argument")
    return bound.args
