"""What a call becomes: an operation, a rule's Python source inlined, or the callee's own."""

from __future__ import annotations

import functools
import sys
import types

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.analysis.alternatives import LibraryCall
from s2sad.frontend.calling import composites, custom_rules, dynamic, overflow
from s2sad.frontend.control import variants
from s2sad.frontend.guards.classes import package_of
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import operands, records, run_time_lists
from s2sad.frontend.lower import binding
from s2sad.frontend.semantics import dates, intrinsics, library, lookups, operators, strings
from s2sad.frontend.semantics.objects import attributes, instances
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.collection import (
    Collection,
    methods_of,
)
from s2sad.frontend.values.forms import Bare
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    PLACEHOLDER,
    UNBOUND,
    Args,
    Blank,
    Closure,
    Container,
    External,
    Keywords,
    Maybe,
    Partial,
    Record,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    is_constant,
    is_list,
    is_scalar,
    is_sequence,
    is_string,
    value_type,
)
from s2sad.ir.nodes import Operand, Var, variables
from s2sad.ir.types import INT, Opaque, dtype_of, is_inexact
from s2sad.rules import registry
from s2sad.rules.registry import Rule
from s2sad.runtime import markers, schedule

_DISPATCHING = functools.singledispatch(abs).__code__  # type: ignore[attr-defined]
_REDUCTIONS = (np.sum, np.prod, np.max, np.min, np.any, np.all, np.argmax, np.argmin, np.linalg.norm)
"""Composites pass them `axis=None` and `keepdims=False`, which are left out of the generated code."""


def call(ev: Evaluator, function: Value, args: Args, kwargs: Keywords) -> Value:
    if type(function) is Partial:
        return call(ev, function.function, _filled(function.args, args), {**function.kwargs, **kwargs})
    if type(function) is Closure:
        return ev.inline(function, args, kwargs)
    if type(function) is External and type(function.value) is types.FunctionType:
        if binding.is_readable(function.value):
            return ev.inline(function, args, kwargs)
        if function.value.__code__ is _DISPATCHING and args:
            return _by_class(ev, function, args, kwargs)
        function = ev.world.identical(function)
    if function is None or type(function) is Maybe:
        return call(ev, operands.present(ev, function), args, kwargs)
    if type(function) is Variant:
        return variants.split(ev, function, lambda case: call(ev, case, args, kwargs))
    if not is_constant(function):
        method = attributes.special(ev, function, "__call__")
        if method is UNBOUND:
            raise NotStatic("what is called is not known in advance")
        return call(ev, method, args, kwargs)
    if type(function).__hash__ is None:
        raise NotStatic("what is called is not known in advance")

    if function is getattr(sys.modules.get("numba"), "prange", range):
        if function is not range:
            ev.ir.emit(markers.note, text=schedule.PRANGE)
        function = range
    rule = registry.find(function)
    if rule is not None and rule.custom:
        level = len(ev.ir.modes) - 1 - ev.env.active_rules.count(rule.function)
        if level >= 0:
            return custom_rules.inline_forward_rule(ev, rule, level, args, kwargs)
    result = (
        NOT_HANDLED if dynamic.KINDS.isdisjoint(map(type, args)) else dynamic.call(ev, function, args, kwargs)
    )
    if result is NOT_HANDLED and args and is_string(args[0]):
        result = strings.call(ev, function, args, kwargs)
    if result is NOT_HANDLED:
        result = dates.call(ev, function, args, kwargs)
    if result is NOT_HANDLED:
        result = lookups.call(ev, function, args, kwargs)
    if result is NOT_HANDLED:
        result = intrinsics.attempt(ev, function, args, kwargs)
    if result is NOT_HANDLED and isinstance(function, np.ufunc) and (kwargs or len(args) > function.nin):
        result = _ufunc_with_options(ev, function, args, dict(kwargs))
    if result is NOT_HANDLED and rule is not None:
        result = _by_rule(ev, rule, args, kwargs)
    if result is NOT_HANDLED and rule is None:
        result = lookups.of_constants(ev, function, args, kwargs)
    if result is not NOT_HANDLED:
        return result
    if isinstance(function, type) and instances.can_make(function):
        return instances.make(ev, function, args, kwargs)
    if type(function) is types.FunctionType and binding.is_readable(function):
        return ev.inline(function, args, kwargs)
    return library.call(ev, function, rule, args, kwargs)


def _by_class(ev: Evaluator, function: External, args: Args, kwargs: Keywords) -> Value:
    """For `functools.singledispatch`."""

    def call_on(first: Value) -> Value:
        if type(first) is Record and first.classes[1:]:
            return records.split(ev, first, call_on)
        cls = operands.constant(ev, ev.call(type, (first,)))
        text = f"{function.text}.dispatch({ev.world.guards.refer(cls)})"
        chosen = ev.world.read(function.value.dispatch(cls), text, GLOBAL_PATH, function.name)
        return call(ev, chosen, (first, *args[1:]), kwargs)

    return variants.split(ev, args[0], call_on)


def _filled(fixed: Args, args: Args) -> Args:
    """A partial's arguments. The first of the call's take the places of its placeholders."""
    rest = list(args)
    if sum(x is PLACEHOLDER for x in fixed) > len(rest):
        raise NotStatic("a partial is given fewer arguments than it has placeholders")
    return (*[rest.pop(0) if x is PLACEHOLDER else x for x in fixed], *rest)


