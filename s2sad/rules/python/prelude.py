"""Built-in functions and methods, in plain Python, to be differentiated in place of the real ones."""

from __future__ import annotations

import builtins
from typing import Any


def total(iterable: Any, /, start: Any = 0) -> Any:
    for item in iterable:
        start = start + item
    return start


def some(iterable: Any, /) -> bool:
    for item in iterable:  # noqa: SIM110
        if item:
            return True
    return False


def every(iterable: Any, /) -> bool:
    for item in iterable:  # noqa: SIM110
        if not item:
            return False
    return True


def reduce(function: Any, iterable: Any, /, *initial: Any) -> Any:
    if initial:
        value = initial[0]
        for item in iterable:
            value = function(value, item)
        return value
    value = None
    for item in iterable:
        value = item if value is None else function(value, item)
    if value is None:
        raise TypeError("reduce() of empty iterable with no initial value")
    return value


def extreme(beats: Any, iterable: Any, key: Any, default: tuple[Any, ...]) -> Any:
    """`min` or `max`: the first item whose key no other beats."""
    best = None
    for item in iterable:
        entry = (item,) if key is None else (key(item), item)
        if best is None:  # noqa: SIM114  (Kept apart, each branch shows that `best` is set.)
            best = entry
        elif beats(entry[0], best[0]):
            best = entry
    if best is None:
        if default:
            return default[0]
        raise ValueError("arg is an empty sequence")
    return best[-1]


def position_of(sequence: Any, wanted: Any, /) -> int:
    for position, item in enumerate(sequence):
        if item == wanted:
            return position
    raise ValueError("the value is not in the sequence")


def occurrences(sequence: Any, wanted: Any, /) -> int:
    return sum(1 for item in sequence if item == wanted)


def picked(pick: Any, keys: tuple[Any, ...], owner: Any, /) -> Any:
    """A call of an `itemgetter` or an `attrgetter`."""
    return pick(owner, keys[0]) if len(keys) == 1 else tuple(pick(owner, key) for key in keys)


def dotted(owner: Any, path: str) -> Any:
    for name in path.split("."):
        owner = getattr(owner, name)
    return owner


def is_among(wanted: Any, iterable: Any) -> bool:
    return some(item == wanted for item in iterable)


def serial_number(known: Any, items: Any) -> int:
    """The same for equal tuples. `known` has that of each, by the number of all but its end, and its end."""
    number = 0
    for item in items:
        number = known.setdefault((number, item), len(known) + 1)
    return number


def equals_the_first(known: Any, part: Any, key: Any) -> bool:
    """Whether a key equals the first one that had this part."""
    return bool(known.setdefault(part, key) == key)


def joined(separator: str, parts: Any) -> str:
    text, gap = "", ""
    for part in parts:
        text, gap = text + gap + part, separator
    return text


def is_a_position(position: int, size: int) -> bool:
    return (position >= -size) & (position < size)


def is_in_range(number: int, start: int, stop: int, step: int) -> bool:
    is_between = start <= number < stop if step > 0 else stop < number <= start
    return is_between and (number - start) % step == 0


def positions_between(start: int | None, stop: int | None, size: int) -> range:
    """Those that `items[start:stop]` takes."""
    first = 0 if start is None else max(start + size * (start < 0), 0)
    return range(first, size if stop is None else min(stop + size * (stop < 0), size))


def compared(ordering: Any, first: Any, second: Any) -> Any:
    """`first < second` and its like, for two sequences: the first items that differ decide."""
    for mine, theirs in zip(first, second):
        if not mine == theirs:  # noqa: SIM201  (`__ne__` is not asked.)
            return bool(ordering(mine, theirs))
    return ordering(len(first), len(second))


def have_same_items(first: Any, second: Any) -> bool:
    return len(first) == len(second) and every(mine == theirs for mine, theirs in zip(first, second))


def have_same_entries(first: Any, second: Any) -> bool:
    return len(first) == len(second) and every(key in first and first[key] == x for key, x in second.items())


def copy_of(iterable: Any) -> list[Any]:
    return list(iterable)


def keys_combined(name: str, mapping: Any, other: Any) -> Any:
    """`mapping.keys() | other`, and likewise for `-` and `&`."""
    made = set(mapping)
    if name == "or":
        made.update(other)
    elif name == "sub":
        made.difference_update(other)
    else:
        made.intersection_update(other)
    return made


def united(first: Any, second: Any) -> Any:
    """`first | second`, for two dicts."""
    made = dict(first)
    made.update(second)
    return made


def replace(record: Any, /, **changes: Any) -> Any:
    """`_replace` of a named tuple."""
    return type(record)(**{**as_dict(record), **changes})


def as_dict(record: Any, /) -> Any:
    return dict(zip(type(record)._fields, record))


DEFINITIONS: dict[Any, Any] = {
    builtins.sum: total,
    builtins.any: some,
    builtins.all: every,
    tuple.index: position_of,
    list.index: position_of,
    tuple.count: occurrences,
    list.count: occurrences,
}


def stored(owner: Any, name: str) -> Any:
    """A property of a library's object that only hands out its data. It is read before compiled code runs."""
    return getattr(owner, name)
