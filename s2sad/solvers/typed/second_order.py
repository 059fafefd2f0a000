"""Forward over reverse mode through a solver, as in a Hessian.

The gradient's tangent is the gradient of the solution's tangent, which solves a problem of the same kind:
that of the function's own tangent. So the first-order machinery serves again, on other kernels.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from s2sad.autodiff.building import RULE_MARKERS
from s2sad.autodiff.kinks import has_kink, with_kinks_watched
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Function as CoreFunction
from s2sad.ir.nodes import Role, Var, operations
from s2sad.ir.primitive import Tangent
from s2sad.ir.rewrite import replace_uses
from s2sad.rules.define import primitive
from s2sad.rules.registry import Function
from s2sad.rules.symbolic import Builder, apply
from s2sad.rules.variants import variant
from s2sad.solvers.typed.kernels import TANGENT, WITH_TIME, Kernels
from s2sad.solvers.typed.operation import Change, Derivative, Solve, differentiated_once, pull


class Curvature:
    """Of a gradient by the `inner` derivative's operands, as the `outer` one's move."""

    def __init__(self, inner: Derivative, outer: Derivative) -> None:
        site, own = inner.site, outer.kernels
        self.__name__, self.inner, self.outer = f"{site.name}_curvature", inner, outer
        if not own.is_readable or any(op.function in RULE_MARKERS for op in operations(own.function.body)):
            raise NotStatic(f"the function given to {site.name} has a solver or a rule in it", site.lines)
        if site.kind.is_marched and any((*inner.wanted[1:], *outer.wanted[1:])):
            raise NotStatic(f"the times of {site.name} vary, in a second derivative", site.lines)
        function = own.derived(with_kinks_watched(own.function, own.mask(TANGENT)), TANGENT)
        if site.kind.is_marched:
            _join_states(function, 2 + site.input_count)
        else:
            del function.body.results[0]
        self.kernels = Kernels(function, inner.kernels.varied)
        # A kink in the function is a jump in its tangent. That of a maximum tests for equality.
        ops = *operations(own.function.body), *operations(function.body)
        self.kernels.may_jump |= any(has_kink(op) or op.primitive.ufunc is np.equal for op in ops)
        if not site.kind.is_marched and any(outer.wanted):
            inner.kernels[WITH_TIME]  # Now, while it can be declined.


def _join_states(function: CoreFunction, place: int) -> None:
    """Make one vector of the state and its tangent, which is at this place; and one of the two results."""
    state, tangent, builder = function.params[1], function.params.pop(place), Builder(Role.RULE)
    function.params[1] = both = Var(state.type, "both")
    count = builder.emit(operator.floordiv, builder.emit(len, both), 2)
    halves = [builder.emit(operator.getitem, both, part) for part in (slice(count), slice(count, None))]
    replace_uses(function.body, {old: builder.emit(np.copy, x) for old, x in zip((state, tangent), halves)})
    function.body.body[:0] = builder.block.body
    with builder.inside(function.body):
        function.body.results = [builder.emit(np.ravel, builder.emit(np.array, function.body.results))]


def nested_pull(record: Any, cotangent: Any, operands: Any, derivative: Derivative) -> Any:
    """Within a formula. Each operand stands alone, so that an enclosing derivative can tell which move."""
    return tuple(apply(_taking(len(operands)), record, cotangent, *operands, derivative=derivative))


def pull_from(record: Solve, cotangent: Any, *operands: Any, derivative: Derivative) -> Any:
    return pull(record, operands, cotangent, derivative=derivative)


@functools.cache
def _taking(count: int) -> Function:
    names = " ".join(f"x{k}" for k in range(count))
    return variant(
        pull_from,
        f"record cotangent {names} | derivative",
        Tangent(_tangent),
        infer=lambda *operands, derivative: derivative.types,
    )


def _tangent(tangents: Any, _: Any, record: Any, cotangent: Any, *operands: Any, derivative: Any) -> Any:
    made, inputs = derivative.site.derivative(tangents[2:]), operands[: derivative.site.input_count]
    if made is None:
        return (
            None if tangents[1] is None else apply(pull, record, inputs, tangents[1], derivative=derivative)
        )
    curvature = Curvature(derivative, made[0])
    return apply(pull_change, record, inputs, cotangent, tangents[1], made[1], curvature=curvature)


@np.errstate(all="ignore")
def pull_change(
    record: Solve, inputs: Any, cotangent: Any, d_cotangent: Any, tangents: Any, *, curvature: Curvature
) -> Any:
    inner, outer = curvature.inner, curvature.outer
    functions = inner.function(record, inputs), inner.wanted, outer.function(record, inputs)
    change = Change(*functions, *outer.parted(tangents), curvature.kernels)
    d_cotangent = np.zeros_like(cotangent)[()] if d_cotangent is None else d_cotangent
    return inner.joined(*record.pull_change(change, cotangent, d_cotangent))


primitive(
    pull_change,
    "record inputs cotangent d_cotangent tangents | curvature",
    None,
    infer=lambda *operands, curvature: curvature.inner.types,
)
differentiated_once(pull_from, pull_change)
