"""A double-ended queue in one list: a header, and then a ring."""

from __future__ import annotations

_START, _SIZE, _LIMIT, _RING = range(4)


def _place(queue: list[int], position: int) -> int:
    place = _RING + queue[_START] + position
    return place if place < len(queue) else place - len(queue) + _RING


def _checked(queue: list[int], position: int) -> int:
    if position < 0:
        position += queue[_SIZE]
    if position < 0 or position >= queue[_SIZE]:
        raise IndexError
    return _place(queue, position)


def _make_room(queue: list[int]) -> None:
    """A ring that is full is laid twice end to end, which leaves its items in order behind the start."""
    if queue[_SIZE] + _RING == len(queue):
        for place in range(_RING, len(queue)):
            list.append(queue, queue[place])


def new_queue(queue: list[int], limit: int | None) -> None:
    if limit is not None and limit < 0:
        raise ValueError
    new_limited_queue(queue, -1 if limit is None else int(limit))


def new_limited_queue(queue: list[int], limit: int) -> None:
    for word in (0, 0, limit, 0, 0, 0, 0):
        list.append(queue, word)


def queue_size(queue: list[int]) -> int:
    return queue[_SIZE]


def queue_limit(queue: list[int]) -> int:
    return queue[_LIMIT]


def queue_item(queue: list[int], position: int) -> int:
    return queue[_checked(queue, int(position))]


def replace_in_queue(queue: list[int], position: int, row: int) -> None:
    queue[_checked(queue, int(position))] = row


def push_right(queue: list[int], row: int) -> None:
    _make_room(queue)
    queue[_place(queue, queue[_SIZE])] = row
    if queue[_SIZE] == queue[_LIMIT]:
        queue[_START] = _place(queue, 1) - _RING
    else:
        queue[_SIZE] = queue[_SIZE] + 1


def push_left(queue: list[int], row: int) -> None:
    _make_room(queue)
    place = _place(queue, len(queue) - _RING - 1)
    queue[place], queue[_START] = row, place - _RING
    if queue[_SIZE] != queue[_LIMIT]:
        queue[_SIZE] = queue[_SIZE] + 1


def pop_right(queue: list[int]) -> int:
    row = queue_item(queue, -1)
    queue[_SIZE] = queue[_SIZE] - 1
    return row


def pop_left(queue: list[int]) -> int:
    row = queue_item(queue, 0)
    queue[_START], queue[_SIZE] = _place(queue, 1) - _RING, queue[_SIZE] - 1
    return row


def rotate_queue(queue: list[int], steps: int) -> None:
    size = max(queue[_SIZE], 1)
    steps = int(steps) % size
    if 2 * steps <= size:
        for _ in range(steps):
            push_left(queue, pop_right(queue))
    else:
        for _ in range(size - steps):
            push_right(queue, pop_left(queue))


def queue_rows(rows: list[int], queue: list[int]) -> None:
    for position in range(queue[_SIZE]):
        list.append(rows, queue[_place(queue, position)])
