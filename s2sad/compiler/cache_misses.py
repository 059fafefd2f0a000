"""Code that tests the key of a cache is compiled for a miss, since a hit would lose the derivative.

    if t == self.last:     ->     if t == self.last: raise CacheHit

A hit undoes the run. That one call goes to the dispatcher, which can make the cache miss.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import cast

import numpy as np

from s2sad.compiler.speculation import OnError, Undo, can_be_undone
from s2sad.errors import NativeError, NotStatic
from s2sad.frontend.guesses import Restart
from s2sad.frontend.program import Program
from s2sad.ir.calls import all_operations, map_functions
from s2sad.ir.nodes import Block, Function, If, Op, Origin, Role, all_blocks
from s2sad.ir.types import Scalar
from s2sad.memoisation.compiled import cache_tests_among, compares_floats, comparisons_in
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers
from s2sad.runtime.ties import this_thread

_IS_TRUE_AT_A_HIT = {operator.eq: True, np.equal: True, operator.ne: False, np.not_equal: False}


class CacheHit(Exception):
    pass


def for_misses(program: Program, may_guess: bool) -> tuple[Function, Origin | None]:
    """The function, stopping at each hit; and its first test of a cache. Raises `NotStatic`."""
    tests = list(cache_tests_among(comparisons_in(program), program.reached))
    if not tests:
        return program.function, None
    comparisons = [op for op in all_operations(program.function) if compares_floats(op)]
    for origin in tests:
        asked = [op for op in comparisons if op.origin[-1] == origin[-1]]
        is_exact = type(origin) is tuple and asked and all(map(_is_exact, asked))
        if not (is_exact and may_guess and can_be_undone(program.function)):
            raise NotStatic("it tests the key of a cache", origin)
    places = [origin[-1] for origin in tests]
    return map_functions(program.function, lambda copy, call: _stopping(copy, places)), tests[0]


def _is_exact(op: Op) -> bool:
    return op.function in _IS_TRUE_AT_A_HIT and isinstance(op.out.type, Scalar)


def _stopping(function: Function, places: Sequence[object]) -> Function:
    for block in list(all_blocks(function.body)):
        for op in [x for x in block.body if isinstance(x, Op) and compares_floats(x)]:
            if op.origin[-1] in places:
                stop = Builder(Role.RULE)
                stop.origin = op.origin
                stop.emit(markers.throw, cast(BaseException, CacheHit))  # `raise` makes an instance.
                sides = (stop.block, Block()) if _IS_TRUE_AT_A_HIT[op.function] else (Block(), stop.block)
                block.body.insert(block.body.index(op) + 1, If(op.out, *sides, [], origin=op.origin))
    return function


def dispatching_at_a_hit(test: Origin, backend: str, otherwise: OnError | None) -> OnError:
    def on_error(error: Exception, undo: Undo) -> None:
        if isinstance(error, CacheHit):
            undo()
            if backend == "native":
                raise NativeError(
                    "This looks like the test of a cache, and it has found its key. Native code cannot make "
                    "a cache miss.",
                    'Use backend="auto", which runs such a call in Python.',
                    test,
                ) from None
            this_thread.has_hit_a_cache = True
            raise Restart from None
        if otherwise:
            otherwise(error, undo)

    return on_error
