"""The frames that are running rewritten code, and the user's lines that they are at."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from types import FrameType

from s2sad.errors import Position
from s2sad.syntax.source import is_library
from s2sad.taping.introspection import is_library_module

REGION = "<region>"
"""The name of the code that dispatches a region's operations. Its frame stands for the one that called it."""
REWRITTEN: set[int] = set()
"""The identities of all rewritten code, which is never freed."""


def running_frames() -> Iterator[FrameType]:
    """The frames of this thread that run rewritten code, innermost first."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if id(frame.f_code) in REWRITTEN:
            yield frame
        frame = frame.f_back


def _is_users_frame(frame: FrameType) -> bool:
    is_generated = frame.f_code.co_filename.startswith("<s2sad")
    return not is_generated and not (
        is_library(frame.f_code) and is_library_module(frame.f_globals.get("__name__"))
    )


def user_calls() -> list[Position]:
    """The lines that led here, outermost first, without those of libraries and of generated code."""
    frames = [frame for frame in running_frames() if _is_users_frame(frame)]
    frames = [
        host for inner, host in zip([None, *frames], frames) if not inner or inner.f_code.co_name != REGION
    ]
    return list(
        dict.fromkeys(Position(frame.f_code.co_filename, frame.f_lineno) for frame in reversed(frames))
    )


def place_for_a_rule() -> str:
    """If the run is inside an installed package, a sentence that names the user's outermost call into it."""
    frames = [
        frame for frame in running_frames() if _is_users_frame(frame) and frame.f_code.co_name != REGION
    ]
    inside = list(itertools.takewhile(lambda frame: is_library(frame.f_code), frames))
    if not inside:
        return ""
    entry = inside[-1]
    name = f"{entry.f_globals.get('__name__')}.{entry.f_code.co_qualname}"
    call = [f", at {each.f_code.co_filename}:{each.f_lineno}," for each in frames[len(inside) :][:1]]
    place = f"Your call of `{name}`{''.join(call)} is the place for a rule."
    return f"\nThat line is in an installed package. {place}"


def library_entered() -> str | None:
    """The library function that the user's code called, if that is where the run is now."""
    entered = None
    for frame in itertools.takewhile(lambda frame: not _is_users_frame(frame), running_frames()):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if (
            package not in ("s2sad", "None") and "<" not in frame.f_code.co_qualname
        ):  # A decorator, or a region.
            entered = f"{package}.{frame.f_code.co_qualname}"
    return entered
