"""The kinds of effect that the compiler can tell apart."""

from __future__ import annotations

import random

import numpy as np

from s2sad.ir.nodes import Op, type_of

OUTPUT = "output"
"""The `form` of a primitive that prints, logs or warns. Nothing in the program depends on it."""
READING = "reading"
"""That of one which only looks at the world, as at a clock, so that a second run harms nothing."""

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
MAKERS = (np.random.default_rng, np.random.RandomState, random.Random)


def is_draw(op: Op) -> bool:
    """Whether it makes, seeds or draws from a random generator."""
    if not op.primitive.effect or op.primitive.form == OUTPUT:
        return False
    if op.function in MAKERS or isinstance(getattr(op.function, "__self__", None), GENERATORS):
        return True
    return bool(op.args) and getattr(type_of(op.args[0]), "cls", None) in GENERATORS
