"""A NumPy function as an operation of PyTorch, JAX or PyTensor. Each is imported only when it is used."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

__all__ = ["to_jax", "to_pytensor", "to_torch"]


def to_torch(f: Callable[..., Any]) -> Callable[..., Any]:
    """`f` on tensors, for PyTorch's reverse, forward and higher-order autograd."""
    from s2sad.bridges.for_torch import TorchFunction

    return TorchFunction(f)


def to_jax(f: Callable[..., Any], *, result: Any = None) -> Callable[..., Any]:
    """`f` under JAX's `jit`, `vmap`, `grad` and `jacrev`.

    `result` is an example of the result; the default is one number.
    """
    from s2sad.bridges.for_jax import JaxFunction

    return JaxFunction(f, result=result)


def to_pytensor(f: Callable[..., Any], *, result: Any = None) -> Callable[..., Any]:
    """`f` as a PyTensor operation with a gradient, for PyMC.

    `result` is an example of the result; the default is one number.
    """
    from s2sad.bridges.for_pytensor import PyTensorFunction

    return PyTensorFunction(f, result=result)
