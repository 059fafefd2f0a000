"""Which draws native code makes by itself, and the statements that take their places.

    z = rng.standard_normal()       ->      z = draw(rng, routine="generator_normal")

An array of draws becomes a loop of them. The generator is boxed, and its box is the address of its state.
"""

from __future__ import annotations

import operator
import random
from typing import Any, NamedTuple

import numpy as np

from s2sad.ir.nodes import Block, Loop, Op, Operand, Role, Statement, Var, type_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import FLOAT, INT, Array, Scalar, dtype_of, kind_of
from s2sad.rules.core.effects import MAKERS, generators_of, is_draw
from s2sad.rules.symbolic import Builder

_UNIFORM = ("random", "random_sample", "rand")
_ROUTINES: dict[tuple[type, str], tuple[str, str]] = {
    (random.Random, "random"): ("twister_random", ""),
    (random.Random, "gauss"): ("standard_gauss", "ff"),
    (random.Random, "getrandbits"): ("standard_bits", "i"),
    (random.Random, "randrange"): ("standard_below", "i"),
    **{(np.random.RandomState, name): ("twister_random", "") for name in _UNIFORM},
    **{(np.random.RandomState, name): ("legacy_normal", "") for name in ("standard_normal", "randn")},
    (np.random.RandomState, "standard_exponential"): ("legacy_exponential", ""),
    (np.random.RandomState, "randint"): ("legacy_integer", "ii"),
    (np.random.Generator, "random"): ("generator_random", ""),
    (np.random.Generator, "standard_normal"): ("generator_normal", ""),
    (np.random.Generator, "standard_exponential"): ("generator_exponential", ""),
    (np.random.Generator, "standard_gamma"): ("generator_gamma", "f"),
    (np.random.Generator, "beta"): ("generator_beta", "ff"),
    (np.random.Generator, "poisson"): ("generator_poisson", "f"),
    (np.random.Generator, "binomial"): ("generator_binomial", "if"),
    (np.random.Generator, "integers"): ("generator_integer", "ii"),
}
"""By class and method: the routine, and the kind of each parameter."""


def draw(state: int, *parameters: Any, routine: str, kinds: str) -> Any:
    """The operation that stands for a routine of `routines/draws.py`."""
    raise NotImplementedError("only native code runs it")


_DRAW = Primitive(draw, lambda *operands, **options: FLOAT, None, effect=True)


class Draw(NamedTuple):
    generator: Any
    """A variable, or the generator that NumPy's own functions share."""
    routine: str
    kinds: str
    parameters: tuple[Operand, ...]
    size: Operand


def native_draw(op: Op) -> Draw | None:
    keywords, name = getattr(op.function, "keywords", ()), op.primitive.name
    if not is_draw(op) or op.function in MAKERS or op.options or keywords not in ((), ("size",)):
        return None
    generator = generators_of(op)[0]
    cls = getattr(type_of(generator), "cls", object)
    if (cls, name) not in _ROUTINES or (cls is np.random.Generator and not _finds_numpys_functions()):
        return None
    routine, kinds = _ROUTINES[cls, name]
    args = list(op.args[1:] if op.args and op.args[0] is generator else op.args)
    if name in ("rand", "randn"):
        size, args = tuple(args) or None, []
    else:
        size = args.pop() if keywords or len(args) == len(kinds) + 1 else None
    args = [0, *args] if kinds == "ii" and len(args) == 1 else args
    types = [type_of(arg) for arg in args]
    if len(args) != len(kinds) or dtype_of(op.out.type) not in (np.float64, np.int64):
        return None
    if not all(
        isinstance(type_, Scalar) and kind_of(type_) in f"i{kind}" for type_, kind in zip(types, kinds)
    ):
        return None
    return Draw(generator, routine, kinds, tuple(args), size)


def _finds_numpys_functions() -> bool:
    from s2sad.backend.native.routines.draws import distributions

    try:
        return hasattr(distributions(), "random_standard_normal")
    except (OSError, AttributeError):
        return False


def statements_for(found: Draw, state: Operand, out: Var, like: Op) -> list[Statement]:
    """`found` has its operands in the terms of the function that is being made."""
    builder = Builder(Role.RULE)
    builder.origin = like.origin
    options = {"routine": found.routine, "kinds": found.kinds}

    def one(result: Var) -> Var:
        builder.add(Op(_DRAW, (state, *found.parameters), options, [result], like.origin))
        return result

    def fill(index: tuple[Var, ...]) -> None:
        assert isinstance(out.type, Array)
        if len(index) == out.type.ndim:
            builder.emit(operator.setitem, out, index, one(Var(Scalar(out.type.dtype.type))))
            return
        count, position = builder.emit(operator.getitem, builder.emit(np.shape, out), len(index)), Var(INT)
        with builder.inside(Block()) as body:
            fill((*index, position))
        builder.add(Loop(position, (0, count, 1), [], [], body, [], origin=like.origin))

    if isinstance(out.type, Array):
        builder.emit(np.empty, found.size, dtype=out.type.dtype)
        builder.block.body[-1].outs = [out]
        fill(())
    else:
        one(out)
    return builder.block.body
