"""s2sad's own functions, called in code that is being lowered.

The inner function is lowered by itself, transformed at the next level of nesting, and spliced in. The outer
transform then sees ordinary code. Whatever is unusual is declined, and left to the dispatcher.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from s2sad.api import functions, operators
from s2sad.api.budgets import within
from s2sad.api.compiling import Jitted, jit
from s2sad.api.decorator import Differentiable, differentiate
from s2sad.api.nesting import inner_jacobians
from s2sad.api.nesting.inner_call import InnerCall, checked_like, paired
from s2sad.autodiff.checkpoint.budget import over_budget
from s2sad.autodiff.reverse.transform import Halves, Seed
from s2sad.compiler.executable import is_repeatable
from s2sad.compiler.stages import forward_mode, reverse_halves, reverse_mode
from s2sad.errors import NotStatic
from s2sad.frontend.heap import flattening, operands
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import External, Partial, Value
from s2sad.frontend.values.predicates import class_of, numeric_type
from s2sad.ir.nodes import Operand, operations, type_of
from s2sad.ir.types import Scalar, is_inexact, kind_of, ndim_of
from s2sad.rules.define import composite
from s2sad.rules.registry import entry
from s2sad.runtime import arrays

MAX_JACOBIAN_LEAVES = 8


def _static(handler: Callable[..., Value]) -> Callable[..., Any]:
    """A function that exists only at compile time, for the definitions below to call."""

    def intrinsic(*args: Any) -> Any:
        raise NotImplementedError("the front end replaces it")

    entry(intrinsic).static = handler
    return intrinsic


def _handles(function: Any) -> Callable[[Callable[..., Value]], Callable[..., Value]]:
    def register(handler: Callable[..., Value]) -> Callable[..., Value]:
        entry(function).static = handler
        return handler

    return register


def _conjugated(ir: Emitter, value: Operand) -> Operand:
    return ir.emit(np.conjugate, value) if kind_of(type_of(value)) == "c" else value


def _zero(ir: Emitter, like: Operand) -> Operand:
    type_ = type_of(like)
    if isinstance(type_, Scalar):
        return type_.cls(0) if is_inexact(type_) else 0.0
    if ndim_of(type_) is None:
        raise NotStatic("the rank of a result is not known in advance")
    return ir.emit(np.zeros_like, like, **({} if is_inexact(type_) else {"dtype": np.dtype(float)}))


def _gradient(ev: Evaluator, f: Value, wrt: Value, has_aux: Value, args: Value, kwargs: Value) -> Value:
    """`(value, gradient)`"""
    inner = InnerCall(ev, f, operands.constant(ev, wrt), args, kwargs, "reverse")
    objective, results = inner.value, inner.function.body.results
    if operands.constant(ev, has_aux):
        objective = objective[0] if isinstance(objective, tuple) and len(objective) == 2 else None
    type_ = numeric_type(objective)
    if type_ is None or kind_of(type_) not in "iuf" or ndim_of(type_) != 0:
        raise NotStatic("a gradient is taken of something other than one real number")
    seeds = (Seed.ONE if is_inexact(type_) else None, *[None] * (len(results) - 1))
    made = inner.splice(reverse_mode(inner.function, inner.varied, seeds, level=inner.level))
    gradients = [_conjugated(ev.ir, x) for x in made[len(results) :]]
    return inner.rebuild(made[: len(results)]), inner.as_asked(gradients)


def _tangent(ev: Evaluator, f: Value, wrt: Value, tangents: Value, args: Value, kwargs: Value) -> Value:
    """`(value, tangent)`, from a tangent for each entry of `wrt`."""
    inner = InnerCall(ev, f, operands.constant(ev, wrt), args, kwargs, "forward")
    given = inner.matching(ev.items(tangents))
    seeds = [_zero(ev.ir, x) if t is None else t for x, t in zip(inner.inputs, given, strict=True)]
    forward = forward_mode(inner.function, inner.varied, level=inner.level)
    made = inner.splice(forward.function, *seeds)
    results, rest = made[: len(forward.outputs_active)], iter(made[len(forward.outputs_active) :])
    derivatives = [
        ev.ir.emit(arrays.snapshot, next(rest)) if active else _zero(ev.ir, result)
        for result, active in zip(results, forward.outputs_active, strict=True)
    ]
    return inner.rebuild(results), inner.rebuild(derivatives, tangent=True)


def _jacobian(ev: Evaluator, f: Value, wrt: Value, mode: Value, args: Value, kwargs: Value) -> Value:
    inner = InnerCall(ev, f, operands.constant(ev, wrt), args, kwargs, "forward")
    unsuitable = any(kind_of(type_of(x)) == "c" or ndim_of(type_of(x)) is None for x in inner.inputs)
    if unsuitable or not 0 < len(inner.inputs) <= MAX_JACOBIAN_LEAVES or not is_repeatable(inner.function):
        raise NotStatic("this Jacobian cannot be taken one direction at a time")
    if any(op.function is over_budget for op in operations(inner.function.body)):
        raise NotStatic("a budget of memory allows for one direction at a time")
    blocks = inner_jacobians.blocks(ev, inner, operands.constant(ev, mode))
    return inner.rebuild([inner.as_asked(row) for row in zip(*blocks, strict=True)], tangent=True)


_gradient_at, _tangent_at, _jacobian_at = _static(_gradient), _static(_tangent), _static(_jacobian)


@_handles(operators.jvp)
def _jvp(ev: Evaluator, f: Value, primals: Value, tangents: Value, *, backend: Value = "auto") -> Value:
    if not all(issubclass(class_of(x), (tuple, list)) for x in (primals, tangents)):
        raise NotStatic("jvp is not given tuples")
    args, given = tuple(ev.items(primals)), ev.items(tangents)
    if len(args) != len(given):
        raise NotStatic("jvp is given more or fewer tangents than primals")
    keys = tuple(k for k, tangent in enumerate(given) if tangent is not None)
    return _tangent(ev, f, keys, tuple(given[k] for k in keys), args, None)


@dataclasses.dataclass(frozen=True)
class _Recorded:
    """What a pullback needs, apart from the variables that hold what was saved."""

    inner: InnerCall
    halves: Halves
    count: int


@_handles(operators.vjp)
def _vjp(
    ev: Evaluator, f: Value, *primals: Value, wrt: Value = None, backend: Value = "auto", memory: Any = None
) -> Value:
    keys = operands.constant(ev, wrt)
    if keys is None:
        keys = tuple(
            k
            for k, x in enumerate(primals)
            if any(is_inexact(type_of(y)) for y in flattening.flatten(ev, x)[0])
        )
    inner = InnerCall(ev, ev.call(within, (f, memory)), keys, primals, None, "reverse")
    halves = reverse_halves(inner.function, inner.varied, level=inner.level)
    if halves.active != inner.varied or not all(isinstance(key, int) for key in inner.keys):
        raise NotStatic("the pullback needs more than its primals")
    inputs = [
        ev.ir.emit(arrays.snapshot, x) if ndim_of(type_of(x)) else x for x in inner.inputs + inner.captured
    ]
    made, count = ev.ir.splice(halves.forward, inputs), len(halves.outputs_active)
    results = tuple(ev.ir.emit(arrays.snapshot, x) for x in made[:count])
    recorded = cast(Value, _Recorded(inner, halves, len(primals)))  # It passes as a constant does.
    pullback = Partial(_pull_back, (recorded, results, tuple(made[count:])))
    return inner.rebuild(results), pullback


def _pull(
    ev: Evaluator,
    recorded: _Recorded,
    results: tuple[Operand, ...],
    saved: tuple[Operand, ...],
    cotangent: Value,
) -> Value:
    inner, halves = recorded.inner, recorded.halves
    pairs = zip(results, paired(ev, inner.rebuild(results), cotangent), halves.outputs_active, strict=True)
    seeds = [
        _zero(ev.ir, result) if given is None else _conjugated(ev.ir, checked_like(ev, given, result))
        for result, given, active in pairs
        if active
    ]
    shadows = [None if isinstance(type_of(x), Scalar) else _zero(ev.ir, x) for x in inner.inputs]
    scalars = iter(ev.ir.splice(halves.backward, [*saved, *seeds, *(x for x in shadows if x is not None)]))
    gradients = [_conjugated(ev.ir, next(scalars) if shadow is None else shadow) for shadow in shadows]
    found = dict(zip(inner.keys, inner.trees(gradients), strict=True))
    return tuple(found.get(k) for k in range(recorded.count))


_pull_back = _static(_pull)


def _arranged(value_and_gradient: Any, has_aux: bool, with_value: bool) -> Any:
    value, gradient = value_and_gradient
    if with_value:
        return value, gradient
    return (gradient, value[1]) if has_aux else gradient


@composite(functions.Gradient.__call__)
def _call_gradient(self: Any, /, *args: Any, **kwargs: Any) -> Any:
    both = _gradient_at(self.function, _wrt_of(self), self.has_aux, args, kwargs)
    return _arranged(both, self.has_aux, self.with_value)


@composite(functions.Jacobian.__call__)
def _call_jacobian(self: Any, /, *args: Any, **kwargs: Any) -> Any:
    _require_dense(self.sparse)
    return _jacobian_at(self.function, _wrt_of(self), self.mode, args, kwargs)


@composite(functions.Hessian.__call__)
def _call_hessian(self: Any, /, *args: Any, **kwargs: Any) -> Any:
    return self.jacobian(*args, **kwargs)


@composite(functions.HessianVectorProduct.__call__)
def _call_hvp(self: Any, x: Any, v: Any, /, *rest: Any, **kwargs: Any) -> Any:
    return _tangent_at(self.gradient, (0,), (v,), (x, *rest), kwargs)[1]


@_handles(Jitted.__call__)
@_handles(Differentiable.__call__)
def _call_plainly(ev: Evaluator, self: Value, /, *args: Value, **kwargs: Value) -> Value:
    return ev.call(attributes.get(ev, self, "function"), args, kwargs)


@_static
def _wrt_of(ev: Evaluator, derivative: External) -> Value:
    """Reading it as an attribute would make a position one of the generated function's parameters."""
    ev.world.guards.require(f"{derivative.text}.wrt == {derivative.value.wrt!r}")
    wrt: Value = derivative.value.wrt
    return wrt


