"""What the bridges share: a call as an operation on arrays, whose derivatives are operations too."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import name_of
from s2sad.api.compiling import jit
from s2sad.api.functions import Wrapper, grad, value_and_grad
from s2sad.api.operators import jvp, vjp
from s2sad.compiler.containers import container_like, contents_of
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe
from s2sad.errors import ArgumentError, UnsupportedError
from s2sad.syntax.signatures import signature_of

Array = np.ndarray[Any, Any]
_HOLE = object()


def taken_apart(tree: Any, is_leaf: Callable[[Any], bool]) -> tuple[list[Any], Structure]:
    """The leaves of a tree, and a structure that holds none of them."""
    leaves: list[Any] = []
    closed: set[int] = set()  # The containers that are being visited, or that hold no leaf.

    def visit(value: Any) -> Node:
        if is_leaf(value):
            leaves.append(value)
            return len(leaves) - 1
        if id(value) in closed or callable(value) or (contents := contents_of(value)) is None:
            return Fixed(value)
        step, keys, parts = contents
        closed.add(id(value))
        children = [visit(part) for part in parts]  # noqa: F821
        if all(isinstance(child, Fixed) for child in children):
            return Fixed(value)
        closed.remove(id(value))
        return Branch(container_like(value, step, keys, [None] * len(keys)), step, keys, children)

    root = visit(tree)
    del visit  # It refers to itself, so the leaves would stay until a garbage collection.
    return leaves, Structure(root, [None] * len(leaves), False)


def is_numeric(value: Any) -> bool:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.dtype.kind in "biufc"
    return isinstance(value, (int, float, complex))


def _marked(structure: Structure, places: Collection[int]) -> Any:
    """The tree with a hole for each of these leaves, and None for each part that has none."""
    holes = [_HOLE if k in places else None for k in range(len(structure.leaves))]
    return _structure(structure.gradient(holes)).gradient([_HOLE] * len(places))


def _structure(tree: Any) -> Structure:
    return taken_apart(tree, lambda value: value is _HOLE)[1]


@dataclasses.dataclass(eq=False)
class Operation:
    """`function`, with its inputs put into `arguments`, and its outputs taken out of `result`."""

    function: Callable[..., Any]
    options: dict[str, Any]
    """For `vjp`."""
    arguments: Structure
    result: Structure | None = None
    """If it is not given, the first run finds it."""
    repeats: Operation | None = None
    """The operation that this one differentiates, and so runs again."""
    compiled: Callable[..., Any] | None = None
    """A quicker way to the function's value."""

    def __call__(self, *inputs: Any) -> list[Array]:
        arguments = self.filled(inputs)
        value = (self.compiled or self.function)(*arguments)
        if self.repeats is not None:
            own = inputs[-len(self.repeats.arguments.leaves) :]
            self.repeats.require_same(value[0], arguments[0], own)
        return self._outputs(value)

    def recorded(self, inputs: Sequence[Any], varied: Sequence[int]) -> tuple[list[Array], Any]:
        """The outputs, and what takes a cotangent (or None) for each to the varied inputs' gradients."""
        value, pull = vjp(self.function, *self.filled(inputs), wrt=self.wrt(varied), **self.options)

        def pull_arrays(cotangents: Sequence[Any]) -> list[Array]:
            assert self.result is not None
            gradients = self.arguments.parts(pull(self.result.gradient(cotangents)), "The gradient")
            return [np.array(gradients[k]) for k in varied]

        return self._outputs(value), pull_arrays

    def pullback(self, varied: Sequence[int], seeded: Sequence[int]) -> Operation:
        """(*outputs, *cotangents of the seeded outputs, *inputs) -> gradients of the varied inputs"""
        assert self.result is not None
        function = functools.partial(_pulled, self.function, self.wrt(varied), self.options)
        return self._derived(function, (self.result, seeded), (self.arguments, varied))

    def pushforward(self, varied: Sequence[int], moving: Sequence[int]) -> Operation:
        """(*outputs, *tangents of the varied inputs, *inputs) -> tangents of the moving outputs"""
        assert self.result is not None
        function = functools.partial(_pushed, self.function, self.options.get("backend", "auto"))
        return self._derived(function, (self.arguments, varied), (self.result, moving))

    def with_gradient(self, varied: Sequence[int]) -> Operation:
        """For a result that is one real number: (*inputs) -> (the number, *gradients of the varied inputs)"""
        wrt, gradients = self.wrt(varied), _marked(self.arguments, varied)
        function = value_and_grad(self.function, wrt, **self.options)
        result = _structure((_HOLE, [gradients[k] for k in wrt]))
        return Operation(function, self.options, self.arguments, result)

    def _derived(self, function: Any, *sides: tuple[Structure, Sequence[int]]) -> Operation:
        assert self.result is not None
        seeds, found = (_marked(*side) for side in sides)
        given = self.arguments.rebuild([_HOLE] * len(self.arguments.leaves))
        arguments = _structure(((_HOLE,) * len(self.result.leaves), seeds, *given))
        return Operation(function, self.options, arguments, _structure((None, found)), self)

    def wrt(self, varied: Sequence[int]) -> tuple[int, ...]:
        """The positions of the arguments that hold these inputs."""
        return tuple(k for k, part in enumerate(_marked(self.arguments, varied) or ()) if part is not None)

    def filled(self, inputs: Sequence[Any]) -> Any:
        """They are copies, since the function may write to them. An array of no axes becomes a number."""
        return self.arguments.rebuild([np.array(x) if np.ndim(x) else np.asarray(x)[()] for x in inputs])

    def _outputs(self, value: Any) -> list[Array]:
        if self.result is None:
            self.result = taken_apart(value, is_numeric)[1]
        outputs = self.result.parts(value, f"The result of {name_of(self.function)}()")
        if not outputs or not all(map(is_numeric, outputs)):
            raise ArgumentError(
                f"{name_of(self.function)}() returned {describe(value)}, in the place of numbers or arrays.",
                "It must compute with NumPy alone, so pass it each tensor as an argument. "
                "For to_jax and to_pytensor, give an example of the result as `result`.",
            )
        return [np.array(output) for output in outputs]

    def require_same(self, value: Any, earlier: Sequence[Any], inputs: Sequence[Any]) -> None:
        """The derivative of a second run says nothing of the first, if each draws other numbers."""
        for position, (new, old) in enumerate(zip(self._outputs(value), earlier, strict=True)):
            slack = np.finfo(np.result_type(old, 1.0)).eps ** 0.5
            size = np.max(np.abs(old), where=np.isfinite(old), initial=0)
            if np.allclose(new, old, 0, slack * size, equal_nan=True):
                continue
            # A result that cancels to nothing may be rounded otherwise by another back end.
            if not (np.allclose(new, old, 0, slack) and np.array_equal(self(*inputs)[position], old)):
                raise UnsupportedError(
                    f"{name_of(self.function)}() gave another result when it was run again for its "
                    "derivative.",
                    "Make it depend on its arguments alone: pass it a seed, or the random numbers.",
                )


