"""Compiles functions that are written in the loop form itself."""

import functools

import numpy as np

from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.entry import emit_program
from s2sad.backend.native.loops.form.nodes import Module
from s2sad.backend.native.loops.form.parser import parse_function
from s2sad.backend.native.loops.form.types import FLOAT64, INT64, ArrayType, NumpyType, TapeType
from s2sad.backend.native.routines.library import resolve
from s2sad.backend.native.runtime.signals import GUESSES

GIVEN = NumpyType(FLOAT64, 1)
NUMBERS = TapeType((FLOAT64,), 1)
TYPES = {
    "Doubles": ArrayType(FLOAT64, 1),
    "Floats": ArrayType(np.dtype(np.float32), 1),
    "Numbers": NUMBERS,
    "Tapes": TapeType((NUMBERS, INT64), 2),
}


def module_of(text, *types):
    return Module([parse_function(text, types, TYPES, functools.partial(resolve, {}))])


def compiled(text, *types, guesses=GUESSES):
    return machine.python_function(emit_program(module_of(text, *types), guesses))