@_static
def _require_dense(ev: Evaluator, sparsity: Value) -> None:
    if sparsity is not None:
        raise NotStatic("a sparse Jacobian is taken")


@composite(functions.grad)
def _grad(
    f: Any,
    wrt: Any = 0,
    *,
    has_aux: bool = False,
    mode: str = "auto",
    backend: str = "auto",
    memory: Any = None,
) -> Any:
    return lambda *args, **kwargs: _arranged(
        _gradient_at(within(f, memory), wrt, has_aux, args, kwargs), has_aux, False
    )


@composite(functions.value_and_grad)
def _value_and_grad(
    f: Any,
    wrt: Any = 0,
    *,
    has_aux: bool = False,
    mode: str = "auto",
    backend: str = "auto",
    memory: Any = None,
) -> Any:
    return lambda *args, **kwargs: _gradient_at(within(f, memory), wrt, has_aux, args, kwargs)


@composite(functions.jacobian)
def _make_jacobian(
    f: Any,
    wrt: Any = 0,
    *,
    mode: str = "auto",
    sparsity: Any = None,
    backend: str = "auto",
    memory: Any = None,
) -> Any:
    _require_dense(sparsity)
    return lambda *args, **kwargs: _jacobian_at(within(f, memory), wrt, mode, args, kwargs)


@composite(functions.hessian)
def _hessian(f: Any, wrt: Any = 0, *, sparsity: Any = None, backend: str = "auto", memory: Any = None) -> Any:
    return _make_jacobian(_grad(within(f, memory, 2), wrt), wrt, mode="forward", sparsity=sparsity)


@composite(functions.hvp)
def _hvp(f: Any, *, backend: str = "auto", memory: Any = None) -> Any:
    return lambda x, v, *rest, **kwargs: _tangent_at(
        _grad(within(f, memory, 2)), (0,), (v,), (x, *rest), kwargs
    )[1]


@composite(jit)
def _jit(f: Any = None, *, backend: str = "auto") -> Any:
    return (lambda f: f) if f is None else f


@_handles(differentiate)
@_handles(operators.Pullback.__call__)
def _left_to_the_dispatcher(ev: Evaluator, /, *args: Value, **options: Value) -> Value:
    raise NotStatic("a function is decorated, or an earlier pullback is called, within a derivative")
