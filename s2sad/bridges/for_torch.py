"""An operation as a node of PyTorch's autograd."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import torch

from s2sad.bridges.operation import Array, Bridged, Operation


def _array(tensor: Any) -> Array:
    return tensor.numpy(force=True)  # type: ignore[no-any-return]


def _is_inexact(tensor: Any) -> bool:
    return bool(tensor.is_floating_point() or tensor.is_complex())


@dataclasses.dataclass
class _Run:
    """One application of an operation."""

    operation: Operation
    varied: Sequence[int] = ()
    """The inputs whose gradients are expected."""
    pull: Any = None
    """From the forward sweep, which a first gradient then need not repeat."""
    shortcut: Any = None
    """From the inputs to the outputs, in the operation's place."""

    def __call__(self, *inputs: Array) -> list[Array]:
        if self.shortcut or not self.varied:
            return (self.shortcut or self.operation)(*inputs)
        outputs, self.pull = self.operation.recorded(inputs, self.varied)
        return outputs


def _apply(operation: Operation, tensors: Sequence[Any], shortcut: Any = None) -> Any:
    is_recorded = torch.is_grad_enabled() and operation.repeats is None
    varied = [k for k, tensor in enumerate(tensors) if is_recorded and tensor.requires_grad]
    return _Node.apply(_Run(operation, varied, shortcut=shortcut), *tensors)


class _Node(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(run: _Run, *tensors: Any) -> tuple[Any, ...]:
        device = tensors[0].device if tensors else None
        return tuple(torch.as_tensor(output, device=device) for output in run(*map(_array, tensors)))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        ctx.run, *tensors = inputs
        ctx.count = len(outputs)
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(*[output for output in outputs if not _is_inexact(output)])
        ctx.save_for_backward(*outputs, *tensors)
        ctx.save_for_forward(*outputs, *tensors)

    @staticmethod
    def backward(ctx: Any, *cotangents: Any) -> tuple[Any, ...]:
        """PyTorch's complex gradients are the conjugates of ours."""
        run, (outputs, inputs) = ctx.run, _saved(ctx)
        varied = [k for k, is_wanted in enumerate(ctx.needs_input_grad[1:]) if is_wanted]
        seeds = {k: seed.conj() for k, seed in enumerate(cotangents) if seed is not None}
        if not seeds:
            return (None,) * (1 + len(inputs))

        def shortcut(*arrays: Array) -> Any:
            return run.pull([*map(dict(zip(seeds, arrays[len(outputs) :])).get, range(len(outputs)))])

        known = shortcut if run.pull and varied == run.varied else None
        gradients = _apply(
            run.operation.pullback(varied, [*seeds]), [*outputs, *seeds.values(), *inputs], known
        )
        found = {k: gradient.conj() for k, gradient in zip(varied, gradients)}
        return None, *map(found.get, range(len(inputs)))

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Any) -> tuple[Any, ...]:
        outputs, inputs = _saved(ctx)
        seeds = {k: seed for k, seed in enumerate(tangents) if seed is not None and _is_inexact(inputs[k])}
        moving = [k for k, output in enumerate(outputs) if _is_inexact(output)]
        found = _apply(ctx.run.operation.pushforward([*seeds], moving), [*outputs, *seeds.values(), *inputs])
        return tuple(map(dict(zip(moving, found)).get, range(len(outputs))))

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], run: _Run, *tensors: Any) -> tuple[Any, int]:
        rows = [
            [x if axis is None else x.select(axis, k) for x, axis in zip(tensors, axes[1:])]
            for k in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*[_apply(run.operation, row, run.shortcut) for row in rows]))), 0


def _saved(ctx: Any) -> tuple[list[Any], Sequence[Any]]:
    saved = ctx.saved_tensors
    return [output.detach() for output in saved[: ctx.count]], saved[ctx.count :]


class TorchFunction(Bridged):
    def is_tensor(self, value: Any) -> bool:
        return isinstance(value, torch.Tensor)

    def as_array(self, tensor: Any) -> Array:
        return _array(tensor)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        if torch.compiler.is_compiling():  # `torch.compile` would trace s2sad itself.
            return torch.compiler.disable(self._call)(args, kwargs)
        return self._call(args, kwargs)

    def _call(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        operation, tensors = self.operation(args, kwargs)
        outputs = _apply(operation, tensors)
        assert operation.result is not None
        return operation.result.rebuild([output.clone() for output in outputs])  # The node keeps its own.