def _by_rule(ev: Evaluator, rule: Rule, args: Args, kwargs: Keywords) -> Value:
    if any(map(methods_of, args)):
        is_elementwise = isinstance(rule.function, np.ufunc) or package_of(rule.function) == "math"
        if not is_elementwise and any(
            _may_be_an_index(ev.heap, x) for x in args[1:]
        ):  # A list would not index alike.
            raise NotStatic("the length of a tuple is needed in advance, but is only known as the code runs")
        args = tuple([operands.plain(ev, arg) for arg in args])
    if rule.function is np.array and len(args) == 1 and not kwargs:
        if run_time_lists.is_blank(ev.heap, args[0]):
            return Blank()
        if held := run_time_lists.at_run_time(ev.env, ev.world, args[0]):
            return run_time_lists.new_array(ev, held)
    result: Value = rule.static(ev, *args, **kwargs) if rule.static else NOT_HANDLED
    if result is not NOT_HANDLED:
        return result
    bound = rule.parameters.bind(args, kwargs) if rule.parameters else None
    if bound is not None and rule.primitive is not None and rule.parameters is not None:
        primitive = rule.primitive
        if not primitive.effect and not bound[1] and all(is_constant(x) and is_scalar(x) for x in bound[0]):
            is_computed = primitive.ufunc is not None or primitive.function in (int, float, bool)
            if is_computed and is_scalar(result := library.folded(primitive.function, bound[0], {})):
                return result
        given = operands.for_primitive(ev, primitive, rule.parameters.operands, bound[0])
        options = {name: operands.option(ev, value) for name, value in bound[1].items()}
        if primitive.function in _REDUCTIONS:
            options = {
                name: value for name, value in options.items() if value is not None and value is not False
            }
        result = ev.ir.operation(primitive, given, options)
        if (
            ev.world.jitted
            and primitive.function in overflow.GROWING
            and type(result) is Var
            and result.type == INT
        ):
            overflow.refuse_wrapping(ev, result)
        return None if type(result) is tuple and not result else result
    if rule.composite is not None:
        return _by_composite(ev, rule, args, kwargs)
    return NOT_HANDLED


def _may_be_an_index(heap: Heap, value: Value) -> bool:
    if type(value) is not Collection or value.cls is not tuple:
        return False
    heap.layout.used.add(slot := heap.slot(("items", value.family)))
    return not all(type(case) is Bare and is_inexact(case.type) for case in slot.form.cases)


def _by_composite(ev: Evaluator, rule: Rule, args: Args, kwargs: Keywords) -> Value:
    assumptions, effects = ev.ir.assumptions, ev.ir.effects
    if ev.env.frame.is_rule and assumptions.call:
        return composites.inline(ev, rule, args, kwargs)
    noted = LibraryCall(rule.function, tuple(map(_snapshot, (*args, *kwargs.values()))), list(kwargs))
    outer, assumptions.call = assumptions.call, noted
    try:
        result = composites.inline(ev, rule, args, kwargs)
    finally:
        assumptions.call = outer
    if ev.ir.effects > effects:
        noted.args = None
    if type(result) is Var and result not in variables(noted.args):
        assumptions.results[result] = noted
    return result


def _snapshot(value: Value) -> Operand:
    """The value with its lists as they are now, or something that no library function takes."""
    if is_list(value) and type(value) is Container and type(value.value) is tuple:
        return list(map(_snapshot, value.value))
    if type(value) is tuple:
        return tuple(map(_snapshot, value))
    return as_operand(value if type(value) is Var or is_constant(value) else Var(Opaque()))


def _ufunc_with_options(ev: Evaluator, ufunc: np.ufunc, args: Args, kwargs: dict[str, Value]) -> Value:
    if ufunc.nout != 1 or len(args) > ufunc.nin + 1 or not kwargs.keys() <= {"out", "where", "dtype"}:
        return NOT_HANDLED
    out = args[-1] if len(args) > ufunc.nin else kwargs.get("out")
    (out,) = ev.items(out) if is_sequence(out) else (out,)
    where, dtype, args = (
        kwargs.get("where", True),
        operands.constant(ev, kwargs.get("dtype")),
        args[: ufunc.nin],
    )
    if dtype is not None:
        if np.dtype(dtype).kind not in "fc":
            return NOT_HANDLED
        args = tuple([operands.array(ev, x) for x in args])
        given = [np.dtype(dtype_of(value_type(arg))) for arg in args]
        try:  # `dtype` is that of the output: `np.abs(z, dtype=float)` still takes a complex number.
            loop = ufunc.resolve_dtypes((*given, None), signature=(*[None] * ufunc.nin, np.dtype(dtype)))
        except TypeError:
            return NOT_HANDLED
        args = tuple([operators.cast(ev.ir, as_operand(arg), each) for arg, each in zip(args, loop)])
    if where is not True and out is None:
        raise NotStatic("`where=` without `out=` leaves elements unset")
    outer, ev.env.quiet = ev.env.quiet, ev.env.quiet or where is not True
    ev.env.at(ev.env.frame.node)
    result = ev.call(ufunc, args)
    ev.env.quiet = outer
    ev.env.at(ev.env.frame.node)
    if out is None:
        return result
    operators.overwrite(
        ev.ir,
        out,
        ...,
        as_operand(result if where is True else ev.call(np.where, (where, result, out))),
        as_operand(out),
    )
    return out
