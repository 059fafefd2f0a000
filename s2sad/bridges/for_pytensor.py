"""An operation as a node of a PyTensor graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from s2sad.api.arguments import name_of
from s2sad.bridges.operation import Bridged, Operation, is_numeric, like_examples, taken_apart


def _kind(variable: Any) -> str:
    return str(np.dtype(variable.type.dtype).kind)


class _Node(Op):  # type: ignore[misc]
    """No derivative passes through the first `earlier` inputs, which are outputs of an earlier run."""

    def __init__(self, operation: Operation, types: Sequence[Any], earlier: int = 0) -> None:
        self.operation, self.types, self.earlier = operation, types, earlier

    def __str__(self) -> str:
        return f"s2sad{{{'pullback' if self.earlier else name_of(self.operation.function)}}}"

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [*map(pt.as_tensor_variable, inputs)], [type_() for type_ in self.types])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        for cell, output in zip(storage, like_examples(self.operation(*inputs), self.types)):
            cell[0] = output

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k >= self.earlier and _kind(x) in "fc"] * len(self.types) for k, x in enumerate(node.inputs)]

    def L_op(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if "c" in map(_kind, [*inputs, *outputs]):
            return [grad_not_implemented(self, k, x, "Complex numbers") for k, x in enumerate(inputs)]
        varied = [k for k, x in enumerate(inputs) if k >= self.earlier and _kind(x) == "f"]
        connected = [k for k, x in enumerate(cotangents) if not isinstance(x.type, DisconnectedType)]
        seeds = {k: cotangents[k] for k in connected if _kind(outputs[k]) == "f"}
        gradients = [inputs[k].zeros_like() for k in varied]
        if seeds and varied:
            types = [inputs[k].type for k in varied]
            pullback = _Node(self.operation.pullback(varied, [*seeds]), types, len(outputs))
            gradients = pullback(*outputs, *seeds.values(), *inputs, return_list=True)
        found = dict(zip(varied, gradients))
        return [found[k] if k in found else DisconnectedType()() for k in range(len(inputs))]


class PyTensorFunction(Bridged):
    def is_tensor(self, value: Any) -> bool:
        return isinstance(value, Variable)

    def as_array(self, tensor: Any) -> Any:
        return tensor.eval()

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        operation, inputs = self.operation(args, kwargs)
        example = 0.0 if self.options["result"] is None else self.options["result"]
        examples, operation.result = taken_apart(example, is_numeric)
        types = [pt.TensorType(x.dtype.name, shape=x.shape) for x in map(np.asarray, examples)]
        return operation.result.rebuild(_Node(operation, types)(*inputs, return_list=True))
