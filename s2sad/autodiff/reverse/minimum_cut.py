"""Which values to store and which to compute again, as a minimum cut.

If the reverse sweep needs `a + 1` and `2 * a`, storing `a` alone is cheaper than storing both.

Each value is two vertices, *made* and *had*. Storing it cuts the edge between them; computing it again cuts
the edge from the source to *made*, and needs its operands to be *had*. What is needed is tied to the sink.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T", bound=Hashable)
NEVER = math.inf


class Costs(NamedTuple):
    store: float
    compute: float
    operands: Sequence[Any]


def cheapest_to_store(needed: Iterable[T], costs: Mapping[T, Costs]) -> set[T]:
    """The values to store, from which all that is needed follows at the least total cost."""
    order = {value: 2 * k for k, value in enumerate(costs)}
    # `room[v][u]` is the capacity left on the edge from u to v, as the search runs from the sink backwards.
    room: list[dict[int, float]] = [{} for _ in range(2 * len(order))]
    supply = [0.0] * len(room)
    for value, (store, compute, operands) in costs.items():
        made = order[value]
        supply[made], room[made + 1][made] = compute, store
        for operand in operands if compute < NEVER else ():
            room[made][order[operand] + 1] = NEVER
    sink_side: set[int] = set()
    for value in needed:
        while _augment(order[value] + 1, room, supply, sink_side):
            pass
    return {value for value, made in order.items() if made + 1 in sink_side and made not in sink_side}


def _augment(end: int, room: list[dict[int, float]], supply: list[float], sink_side: set[int]) -> bool:
    """Send more flow to `end`. If none can come, all that the search reached is on the sink's side."""
    if end in sink_side:
        return False
    toward: dict[int, int] = {end: end}
    queue = deque([end])
    while queue:
        vertex = queue.popleft()
        if supply[vertex] > 0:
            path = [vertex]
            while path[-1] != end:
                path.append(toward[path[-1]])
            edges = list(zip(path, path[1:]))
            amount = min(supply[vertex], *(room[head][tail] for tail, head in edges))
            supply[vertex] -= amount
            for tail, head in edges:
                room[head][tail] -= amount
                room[tail][head] = room[tail].get(head, 0) + amount
            return True
        for earlier, left in room[vertex].items():
            if left > 0 and earlier not in toward and earlier not in sink_side:
                toward[earlier] = vertex
                queue.append(earlier)
    sink_side.update(toward)
    return False
