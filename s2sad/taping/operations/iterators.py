"""`np.nditer`. Its views do not say which array they lie in, so each is replaced by one that does."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import Staging


def traced(tape: Tape, iterator: np.nditer, found: Any) -> Any:
    """What the iterator gave, a view or one for each operand, as views of the operands."""
    if type(found) is tuple:
        is_each = len(found) == iterator.nop
        choices = [[each] if is_each else iterator.operands for each in iterator.operands]
        return tuple(_view(tape, *pair) for pair in zip(choices, found))
    return _view(tape, iterator.operands, found)


def _view(tape: Tape, operands: Any, view: Any) -> Any:
    if view.dtype.kind in "fc":
        for operand in operands:
            if np.may_share_memory(operand, view):
                return np.asarray(SimpleNamespace(__array_interface__=view.__array_interface__, base=operand))
    if view.dtype.kind not in "fc" or not view.size:
        return view
    if tape.reaches_active_outwards(operands):
        tape.refuse_buffering()
    return np.asarray(Staging(view)) if view.flags.writeable else view
