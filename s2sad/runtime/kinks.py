"""Noticing that a derivative which is differentiated again has met a kink, such as that of `abs` at 0.

The slope there is taken as 0, so the chain rule gives `(norm(w) / s) ** 2` a Hessian of 0 at `w = 0`,
where it is smooth. `api/checks/kinks.py` looks for such a loss.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.runtime.ties import TieError, this_thread


def kink(value: Any) -> Any:
    """A copy of the result of a function that has a kink, or an infinite slope, wherever that is zero."""
    is_array = isinstance(value, np.ndarray)
    zeros = value.size - np.count_nonzero(value) if is_array else value == 0
    if zeros and this_thread.tie_test is not None:
        this_thread.tie_test.note_kinks(int(zeros))
    elif zeros and this_thread.stops_at_kinks:
        raise TieError("a kink may hide a higher derivative")
    return value.copy(order="K") if is_array else value


def may_ignore_kinks() -> bool:
    """Whether native code, which cannot count them, may go on at one."""
    test = this_thread.tie_test
    return not this_thread.stops_at_kinks if test is None else bool(test.lasting_kinks)
