"""A budget in dispatched code. A `for` loop is stored until its trace is large, and then checkpointed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from s2sad.autodiff.checkpoint.sizes import FEWEST_SNAPSHOTS, STATES
from s2sad.taping.tape.table import _FEWEST_BYTES

_OUTERMOST = 2**16
_INNER_SHARE = 16
_BYTES_A_TRIP, _BYTES_A_FETCH = 128, 2048


class Allowance:
    """What the forward sweep has found to be needed. `resume` puts a repeat's session under it too."""

    def __init__(self, size: int, resume: Callable[[Any, Allowance, Any], None]) -> None:
        self.size, self.resume = size, resume
        self.spare = 0
        self._needs: dict[int, int] = defaultdict(int)
        """To reverse any one loop, by how many others are round it."""

    def most_stored(self, depth: int) -> int:
        """An inner loop is run again far more often, so it is left alone for longer."""
        return max(self.size // _INNER_SHARE, _OUTERMOST) if depth else _OUTERMOST

    def note(self, depth: int, state: int, blocks: int, trace: int, trips: int, fetches: int) -> None:
        """Each array of a block's trace gets an adjoint, and the table lets go of arrays in batches."""
        kept = _BYTES_A_TRIP * trips + _BYTES_A_FETCH * fetches + min(blocks * trace, _FEWEST_BYTES)
        need = (min(blocks, FEWEST_SNAPSHOTS) + STATES) * state + 2 * trace + kept
        self._needs[depth] = max(self._needs[depth], need)

    def least(self, stored: int) -> int:
        """It leaves room for the inner loops that a larger budget would store."""
        need = 2 * stored + sum(self._needs.values())
        self.spare = max(self.size - need, 0) // (2 * len(self._needs) or 1)
        return need if need <= self.size else need + need // 2

    def snapshots(self, state: int) -> int:
        return FEWEST_SNAPSHOTS + self.spare // max(state, 1)
