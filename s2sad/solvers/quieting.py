"""Effects happen once: only the user's own solve calls the user's functions aloud."""

from __future__ import annotations

import copy
import random
from collections.abc import Iterable
from types import FunctionType
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.quiet import Quiet
from s2sad.taping.replay.effects import is_library, leads_outside
from s2sad.taping.replay.heap import global_generators

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def quiet_for(reached: Iterable[Any]) -> Quiet | None:
    """For functions that can reach these objects; or None, if they can neither print nor draw."""
    generators, is_loud = {}, False
    for value in reached:
        is_loud = is_loud or leads_outside(value)
        if isinstance(value, _GENERATORS) and not isinstance(value, random.SystemRandom):
            generators[id(value)] = value
        elif type(value) is FunctionType and _names_global_generator(value):
            generators |= {id(each): each for each in global_generators()}
    return Quiet(list(generators.values())) if is_loud or generators else None


def _names_global_generator(function: FunctionType) -> bool:
    names = () if is_library(function.__module__) else names_in(function.__code__)
    modules = [function.__globals__.get(name) for name in names]
    return "random" in names or "rvs" in names or any(each is random or each is np.random for each in modules)


def quieted(quiet: Quiet, argument: Any) -> Any:
    """A solver's argument, with a stand-in for each function that it holds."""
    if isinstance(argument, LinearOperator):
        products = quiet.of(argument.matvec), quiet.of(argument.rmatvec)
        return LinearOperator(argument.shape, *products, dtype=argument.dtype)
    if callable(argument):
        return argument if isinstance(argument, (type, Boundary)) else quiet.of(argument)
    if type(argument).__name__ == "NonlinearConstraint":
        made = copy.copy(argument)
        made.fun = quiet.of(argument.fun)
        return made
    if type(argument) is dict:
        return {key: each if key == "args" else quieted(quiet, each) for key, each in argument.items()}
    return (
        type(argument)(quieted(quiet, x) for x in argument) if type(argument) in (list, tuple) else argument
    )
