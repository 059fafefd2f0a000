"""The contenders. Each takes a function and its arguments, and gives a call to time.

A gradient's call returns `(value, gradient)`. A contender that cannot run a workload raises `Absent`.
"""

import copy
import importlib
from functools import partial
from types import FunctionType

import numpy as np

import s2sad
from benchmarks import array_code, by_hand


class Absent(Exception):
    """The text is what the table shows."""


def optional(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Absent("not installed") from None


def rebound(function, wrap, **replaced):
    """A copy of the function whose helpers are wrapped too, and whose globals are replaced."""
    namespace = {**function.__globals__, **replaced}
    for name in function.__code__.co_names:
        if isinstance(namespace.get(name), FunctionType):
            namespace[name] = rebound(namespace[name], wrap, **replaced)
    return wrap(FunctionType(function.__code__, namespace))


def counterpart(module, function):
    if not hasattr(module, function.__name__):
        raise Absent("")
    return getattr(module, function.__name__)


def tried(call, errors, verdict):
    try:
        call()
    except errors:
        raise Absent(verdict) from None
    return call


def plain(function, args):
    """One that writes to its arguments gets copies each time, as it does within a gradient."""
    function(*(trial := copy.deepcopy(args)))
    if all(np.array_equal(flat(after), flat(before)) for after, before in zip(trial, args)):
        return partial(function, *args)
    return lambda: function(*copy.deepcopy(args))


def njit(function, args):
    numba = optional("numba")
    return tried(partial(rebound(function, numba.njit), *args), numba.TypingError, "fails")


def generated(backend, function, args):
    gradient = s2sad.value_and_grad(function, backend=backend)
    return tried(partial(gradient, *args), s2sad.DifferentiationError, "refused")


def jax(function, args):
    library, rewrites = optional("jax"), optional("benchmarks.workloads_jax")
    rewrites = (
        optional("benchmarks.array_code_jax") if function.__module__ == array_code.__name__ else rewrites
    )
    static = rewrites.STATIC.get(function.__name__, ())
    gradient = library.jit(library.value_and_grad(counterpart(rewrites, function)), static_argnums=static)
    args = [arg if k in static else library.device_put(arg) for k, arg in enumerate(args)]

    def call():
        result = gradient(*args)
        result[0].block_until_ready()  # All of a computation's results are ready together.
        return result

    return call


def autograd(function, args):
    library, numpy = optional("autograd"), optional("autograd.numpy")
    gradient = library.value_and_grad(rebound(function, lambda f: f, np=numpy, math=numpy))
    return tried(partial(gradient, *args), (TypeError, ValueError, AttributeError), "fails")


def torch(function, args):
    library, rewrite = optional("torch"), counterpart(optional("benchmarks.workloads_torch"), function)
    several = isinstance(args[0], tuple)
    params = [library.tensor(x, requires_grad=True) for x in (args[0] if several else args[:1])]
    constants = [library.tensor(x) for x in args[1:]]

    def call():
        value = rewrite(params if several else params[0], *constants)
        return value.detach(), library.autograd.grad(value, params)

    return call


def hand(function, args):
    gradient = counterpart(by_hand, function)
    in_numpy = gradient in (by_hand.logistic, by_hand.mlp)
    return partial(gradient if in_numpy else optional("numba").njit(gradient), *args)


FUNCTIONS = {"plain": plain, "njit": njit}
GRADIENTS = {
    "python": partial(generated, "python"),
    "native": partial(generated, "native"),
    "jax": jax,
    "autograd": autograd,
    "torch": torch,
    "hand": hand,
}
COLUMNS = FUNCTIONS | GRADIENTS
TITLES = {
    "plain": "function",
    "njit": "function, Numba",
    "python": "s2sad Python",
    "native": "s2sad native",
    "jax": "JAX jit",
    "autograd": "autograd",
    "torch": "PyTorch",
    "hand": "by hand",
}


def flat(tree):
    parts = tree if isinstance(tree, (tuple, list)) else [tree]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])
