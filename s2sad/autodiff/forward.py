"""Forward mode: beside each statement, the same statement on tangents.

    y = x * x   ->   d_y = 2 * x * d_x; y = x * x

A tangent has its primal's shape and dtype. One that is zero is absent, unless its array is written to.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from s2sad.analysis.activity import Activity
from s2sad.analysis.descriptions import describe
from s2sad.analysis.memory import Memory
from s2sad.autodiff.building import (
    RULE_MARKERS,
    DerivativeBuilder,
    derivative_of,
    inlining_if_need_be,
    refuse,
    scalar_zero,
    without_markers,
)
from s2sad.autodiff.checkpoint.requests import Requests, has_requests, with_regions_as_loops
from s2sad.autodiff.layouts import with_library_layouts
from s2sad.autodiff.preparation import define_arrays
from s2sad.autodiff.signatures import Signature, Signatures, analysed, is_active_call, signature_of
from s2sad.errors import NotStatic
from s2sad.ir.calls import Call, map_functions
from s2sad.ir.inlining import without_calls
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Var,
    as_var,
    blocks_of,
    inputs_of,
    type_of,
    variables,
)
from s2sad.ir.primitive import Elementwise, Linear, Sharing, Tangent
from s2sad.ir.rewrite import clone
from s2sad.ir.types import NUMERIC, Stack, is_inexact, is_mutable
from s2sad.optimize import optimize
from s2sad.rules.core.indexing import STORES, index_parts
from s2sad.rules.core.lists import fields_of
from s2sad.runtime import arrays, lists


class Forward(NamedTuple):
    """`function` maps `(*params, *tangents of active)` to `(*results, *tangents of outputs_active)`."""

    function: Function
    active: tuple[bool, ...]
    outputs_active: tuple[bool, ...]


def forward_mode(
    function: Function, varied: Sequence[bool], *, level: int = 0, exposed: bool = False
) -> Forward:
    """With `exposed`, the caller goes on to use the arrays that were written, so they need tangents too."""
    return inlining_if_need_be(lambda each: _forward_mode(each, varied, level, exposed), function)


def _forward_mode(function: Function, varied: Sequence[bool], level: int, exposed: bool) -> Forward:
    function = with_library_layouts(function)
    if has_requests(function) and level:
        function = with_regions_as_loops(without_calls(function, "checkpointing"))
    elif has_requests(function):
        function = map_functions(function, lambda each, _: _without_requests(each))
    function = optimize(function)
    Requests(function).mark_again()
    _prepare(function)
    memory = Memory(function)
    params = function.params
    written = [var for var in params if exposed and memory.is_written(var) and is_inexact(var.type)]
    inputs = [var for var, flag in zip(params, varied, strict=True) if flag or var in written]
    results = function.body.results
    activity = Activity(function, memory, inputs, [*results, *written], level)
    callees = _Callees(level)
    transform = _Forward(function, memory, activity, callees)
    tangents = [derivative_of(var) for var in inputs]
    outputs_active = tuple(map(activity.is_active, results))
    with transform.build.inside() as body:
        transform.start(params, dict(zip(inputs, tangents, strict=True)))
        transform.statements(function.body)
        wanted = [result for result, flag in zip(results, outputs_active, strict=True) if flag]
        body.results = [*results, *(transform.result(as_var(var), exposed) for var in wanted)]
    places = {params.index(var): len(params) + k for k, var in enumerate(inputs)}
    shared = [tuple(places[k] for k in group if k in places) for group in function.shared]
    derivative = Function(function.name, [*params, *tangents], body, (*function.shared, *shared))
    callees.finish()
    derivative = optimize(without_markers(derivative, level))
    return Forward(derivative, tuple(var in inputs for var in params), outputs_active)


def _prepare(function: Function) -> None:
    describe(function)
    define_arrays(function)


def _without_requests(function: Function) -> Function:
    """No reverse sweep is to come, so nothing will be stored."""
    Requests(function)
    return function


class _Callees:
    """For each signature, `(*params, *tangents of the active) -> (*results, *tangents of the active)`."""

    def __init__(self, level: int) -> None:
        self.level, self.signatures = level, Signatures(level, is_reverse=False)
        self._made: dict[Signature, Call] = {}
        self._pending: list[Signature] = []

    def derivative(self, signature: Signature) -> Call:
        if signature not in self._made:
            self._made[signature] = Call()
            self._pending.append(signature)
        return self._made[signature]

    def finish(self) -> None:
        for signature in self._pending:
            self._made[signature].define(self._transformed(signature))

    def _transformed(self, signature: Signature) -> Function:
        callee = clone(signature.target.callee)
        _prepare(callee)
        transform = _Forward(callee, *analysed(callee, signature, self.level), self)
        params, results = callee.params, callee.body.results
        given = {var: transform.like_tangent(var) for k, var in enumerate(params) if signature.is_active(k)}
        with transform.build.inside() as body:
            transform.start(params, given)
            transform.statements(callee.body)
            body.results = list(results)
            for k, result in enumerate(results, len(params)):
                if signature.is_active(k):
                    body.results.append(transform.handed_back(result, signature.is_written(k)))
        return Function(f"{callee.name}_jvp", [*params, *given.values()], body, callee.shared)


class _Forward:
    def __init__(self, function: Function, memory: Memory, activity: Activity, callees: _Callees) -> None:
        self.memory, self.activity, self.callees, self.level = memory, activity, callees, callees.level
        self.build = DerivativeBuilder(function, memory)
        self.tangents: dict[Var, Operand] = {}

    def start(self, params: list[Var], given: dict[Var, Var]) -> None:
        for var in params:
            if var in given:
                if not isinstance(var.type, Stack):
                    self.build.share_shape(given[var], var)
                self.tangents[var] = given[var]
            elif self.activity.has_shadow(var):
                if isinstance(var.type, Stack) or len(self._params_in_class(var, params)) > 1:
                    raise NotStatic("a derivative is written to memory that several arguments may share")
                self.tangents[var] = self.build.named(self.build.zero(var), var)

    def _params_in_class(self, var: Var, params: list[Var]) -> list[Var]:
        merged = self.memory.class_of(var).merged
        return [var] if merged else [other for other in params if self.memory.may_alias(var, other)]

    def result(self, var: Var, exposed: bool) -> Operand:
        tangent = self.dense(var)
        if isinstance(var.type, Stack) or (exposed and self.memory.class_of(var).given):
            return tangent
        return self.build.named(self.build.copied_if_array(tangent), var)

    def handed_back(self, result: Operand, is_shadow: bool) -> Operand:
        """The tangent of a callee's result. Unless it is the caller's shadow, it shares with nothing."""
        if is_shadow or not isinstance(result, Var) or isinstance(result.type, Stack):
            return self.dense(result)
        return self.build.named(self.result(result, exposed=False), Var(result.type, "value"))

    def tangent(self, operand: Operand) -> Operand:
        """None stands for zero."""
        return self.tangents.get(operand) if isinstance(operand, Var) else None

    def dense(self, operand: Operand, like: Var | None = None) -> Operand:
        """A tangent for each leaf of the operand, fit to flow into the tangent of `like`."""
        if operand is UNDEFINED:
            return UNDEFINED
        if isinstance(operand, (list, tuple)):
            return type(operand)(map(self.dense, operand))
        tangent = self.tangent(operand)
        if tangent is not None:
            return tangent
        if like is not None and not is_mutable(type_of(operand)):
            return scalar_zero(like.type)
        return self.build.zero(operand)

    def statements(self, block: Block) -> None:
        for statement in block.body:
            self.build.origin = statement.origin
            if not isinstance(statement, Op):
                self._control(statement)
            elif type(statement.primitive) is Call:
                self._call(statement)
            else:
                self._operation(statement)

    def like_tangent(self, var: Var) -> Var:
        """A new variable of the type that a tangent of this one has."""
        tangent = derivative_of(var)
        if isinstance(var.type, Stack):
            tangent.type = Stack(tuple(var.type.fields[k] for k in self.activity.active_fields(var)))
        return tangent

    def _new_tangent(self, var: Var) -> Var:
        self.tangents[var] = tangent = self.like_tangent(var)
        if not isinstance(var.type, Stack):
            self.build.share_shape(tangent, var)
        return tangent

    def _call(self, op: Op) -> None:
        build, activity = self.build, self.activity
        if not is_active_call(op, self.memory, activity):
            build.add(op)
            return
        signature = self.callees.signatures.serving(signature_of(op, self.memory, activity, None))
        params, results = signature.target.callee.params, dict(enumerate(op.outs, len(op.args)))
        outs = [out for k, out in results.items() if signature.is_active(k)]
        new = [out for k, out in results.items() if not signature.is_written(k)]
        op.args += tuple(self.dense(x, params[k]) for k, x in enumerate(op.args) if signature.is_active(k))
        op.outs += [self._new_tangent(x) if activity.is_active(x) else derivative_of(x) for x in outs]
        op.primitive = self.callees.derivative(signature)
        build.add(op)
        for out in filter(activity.has_shadow, outs):
            if isinstance(out.type, Stack):
                continue
            if out in new and self.memory.class_of(out).layout_matters:
                self.tangents[out] = build.emit(arrays.laid_out_like, self.tangents[out], out)
            self.memory.adopt(as_var(self.tangents[out]), out)

    def _control(self, statement: If | Loop) -> None:
        is_active, outs = self.activity.is_active, list(statement.outs)
        carried = list(statement.params) if isinstance(statement, Loop) else outs
        active = [k for k, var in enumerate(carried) if is_active(var)]
        if isinstance(statement, Loop):
            statement.inits += [self.dense(statement.inits[k], carried[k]) for k in active]
            statement.params += [self._new_tangent(carried[k]) for k in active]
        for block in blocks_of(statement):
            with self.build.inside() as body:
                self.statements(block)
                block.results += [self.dense(block.results[k], carried[k]) for k in active]
            block.body = body.body
        statement.outs += [self._new_tangent(outs[k]) for k in active]
        self.build.add(statement)

    def _operation(self, op: Op) -> None:
        build, activity = self.build, self.activity
        targets = [*op.outs, *variables(op.args[:1] if op.primitive.writes else ())]
        with build.inside() as derived:
            if activity.is_active(targets):
                self._differentiate(op)
        # With `d_y = 2 * y * d_y` first, `y = y * y` can overwrite `y` and needs no second name.
        outs = set(op.outs)
        comes_first = outs and all(outs.isdisjoint(inputs_of(each)) for each in derived.body)
        split = len(derived.body) if comes_first else 0
        build.block.body += derived.body[:split]
        build.add_primal(op, self.level)
        build.block.body += derived.body[split:]

    def _differentiate(self, op: Op) -> None:
        build = self.build
        if any(isinstance(var.type, Stack) for var in (*op.outs, *variables(op.args[:1]))):
            self._list_operation(op)
        elif op.primitive.writes:
            self._store(op)
        elif len(op.outs) == 1 and self.activity.has_shadow(op.out) and op.sharing is not Sharing.FRESH:
            self.tangents[op.out] = build.named(build.again(op, self.dense(op.args[0]), *op.args[1:]), op.out)
            build.memory.adopt(as_var(self.tangents[op.out]), op.out)
        else:
            found = self._formula(op) if any(var in self.tangents for var in variables(op.args)) else None
            tangents = found if isinstance(found, (tuple, list)) else [found] * len(op.outs)
            for out, tangent in zip(op.outs, tangents, strict=True):
                if self.activity.is_active(out):
                    self._define(out, tangent, op)

    def _define(self, out: Var, tangent: Operand, op: Op) -> None:
        build = self.build
        has_shadow = self.activity.has_shadow(out)
        if tangent is None:
            if not has_shadow:
                return
            tangent = build.zero(out)
        elif has_shadow and self.memory.class_of(out).layout_matters:
            tangent = build.emit(arrays.laid_out_like, build.as_dtype_of(tangent, out), out)
        else:
            tangent = build.broadcast_to(tangent, out)
            if has_shadow or any(map(self.activity.has_shadow, variables(op.args))):
                tangent = build.copied_if_array(tangent)
        if has_shadow:
            build.memory.adopt(as_var(tangent), out)
        if isinstance(tangent, Var) and is_mutable(out.type):
            build.shapes.equate(tangent, out)
        self.tangents[out] = build.named(tangent, out)

    def _formula(self, op: Op) -> Operand:
        build, derivative, args = self.build, op.primitive.derivative, op.args
        result = op.outs[0] if len(op.outs) == 1 else tuple(op.outs)
        varies = [any(var in self.tangents for var in variables(arg)) for arg in args]
        if op.function in RULE_MARKERS:
            return self._marker(op)
        if op.function is operator.getitem:
            whole = self.dense(args[0])
            if args[0].type == NUMERIC and all(part is None or part is ... for part in index_parts(args[1])):
                whole = build.compute(np.copy, whole)  # It may be a Python float, which has no `[()]`.
            return build.compute(operator.getitem, whole, args[1])
        total = None
        if isinstance(derivative, Elementwise):
            for partial, arg, flag in zip(derivative.partials, args, varies, strict=True):
                if flag and partial is not None:
                    slope = build.trace(partial, *args, result, **op.options)
                    total = build.plus(total, build.emit(operator.mul, slope, self.dense(arg)))
        elif isinstance(derivative, Linear):
            linear = [k for k, transpose in enumerate(derivative.transposes) if transpose is not None]
            moving = [k for k in linear if varies[k]]
            for group in [linear] * bool(moving) if derivative.jointly else [[k] for k in moving]:
                operands = [self._linear_operand(op, k) if k in group else x for k, x in enumerate(args)]
                total = build.plus(total, build.again(op, *operands))
        elif isinstance(derivative, Tangent):
            tangents = [self.dense(arg) if flag else None for arg, flag in zip(args, varies, strict=True)]
            total = build.trace(derivative.formula, tuple(tangents), result, *args, **op.options)
        return total

    def _linear_operand(self, op: Op, position: int) -> Operand:
        operand = op.args[position]
        if op.primitive.ufunc is not None and self.tangent(operand) is None:
            return 0.0  # It is broadcast anyway.
        return self.dense(operand)

    def _marker(self, op: Op) -> Operand:
        if op.options["level"] == self.level:
            return self.tangent(op.args[-1])
        tangent: Operand = self.build.again(op, *map(self.dense, op.args))
        return tangent

    def _store(self, op: Op) -> None:
        if op.function not in STORES:
            raise refuse(op, "writes to an array that carries a derivative")
        target, index, value = op.args
        if any(var in self.tangents for var in variables(value)):
            self.build.again(op, self.tangents[target], index, self.dense(value))
        elif op.function is operator.setitem:
            self.build.again(op, self.tangents[target], index, 0.0)

    def _list_operation(self, op: Op) -> None:
        """A list's tangent is a second list, of its active fields."""
        build, function = self.build, op.function
        items = op.out if function is lists.new_list else op.args[0]
        fields = self.activity.active_fields(items)
        if function is lists.new_list:
            types = tuple(fields_of(items)[k] for k in fields)
            self.tangents[items] = build.named(build.emit(function, fields=types), items)
        elif items not in self.tangents and function is lists.list_to_array:
            self._define(op.out, None, op)
        elif items not in self.tangents:
            for out in filter(self.activity.has_shadow, op.outs):
                raise refuse(op, f"gives {out.name or 'an array'} that is written to, from a constant list")
        elif function is lists.push:
            pushed = tuple(self.dense(op.args[1][k], Var(fields_of(items)[k])) for k in fields)
            build.again(op, self.tangents[items], pushed)
        elif function in (lists.add_to_item, lists.replace_item):
            value = self.dense(op.args[2], Var(fields_of(items)[0]))
            build.again(op, self.tangents[items], op.args[1], value)
        elif function in (lists.pop, lists.item, lists.copy_list, lists.list_to_array):
            found = build.again(op, self.tangents[items], *op.args[1:])
            outs = [op.outs[k] for k in fields] if function is lists.pop else op.outs
            for out, tangent in zip(outs, found if isinstance(found, tuple) else [found], strict=True):
                if function is lists.list_to_array:
                    self._define(out, tangent, op)
                    continue
                self.tangents[out] = build.named(tangent, out)
                if not isinstance(out.type, Stack):
                    build.shapes.equate(tangent, out)
                    build.memory.adopt(as_var(tangent), out)
        else:
            raise refuse(op, "is given a list that carries a derivative")
