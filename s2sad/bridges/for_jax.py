"""An operation as a callback of JAX's, with custom derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from s2sad.bridges.operation import Bridged, Operation, is_numeric, like_examples, taken_apart


def _is_inexact(array: Any) -> bool:
    """Within a custom derivative it may be a Python number, as in `jax.grad(f)(0.5)`."""
    return bool(jnp.issubdtype(jnp.result_type(array), jnp.inexact))


def _spec(array: Any) -> Any:
    return jax.ShapeDtypeStruct(np.shape(array), jnp.result_type(array))


def _number_spec(number: Any, widths: Sequence[Any]) -> Any:
    """A Python float has no width of its own, and takes that of the inputs."""
    return jax.ShapeDtypeStruct((), jnp.result_type(number, *(() if isinstance(number, int) else widths)))


def _called(operation: Operation, specs: list[Any], inputs: Sequence[Any]) -> list[Any]:
    def run(*arrays: Any) -> Any:
        return like_examples(operation(*map(np.asarray, arrays)), specs)

    if any(isinstance(x, jax.core.Tracer) for x in inputs):
        return list(jax.pure_callback(run, specs, *inputs, vmap_method="sequential"))
    return list(map(jnp.asarray, run(*map(jnp.asarray, inputs))))  # Uncompiled, an exception keeps its type.


def _reversible(operation: Operation, specs: list[Any], inputs: Sequence[Any]) -> Any:
    """The outputs, for reverse mode of any order."""

    def forward(*primals: Any) -> Any:
        values = [jnp.asarray(primal.value) for primal in primals]
        outputs = _reversible(operation, specs, values)
        varied = {k: None for k, primal in enumerate(primals) if primal.perturbed and _is_inexact(values[k])}
        return outputs, (jax.lax.stop_gradient(outputs), values, varied)  # A dict's keys are not traced.

    def backward(saved: Any, cotangents: Sequence[Any]) -> tuple[Any, ...]:
        outputs, values, varied = saved
        seeds = {k: x for k, x in enumerate(cotangents) if type(x) is not SymbolicZero and _is_inexact(x)}
        if not (seeds and varied):
            return (None,) * len(values)
        pullback, given = operation.pullback([*varied], [*seeds]), [*outputs, *seeds.values(), *values]
        gradients = _reversible(pullback, [_spec(values[k]) for k in varied], given)
        return tuple(map(dict(zip(varied, gradients)).get, range(len(values))))

    function = jax.custom_vjp(lambda *values: _called(operation, specs, values))
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function(*inputs)


def _one_number(operation: Operation, spec: Any, inputs: Sequence[Any]) -> Any:
    """One run gives the number and its gradient, which serves forward mode too."""

    def pushed(values: Sequence[Any], tangents: Sequence[Any]) -> Any:
        varied = [k for k, x in enumerate(tangents) if type(x) is not SymbolicZero and _is_inexact(x)]
        if not varied:
            return function(*values), jnp.zeros((), spec.dtype)
        specs = [spec, *[_spec(values[k]) for k in varied]]
        value, *gradients = _reversible(operation.with_gradient(varied), specs, values)
        terms = [jnp.sum(gradient * tangents[k]).real for k, gradient in zip(varied, gradients)]
        return value, jnp.asarray(sum(terms), spec.dtype)

    function = jax.custom_jvp(lambda *values: _called(operation, [spec], values)[0])
    function.defjvp(pushed, symbolic_zeros=True)
    return function(*inputs)


class JaxFunction(Bridged):
    def is_tensor(self, value: Any) -> bool:
        return isinstance(value, jax.Array)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        operation, inputs = self.operation(args, kwargs)
        example = 0.0 if self.options["result"] is None else self.options["result"]
        examples, operation.result = taken_apart(example, lambda x: is_numeric(x) or hasattr(x, "dtype"))
        widths = [jnp.finfo(x.dtype).dtype for x in inputs if _is_inexact(x)]
        specs = [_spec(x) if hasattr(x, "dtype") else _number_spec(x, widths) for x in examples]
        if operation.result.root == 0 and not specs[0].shape and jnp.issubdtype(specs[0].dtype, jnp.floating):
            return _one_number(operation, specs[0], inputs)
        return operation.result.rebuild(_reversible(operation, specs, inputs))
