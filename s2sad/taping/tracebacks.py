"""Tracebacks through dispatched code show the user's frames, not the dispatcher's."""

from __future__ import annotations

from pathlib import Path
from types import TracebackType

from s2sad.errors import DifferentiationError
from s2sad.taping.rewrite.frames import REGION
from s2sad.taping.specialising.splicing import SPLICED

_PACKAGE = Path(__file__).parents[1]
_OWN = (str(_PACKAGE / "taping"), str(_PACKAGE / "rules" / "python"), str(_PACKAGE / "limits.py"))


def without_own_frames(error: BaseException) -> None:
    """Unless the error is a refusal, the last frame stays: the fault may be the dispatcher's."""
    entries = []
    entry = error.__traceback__
    while entry is not None:
        entries.append(entry)
        entry = entry.tb_next
    last = None if isinstance(error, DifferentiationError) or not entries else entries[-1]
    kept, line = None, None
    for entry in reversed(entries):
        frame, place = entry.tb_frame, (entry.tb_lasti, entry.tb_lineno)
        if frame.f_code.co_name == REGION:
            line = entry.tb_lineno  # The function that the region is in takes its place.
        elif entry is last or not (frame.f_code.co_filename.startswith(_OWN) or SPLICED in frame.f_globals):
            kept = TracebackType(kept, frame, *(place if line in (None, place[1]) else (-1, line)))
            line = None
    error.__traceback__ = kept