def _pulled(f: Any, wrt: Any, options: Any, earlier: Any, cotangent: Any, *args: Any) -> Any:
    value, pull = vjp(f, *args, wrt=wrt, **options)
    return value, pull(cotangent)


def _pushed(f: Any, backend: str, earlier: Any, tangents: Any, *args: Any) -> Any:
    return jvp(f, args, tangents, backend=backend)


def like_examples(outputs: Sequence[Array], examples: Sequence[Any]) -> list[Array]:
    """For a library that has been told each output's `shape` and `dtype`. A size of None is any size."""
    for output, example in zip(outputs, examples, strict=True):
        sizes = zip(example.shape, output.shape)
        fits = output.ndim == len(example.shape) and all(told in (None, size) for told, size in sizes)
        if not fits or not np.can_cast(output.dtype, example.dtype, "same_kind"):
            raise ArgumentError(
                f"The function returned {describe(output)}, "
                f"where {example.dtype} with shape {example.shape} was expected.",
                "Give an example of the result as `result`. The default is one number.",
            )
    return [output.astype(example.dtype, copy=False) for output, example in zip(outputs, examples)]


class Bridged(Wrapper):
    """A function of another library's tensors. They may be in containers; all else is a constant."""

    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, **options)
        chosen = function.options if function is not self.function else {}  # Those of its decorator.
        self._vjp_options = {name: chosen[name] for name in ("backend", "memory") if chosen.get(name)}
        self._jitted: Any = jit(self.function, backend=chosen.get("backend", "auto"))

    def is_tensor(self, value: Any) -> bool:
        raise NotImplementedError

    def as_array(self, tensor: Any) -> Array:
        return np.asarray(tensor)

    def operation(self, args: Sequence[Any], kwargs: dict[str, Any]) -> tuple[Operation, list[Any]]:
        """The call as an operation, and its tensors."""
        if kwargs:
            bound = signature_of(self.function).bind(*args, **kwargs)
            bound.apply_defaults()
            args, kwargs = bound.args, bound.kwargs
        function, run = self.function, self._jitted
        if kwargs:
            if taken_apart(kwargs, self.is_tensor)[0]:
                raise ArgumentError(f"{name_of(function)}() cannot take a tensor as a keyword-only argument.")
            function, run = functools.partial(function, **kwargs), functools.partial(run, **kwargs)
        tensors, arguments = taken_apart(tuple(args), self.is_tensor)
        return Operation(function, self._vjp_options, arguments, compiled=run), tensors

    def source(self, *args: Any, **kwargs: Any) -> str:
        """Of the gradient by the floating-point tensors; if there are none, by the first argument."""
        if not (args or kwargs):
            return grad(self.function, mode="reverse").source()
        operation, tensors = self.operation(args, kwargs)
        arrays = list(map(self.as_array, tensors))
        wrt = operation.wrt([k for k, array in enumerate(arrays) if array.dtype.kind in "fc"]) or 0
        gradient = grad(operation.function, wrt, mode="reverse", **self._vjp_options)
        return gradient.source(*operation.filled(arrays))

    def __repr__(self) -> str:
        return f"<bridged function {name_of(self.function)}>"
