"""Tracebacks that lead from generated code to the user's line."""

from __future__ import annotations

import ast
import functools
import linecache
import sys
import traceback
from collections.abc import Iterable
from types import FrameType, TracebackType
from typing import TypeVar

from s2sad.backend.loading import ORIGINS
from s2sad.errors import DifferentiationError, OutOfMemoryError, Position
from s2sad.syntax.source import is_library

E = TypeVar("E", bound=BaseException)
_STAND_IN = "__stand_in__"


def with_user_frames(error: E) -> E:
    """Add, after each frame of generated code, a frame for each of the user's lines that it came from."""
    entry = error.__traceback__
    frame_at = functools.cache(_frame_at)  # A recursion passes the same line a thousand times.
    while entry is not None:
        following = entry.tb_next
        if following is None or _STAND_IN not in following.tb_frame.f_globals:
            origin = entry.tb_frame.f_globals.get(ORIGINS, {}).get(entry.tb_lineno, ())
            if following is None and isinstance(error, DifferentiationError):
                error.calls = error.calls or tuple(origin)
            for position in origin:
                frame, instruction = frame_at(position)
                entry.tb_next = entry = TracebackType(following, frame, instruction, position.line)
        entry = following
    return error


def raise_if_out_of_memory(error: BaseException) -> None:
    """Let go of the trace, which the error's frames hold, and say how to do with less."""
    if not isinstance(error, MemoryError) or isinstance(error, OutOfMemoryError):
        return
    traceback.clear_frames(error.__traceback__)
    caller = _users_lines(traceback.walk_stack(sys._getframe()))[:1]
    within = _users_lines(traceback.walk_tb(with_user_frames(error).__traceback__))
    raise OutOfMemoryError(
        f"Memory ran out while a derivative ran{f' ({error})' if str(error) else ''}. "
        "Reverse mode keeps a trace of the whole run, which grows with every step.",
        'To keep less, pass a budget such as memory="1GB". '
        "Or loop over s2sad.checkpointed(range(n)), wrap a function in s2sad.checkpoint(f), "
        "or give a step its inverse with s2sad.reversible(step, inverse).",
        [*dict.fromkeys(caller + within)],
    ) from error


def _users_lines(frames: Iterable[tuple[FrameType, int]]) -> list[Position]:
    places = ((frame.f_code, line) for frame, line in frames if ORIGINS not in frame.f_globals)
    positions = (Position(code.co_filename, line) for code, line in places if not is_library(code))
    return [position for position in positions if position.text]


def _frame_at(position: Position) -> tuple[FrameType, int]:
    """A finished frame whose current instruction spans the whole of a line."""
    text = linecache.getline(position.file, position.line).rstrip().encode()
    tree = ast.parse("here()", mode="eval")
    for node in ast.walk(tree.body):
        if isinstance(node, ast.expr):
            node.lineno = node.end_lineno = max(position.line, 1)
            node.col_offset, node.end_col_offset = len(text) - len(text.lstrip()), len(text)
    code = compile(tree, position.file, "eval").replace(co_name=_function_at(position))
    found: tuple[FrameType, int] = eval(code, {"here": _caller, _STAND_IN: True})
    return found


def _caller() -> tuple[FrameType, int]:
    frame = sys._getframe(1)
    return frame, frame.f_lasti


def _function_at(position: Position) -> str:
    try:
        tree = ast.parse("".join(linecache.getlines(position.file)))
    except (SyntaxError, ValueError, RecursionError):
        return "<function>"
    around = [
        node.name
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef) and node.lineno <= position.line <= (node.end_lineno or 0)
    ]
    return around[-1] if around else "<lambda>"
