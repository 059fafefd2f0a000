"""s2sad's own functions, called in dispatched code: a new session runs under the present one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.api import functions, operators
from s2sad.api.arguments import is_one_number, locate, unit_cotangent
from s2sad.api.budgets import within
from s2sad.api.decorator import Differentiable, differentiate
from s2sad.api.functions import Gradient, Hessian, HessianVectorProduct, Jacobian
from s2sad.compiler.trees import flatten
from s2sad.errors import UnsupportedError
from s2sad.rules.registry import entry

_INNER = "python"
"""The back end of an inner session. The outer one runs its code, and compiles the whole."""


def _call_wrapper(session: Any, wrapper: Any, /, *args: Any, **kwargs: Any) -> Any:
    if isinstance(wrapper, Differentiable):
        return session.call(wrapper.function, *args, **kwargs)
    if isinstance(wrapper, Hessian):
        return _call_wrapper(session, wrapper.jacobian, *args, **kwargs)
    if not session.active_in((wrapper.function, args, kwargs)):
        return session.outer.call(wrapper, *args, **kwargs)
    from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp

    if isinstance(wrapper, HessianVectorProduct):
        x, v, *rest = args
        return dispatched_jvp(wrapper.gradient, (x, *rest), kwargs, {0: v}, _INNER, session)[1]
    keys, defaults = locate(wrapper.function, wrapper.wrt, len(args), kwargs)
    if isinstance(wrapper, Jacobian) and wrapper.sparse is not None:
        session.refuse(
            UnsupportedError, "A sparse Jacobian cannot be differentiated.", "Leave out sparsity here."
        )
    value, pullback = dispatched_vjp(wrapper.function, args, {**kwargs, **defaults}, keys, _INNER, session)
    if isinstance(wrapper, Gradient) and wrapper.is_of_hessian and not is_one_number(value):
        wrapper.met_several = True
    elif isinstance(wrapper, Gradient):
        seed = unit_cotangent(wrapper.function, value, wrapper.has_aux)
        return wrapper.arranged(value, pullback.within(session, (seed, None) if wrapper.has_aux else seed))
    return _jacobian(session, value, pullback, isinstance(wrapper.wrt, tuple))


def _jacobian(session: Any, value: Any, pullback: Any, several: bool) -> Any:
    """Row by row, in steps that the session can follow."""
    outputs, structure = flatten(value, promote=True)
    if any(map(np.iscomplexobj, outputs)):
        why = "The Jacobian of a complex result cannot be differentiated."
        session.refuse(UnsupportedError, why, "Return the real and imaginary parts separately.")

    def row(position: int, cotangent: Any) -> Any:
        seeds = [cotangent if k == position else None for k in range(len(outputs))]
        gradients = pullback.within(session, structure.gradient(seeds))
        return gradients if several else gradients[0]

    blocks = []
    for position, output in enumerate(outputs):
        if np.ndim(output) == 0:
            blocks.append(row(position, 1.0))
            continue
        units = (np.eye(1, output.size, k).reshape(output.shape) for k in range(max(output.size, 1)))
        rows = [flatten(row(position, unit)) for unit in units]
        leaves = zip(*(leaves for leaves, _ in rows), strict=True)
        blocks.append(rows[0][1].gradient([_stacked(session, x, output.shape) for x in leaves]))
    return structure.gradient(blocks)


def _stacked(session: Any, rows: Sequence[Any], shape: tuple[int, ...]) -> Any:
    shape += np.shape(rows[0])
    return (
        np.zeros(shape) if 0 in shape else session.call(np.reshape, session.call(np.array, list(rows)), shape)
    )


def _jvp(
    session: Any, f: Any, primals: Sequence[Any], tangents: Sequence[Any], *, backend: str = "auto"
) -> Any:
    from s2sad.api.dispatched import dispatched_jvp

    operators.tangent_keys(primals, tangents)
    return dispatched_jvp(f, primals, {}, tangents, _INNER, session)


def _vjp(
    session: Any, f: Any, *primals: Any, wrt: Any = None, backend: str = "auto", memory: Any = None
) -> Any:
    from s2sad.api.dispatched import dispatched_vjp

    keys = operators.cotangent_keys(f, primals, wrt)
    value, pull = dispatched_vjp(within(f, memory), primals, {}, keys, _INNER, session)

    return value, operators.Pullback(pull, keys, len(primals))


def _plainly(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda session, *args, **kwargs: function(*args, **kwargs)


for _class in (Differentiable, Gradient, Jacobian, Hessian, HessianVectorProduct):
    entry(_class.__call__).dynamic = _call_wrapper
entry(operators.jvp).dynamic = _jvp
entry(operators.vjp).dynamic = _vjp
entry(Differentiable.jvp).dynamic = lambda session, self, *args, **kwargs: _jvp(
    session, self.function, *args, **kwargs
)
entry(Differentiable.vjp).dynamic = lambda session, self, *primals: _vjp(
    session, self.function, *primals, wrt=self.options["wrt"], memory=self.memory
)
for _maker in (
    functions.grad,
    functions.value_and_grad,
    functions.jacobian,
    functions.hessian,
    functions.hvp,
    differentiate,
):
    entry(_maker).dynamic = _plainly(_maker)
