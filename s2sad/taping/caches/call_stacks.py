"""From the running frames to the expressions that they are evaluating."""

from __future__ import annotations

import ast
import functools
import itertools
from collections.abc import Callable, Sequence
from types import CodeType, FrameType
from typing import TypeVar

from s2sad.errors import Position
from s2sad.memoisation.compiled import cache_tests_among
from s2sad.memoisation.copies import copies_of
from s2sad.memoisation.key_tests import Step
from s2sad.syntax.source import Definition
from s2sad.taping.rewrite.frames import REGION, running_frames
from s2sad.taping.rewrite.instrument import DEFINITIONS

T = TypeVar("T")
Instruction = tuple[int, int]
"""The `id` of a rewritten code object, which is never freed, and an offset in its bytecode."""

_DEEPEST = 5
_COMPREHENSIONS = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>", REGION)


def innermost_frames() -> list[FrameType]:
    """One for each function: a comprehension or a region stands for the function that it is in."""
    frames: list[FrameType] = []
    for frame in running_frames():
        is_host = frames and frames[-1].f_code.co_name in _COMPREHENSIONS
        if not (is_host and DEFINITIONS[id(frame.f_code)][1] is DEFINITIONS[id(frames[-1].f_code)][1]):
            frames.append(frame)
        if len(frames) == _DEEPEST:
            break
    return frames


def instructions_of(frames: Sequence[FrameType]) -> tuple[Instruction, ...]:
    return tuple([(id(frame.f_code), frame.f_lasti) for frame in frames])


@functools.lru_cache(maxsize=4096)
def analysed(analysis: Callable[[Sequence[Step], Sequence[str]], T], stack: tuple[Instruction, ...]) -> T:
    """`analysis(steps, texts)` for this call stack."""
    definitions = [DEFINITIONS[code] for code, _ in stack]
    found = (_step(*each, offset) for each, (_, offset) in zip(definitions, stack))
    steps = [step for step in itertools.takewhile(bool, found) if step]
    return analysis(steps, list(dict.fromkeys(definition.text for _, definition in definitions)))


def _step(code: CodeType, definition: Definition, offset: int) -> Step | None:
    _, last_line, column, last_column = next(itertools.islice(code.co_positions(), offset // 2, None))
    function = copies_of(definition.tree)
    kinds = (ast.Call, ast.Compare, ast.Subscript, ast.BinOp, ast.Attribute)
    ending = [
        node
        for node in function.nodes
        if isinstance(node, kinds) and (node.end_lineno, node.end_col_offset) == (last_line, last_column)
    ]
    # CPython moves the start of a call that spans lines, so an exact start is only preferred.
    node = min(ending, key=lambda node: node.col_offset != column, default=None)
    return None if node is None else Step(function, node)


def may_hide_cache_test(comparisons: tuple[tuple[Position, ...], ...], sources: tuple[CodeType, ...]) -> bool:
    """Whether one of a kernel's comparisons tests the key of a cache, given the calls that lead to it."""
    frames = innermost_frames()
    return _may_hide(comparisons, sources, instructions_of(frames))


@functools.lru_cache(maxsize=4096)
def _may_hide(
    comparisons: tuple[tuple[Position, ...], ...],
    sources: tuple[CodeType, ...],
    stack: tuple[Instruction, ...],
) -> bool:
    running = [DEFINITIONS[code][1] for code, _ in stack]
    return any(cache_tests_among(comparisons, sources, running, analysed(_steps, stack)))


def _steps(steps: Sequence[Step], texts: Sequence[str]) -> Sequence[Step]:
    return steps
