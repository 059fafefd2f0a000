"""Whether the order of a set can be kept, and the step from a plain table to a set that keeps it."""

from __future__ import annotations

import functools
import random
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.containers import rows
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import SETS, Collection
from s2sad.runtime import set_layout

MODULUS = 2**61 - 1
"""That of the hashes of integers."""


@rows.helper
def require_order(ev: Evaluator, members: Collection) -> None:
    """Have the next attempt keep the order of a family of sets, unless this one does."""
    if members.cls in SETS and not members.family.is_in_order:
        if not _is_pythons_layout():
            raise NotStatic("the order of a set is only known as the code runs; sort it, or use a dict")
        members.family.is_in_order = True
        raise rows.again(members.family)


@functools.cache
def _is_pythons_layout() -> bool:
    """Whether this interpreter orders its sets as `set_layout` does, on a script of all the operations."""
    rng = random.Random(0)
    known = [(k, "member") for k in range(30)] + list(range(-30, 300, 8))
    hashes, real, ours = list(map(hash, known)), set[Any](), list[int]()
    set_layout.clear_set(ours)
    for step in range(600):
        row, rows_ = rng.randrange(len(known)), list[int]()
        if step % 50 == 0:
            real, before, ours = real.copy(), ours, []
            set_layout.clear_set(ours)
            set_layout.merge_sets(ours, hashes, before)
        elif step % 37 == 0:
            real.difference_update(())
            set_layout.tidy_set(ours, hashes)
        elif step % 11 == 0 and real:
            real.pop()
            set_layout.pop_from_set(ours)
        elif rng.random() < (0.8 if step % 200 < 100 else 0.1):
            real.add(known[row])
            set_layout.add_to_set(ours, hashes, row)
        elif (place := set_layout.place_in_set(ours, hashes, row)) >= 0:
            real.discard(known[row])
            set_layout.vacate(ours, place)
        set_layout.list_members(rows_, ours)
        if [known[row] for row in rows_] != list(real):
            return False
    return hash(MODULUS) == 0
