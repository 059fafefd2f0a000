"""Finding the tests of caches in code that has been lowered. Only the dispatcher can make one miss."""

from __future__ import annotations

import ast
import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Container, Iterator, Sequence
from types import CodeType
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError, Position
from s2sad.frontend.program import Path, Program
from s2sad.ir.calls import all_operations, callees
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import Op, Origin, Role, operations, variables
from s2sad.ir.types import is_inexact
from s2sad.memoisation import copies
from s2sad.memoisation.copies import Copies, copies_of
from s2sad.memoisation.key_tests import (
    Step,
    Verdict,
    classify_comparison,
    classify_lookup,
    is_comparison,
    is_lookup,
)
from s2sad.memoisation.keys import ROUNDINGS, ActiveKey, RoundedKey, activity_in, digest_tests, suspect_keys
from s2sad.runtime import state
from s2sad.syntax.source import Definition, find_definition

__all__ = ["ROUNDINGS", "cache_tests_among", "cached_property_on", "compares_floats", "comparisons_in"]

_COMPARING = frozenset(
    {operator.eq, operator.ne, operator.sub, np.equal, np.not_equal, np.subtract, np.array_equal}
)


def compares_floats(op: Op) -> int:
    """How many floating-point variables it compares."""
    is_asking = bool(op.origin) and op.function in _COMPARING
    return sum(is_inexact(x.type) for x in variables(op.args)) if is_asking else 0


def comparisons_in(program: Program) -> tuple[Origin, ...]:
    """The places where two floating-point values are tested for being the same, or one is looked up."""
    function = program.function
    if any(
        op.function in _COMPARING for target in callees(function) for op in operations(target.callee.body)
    ):
        function = inline_calls(function)  # So that each origin has the calls that lead to it.
    comparing = [op for op in all_operations(function) if compares_floats(op)]
    varied = list(itertools.compress(function.params, program.varied))
    if program.varied_within is not None:
        varied += itertools.compress(function.params, program.varied_within)
    elif any(op.role is Role.DERIVED and op.outs for op in all_operations(function)):  # Any may be varied.
        varied = [
            x for op in all_operations(function) for x in variables((op.args, op.outs)) if is_inexact(x.type)
        ]
    keeps_state = any(op.function is state.leave for op in operations(function.body))
    digests = digest_tests(function, varied) if keeps_state else []
    files = {place.file for origin in (*digests, *(op.origin for op in comparing)) for place in origin}
    lines = {
        Position(each.file, node.lineno)
        for each in _definitions(program.reached, files)
        for node in _comparisons_of(each.tree)
    }
    comparing = [op for op in comparing if not lines.isdisjoint(op.origin)]
    if any(compares_floats(op) == 1 for op in comparing):  # A constant key may find an active one.
        is_active = activity_in(function, varied)
        comparing = [op for op in comparing if compares_floats(op) > 1 or is_active(op.args)]
    origins = [*(op.origin for op in comparing), *digests]
    # The question may be put further out, as `key == self.key` puts it to an `__eq__`.
    asked = (origin[: k + 1] for origin in origins for k, place in enumerate(origin) if place in lines)
    return tuple(dict.fromkeys([*asked, *suspect_keys(function, varied)]))


@functools.lru_cache(maxsize=1024)
def _comparisons_of(tree: copies.Definition) -> list[ast.expr]:
    trees = [node for node in ast.walk(tree) if isinstance(node, copies.Definition)]
    nodes = [(function, node) for function in map(copies_of, trees) for node in function.nodes]
    return [node for function, node in nodes if isinstance(node, ast.expr) and is_comparison(function, node)]


def cache_tests_among(
    comparisons: Sequence[Origin],
    sources: Sequence[CodeType],
    running: Sequence[Definition] = (),
    callers: Sequence[Step] = (),
) -> Iterator[Origin]:
    """Those that test the key of a cache. For a kernel, `running` and `callers` are what has called it."""
    definitions = [*_definitions(sources, {place.file for each in comparisons for place in each}), *running]
    texts = list(dict.fromkeys(each.text for each in definitions))
    for origin in comparisons:
        outer = [next(_steps_at(definitions, place, _is_call), None) for place in origin[-2::-1]]
        known = [step for step in (*outer, *callers) if step is not None]
        if type(origin) is ActiveKey:
            is_test = True
        elif type(origin) is RoundedKey:
            steps = _steps_at(definitions, origin[-1], lambda function, node: is_lookup(node))
            is_test = any(classify_lookup([step, *known], texts) is Verdict.CACHE for step in steps)
        else:
            steps = _steps_at(definitions, origin[-1], is_comparison)
            is_test = any(classify_comparison([x, *known], texts).verdict is not Verdict.PLAIN for x in steps)
        if is_test:
            yield origin


def _is_call(function: Copies, node: ast.AST) -> bool:
    return isinstance(node, ast.Call)


def _steps_at(
    definitions: Sequence[Definition], place: Position, is_wanted: Callable[[Copies, ast.AST], bool]
) -> Iterator[Step]:
    trees = (node for each in definitions if each.file == place.file for node in ast.walk(each.tree))
    for tree in trees:
        if isinstance(tree, copies.Definition) and tree.lineno <= place.line <= (tree.end_lineno or 0):
            function = copies_of(tree)
            for node in [x for x in function.nodes if isinstance(x, ast.expr) and x.lineno == place.line]:
                if is_wanted(function, node):
                    yield Step(function, node)


def _definitions(sources: Sequence[CodeType], files: Container[str]) -> list[Definition]:
    found = []
    for code in [each for each in sources if each.co_filename in files]:
        with contextlib.suppress(DifferentiationError):
            found.append(find_definition(code))
    return found


def cached_property_on(value: Any, path: Path) -> str | None:
    """The first `functools.cached_property` that is read on the way along a path."""
    for step, key in path:
        if step == "attribute" and isinstance(getattr(type(value), key, None), functools.cached_property):
            return str(key)
        if step not in ("attribute", "item") or not hasattr(
            value, "__dict__" if step == "attribute" else "__getitem__"
        ):
            break
        value = getattr(value, key) if step == "attribute" else value[key]
    return None
