"""Tracebacks through dispatched code show the user's frames, not the dispatcher's."""

from __future__ import annotations

from pathlib import Path
from types import TracebackType

from s2sad.errors import DifferentiationError

_PACKAGE = Path(__file__).parents[1]
_OWN = (str(_PACKAGE / "taping"), str(_PACKAGE / "rules" / "python"))


def without_own_frames(error: BaseException) -> None:
    """Unless the error is a refusal, the last frame stays: the fault may be the dispatcher's."""
    entries = []
    entry = error.__traceback__
    while entry is not None:
        entries.append(entry)
        entry = entry.tb_next
    last = None if isinstance(error, DifferentiationError) or not entries else entries[-1]
    kept = None
    for entry in reversed(entries):
        if entry is last or not entry.tb_frame.f_code.co_filename.startswith(_OWN):
            kept = TracebackType(kept, entry.tb_frame, entry.tb_lasti, entry.tb_lineno)
    error.__traceback__ = kept
