"""The kinds of effect that the compiler can tell apart."""

from __future__ import annotations

import random
from typing import Any

import numpy as np

from s2sad.ir.nodes import Op, type_of

OUTPUT = "output"
"""The `form` of a primitive that prints, logs or warns. Nothing in the program depends on it."""
READING = "reading"
"""That of one which only looks at the world, as at a clock, so that a second run harms nothing."""

GENERATORS: tuple[Any, ...] = (np.random.Generator, np.random.RandomState, random.Random)
_BITS = (np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64, np.random.MT19937)
MAKERS: tuple[Any, ...] = (np.random.default_rng, *GENERATORS, *_BITS, np.random.SeedSequence)


def is_draw(op: Op) -> bool:
    """Whether it makes, seeds or draws from a random generator."""
    if not op.primitive.effect or op.primitive.form == OUTPUT:
        return False
    return op.function in MAKERS or bool(generators_of(op))


def generators_of(op: Op) -> list[Any]:
    """The one that a method is bound to or is given first, as a variable or as itself."""
    is_shared = op.function is np.random.seed or any(x is np.random for x in op.args[:1])
    owner = np.random.mtrand._rand if is_shared else getattr(op.function, "__self__", None)
    given: tuple[Any, ...] = (owner, *op.args[:1])
    return [each for each in given if getattr(type_of(each), "cls", None) in GENERATORS]
