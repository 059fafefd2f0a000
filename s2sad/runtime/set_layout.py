"""Sets whose order is seen, laid out as CPython lays out its own, so that their order is the same.

A set is a list: a header, and then a power of two of places. A member is the number of a row, and `hashes`
has the hash of each row's key. The compiler checks this against the real `set` before it relies on it.
"""

from __future__ import annotations

_USED, _FILLED, _FINGER, _PLACES = 0, 1, 2, 3
_EMPTY, _VACATED = -1, -2
_SMALLEST, _NEIGHBOURS = 8, 9


def _mask(members: list[int]) -> int:
    return len(members) - _PLACES - 1


def _place_for(members: list[int], hashed: int, row: int) -> int:
    """Where the row is, or else where it would go: the last vacated place on its way, or the empty one."""
    mask, vacated = _mask(members), 0
    start, disturbance = hashed & mask, (hashed >> 5) & (2**59 - 1)
    position = start
    while members[_PLACES + position] != row and members[_PLACES + position] != _EMPTY:
        if members[_PLACES + position] == _VACATED:
            vacated = _PLACES + position
        if position < start + _NEIGHBOURS and start + _NEIGHBOURS <= mask:
            position += 1
        else:
            start, disturbance = (5 * start + 1 + disturbance) & mask, disturbance >> 5
            position = start
    return vacated if vacated > 0 and members[_PLACES + position] != row else _PLACES + position


def _lay_out(members: list[int], size: int) -> None:
    for _ in range(len(members) - _PLACES):
        list.pop(members)
    for _ in range(size):
        list.append(members, _EMPTY)
    members[_USED], members[_FILLED] = 0, 0


def _put(members: list[int], hashes: list[int], row: int) -> bool:
    """Whether it took a place that had never been used."""
    place = _place_for(members, hashes[row], row)
    found, members[place] = members[place], row
    members[_USED] = members[_USED] + int(found != row)
    members[_FILLED] = members[_FILLED] + int(found == _EMPTY)
    return found == _EMPTY


def _resize(members: list[int], hashes: list[int], least: int) -> None:
    size = _SMALLEST
    while size <= least:
        size *= 2
    if size > _SMALLEST or len(members) > _PLACES + _SMALLEST or members[_FILLED] > members[_USED]:
        before = list.copy(members)
        _lay_out(members, size)
        for place in range(_PLACES, len(before)):
            if before[place] >= 0:
                _put(members, hashes, before[place])


def _make_roomy(members: list[int], hashes: list[int]) -> None:
    _resize(members, hashes, members[_USED] * (2 if members[_USED] > 50_000 else 4))


def clear_set(members: list[int]) -> None:
    """It also makes a set of an empty list."""
    for _ in range(len(members), _PLACES):
        list.append(members, 0)
    _lay_out(members, _SMALLEST)


def set_size(members: list[int]) -> int:
    return members[_USED]


def place_in_set(members: list[int], hashes: list[int], row: int) -> int:
    """-1 if the row is not a member."""
    place = _place_for(members, hashes[row], row) if row >= 0 else -1
    return place if row >= 0 and members[place] == row else -1


def add_to_set(members: list[int], hashes: list[int], row: int) -> None:
    if _put(members, hashes, row) and 5 * members[_FILLED] >= 3 * _mask(members):
        _make_roomy(members, hashes)


def vacate(members: list[int], place: int) -> None:
    members[place], members[_USED] = _VACATED, members[_USED] - 1


def pop_from_set(members: list[int]) -> int:
    """The set is not empty."""
    position = members[_FINGER] & _mask(members)
    while members[_PLACES + position] < 0:
        position = (position + 1) & _mask(members)
    row, members[_FINGER] = members[_PLACES + position], position + 1
    vacate(members, _PLACES + position)
    return row


def reserve_in_set(members: list[int], hashes: list[int], count: int) -> None:
    if 5 * (members[_FILLED] + count) >= 3 * _mask(members):
        _resize(members, hashes, 2 * (members[_USED] + count))


def merge_sets(members: list[int], hashes: list[int], other: list[int]) -> None:
    """`other` is another set."""
    if other[_USED] > 0:
        reserve_in_set(members, hashes, other[_USED])
        is_copied = members[_FILLED] == 0 and len(members) == len(other) and other[_FILLED] == other[_USED]
        for place in range(_PLACES, len(other)):
            if is_copied:
                members[place] = other[place]
            elif other[place] >= 0:
                _put(members, hashes, other[place])
        if is_copied:
            members[_USED], members[_FILLED] = other[_USED], other[_USED]


def tidy_set(members: list[int], hashes: list[int]) -> None:
    """After many members have been taken out at once."""
    if members[_FILLED] - members[_USED] > _mask(members) // 4:
        _make_roomy(members, hashes)


def list_members(rows: list[int], members: list[int]) -> None:
    for place in range(_PLACES, len(members)):
        if members[place] >= 0:
            list.append(rows, members[place])
