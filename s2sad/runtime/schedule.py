"""What a loop that is reversed from snapshots needs: the binomial schedule, and the state of generators."""

from __future__ import annotations

from typing import Any

PRANGE = "The trips of this loop may run on several cores"
"""The note that stands before a loop over `numba.prange`."""


def trip_count(start: int, stop: int, step: int) -> int:
    return len(range(start, stop, step))


def default_snapshots(steps: int) -> int:
    """Three for each binary digit: a million steps are then each run at most five times more."""
    count = 3
    while steps > 1:
        steps, count = steps // 2, count + 3
    return count


def steps_to_snapshot(steps: int, snapshots: int) -> int:
    """How far to go from a snapshot before taking the next, or -1 for never (Griewank, 1992).

    `steps` are to be reversed with `snapshots`, this one included. With s snapshots and r runs of each step,
    the most that can be reversed is the binomial coefficient (s + r, s).
    """
    if steps < 2 or snapshots < 2:
        return -1
    snapshots = min(snapshots, steps)
    runs, reach = 0, 1
    while reach * (snapshots + runs + 1) // (runs + 1) < steps:
        runs += 1
        reach = reach * (snapshots + runs) // runs
    return min(reach, steps - reach * snapshots // (snapshots + runs))


def random_state(generator: Any) -> Any:
    if hasattr(generator, "bit_generator"):
        return generator.bit_generator.state
    return generator.get_state(legacy=False) if hasattr(generator, "get_state") else generator.getstate()


def set_random_state(generator: Any, state: Any) -> None:
    if hasattr(generator, "bit_generator"):
        generator.bit_generator.state = state
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.setstate(state)
