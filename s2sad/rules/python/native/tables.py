"""A hash table that keeps the order of insertion, in one list: a header, and then the entries.

An entry is a few fields and the words of its key. The entries of one bucket form a chain, and entry `b`
also holds the head of bucket `b`, so the table grows by appending.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_SIZE, _MASK, _STRIDE, _LIMIT, _FIRST, _LAST, _NOWHERE, _ENTRIES = range(8)
_HEAD, _NEXT, _ROW, _HASH, _KEY = range(5)
_LOW_BITS, _GOLDEN = 2**31 - 1, 1_327_217_885
_SCALE = 2.0**62
_PRIME_1, _PRIME_2, _PRIME_5 = map(
    np.uint64, (11400714785074694791, 14029467366897019727, 2870177450012600261)
)


def _words(key: tuple[Any, ...]) -> tuple[int, ...]:
    """Integers that are equal just where the keys are."""
    words: tuple[int, ...] = ()
    for part in key:
        whole = int(part)
        words = (*words, whole)
        if isinstance(part, float):
            fraction = (part - whole) * _SCALE
            rest = (fraction - int(fraction)) * _SCALE
            if rest != int(rest):
                raise OverflowError
            words = (*words, int(fraction), int(rest))
    return words


def _hash(words: tuple[int, ...]) -> int:
    """The middle bits of products, which all fit in 64 bits."""
    mixed = 0
    for word in words:
        mixed = ((mixed ^ word ^ (word >> 31)) & _LOW_BITS) * _GOLDEN >> 24
    return mixed


def hash_of_integers(*key: int) -> int:
    """As 64-bit CPython hashes a tuple: a round of xxHash for each item's own hash."""
    mixed = _PRIME_5
    for part in key:
        remainder = abs(int(part)) % (2**61 - 1)
        own = -(remainder + (remainder == 1)) if part < 0 else remainder
        mixed = mixed + np.uint64(np.int64(own)) * _PRIME_2
        mixed = ((mixed << np.uint64(31)) | (mixed >> np.uint64(33))) * _PRIME_1
    hashed = int(np.int64(mixed + (np.uint64(len(key)) ^ _PRIME_5 ^ np.uint64(3527539))))
    return 1546275796 if hashed == -1 else hashed


def _head(table: list[int], hashed: int) -> int:
    return _ENTRIES + (hashed & table[_MASK]) * table[_STRIDE] + _HEAD


def _differs(table: list[int], entry: int, words: tuple[int, ...]) -> bool:
    differs = False
    for position, word in enumerate(words):
        differs = differs | (table[entry + _KEY + position] != word)
    return differs


def _link_to(table: list[int], words: tuple[int, ...], hashed: int) -> int:
    """The place that holds the position of the key's entry, or else 0."""
    link = _head(table, hashed) if table[_SIZE] > 0 else _NOWHERE
    while table[link] != 0 and _differs(table, table[link], words):
        link = table[link] + _NEXT
    return link


def _chain(table: list[int], entry: int) -> None:
    head = _head(table, table[entry + _HASH])
    table[entry + _NEXT] = table[head]
    table[head] = entry


def _rebuild(table: list[int]) -> None:
    """Close the gaps that deletions left, and have about as many buckets as entries."""
    stride, end = table[_STRIDE], _ENTRIES
    for position in range((len(table) - _ENTRIES) // stride):
        entry = _ENTRIES + position * stride
        if table[entry + _ROW] >= 0:
            for field in range(_ROW, stride):
                table[end + field] = table[entry + field]
            table[end + _HEAD] = 0
            end += stride
    for _ in range(len(table) - end):
        list.pop(table)
    buckets = 1
    while 2 * buckets <= table[_SIZE]:
        buckets *= 2
    table[_MASK], table[_FIRST], table[_LAST] = buckets - 1, _ENTRIES, end - stride
    table[_LIMIT] = end + (table[_SIZE] // 2 + 2) * stride
    for position in range(table[_SIZE]):
        _chain(table, _ENTRIES + position * stride)


def new_table(table: list[int]) -> None:
    for field in range(_ENTRIES):
        list.append(table, 1 if field == _STRIDE else 0)


new_ordered_table = new_table


def table_size(table: list[int]) -> int:
    return table[_SIZE]


def find_row(table: list[int], *key: Any) -> int:
    words = _words(key)
    entry = table[_link_to(table, words, _hash(words))]
    return table[entry + _ROW] if entry != 0 else -1


def store_row(table: list[int], row: int, *key: Any) -> None:
    words = _words(key)
    hashed = _hash(words)
    entry = table[_link_to(table, words, hashed)]
    if entry != 0:
        table[entry + _ROW] = row
    else:
        entry = len(table)
        for word in (0, 0, row, hashed, *words):
            list.append(table, word)
        table[_SIZE], table[_STRIDE], table[_LAST] = table[_SIZE] + 1, _KEY + len(words), entry
        if entry >= table[_LIMIT]:
            _rebuild(table)
        else:
            _chain(table, entry)


def take_row(table: list[int], *key: Any) -> int:
    words = _words(key)
    link = _link_to(table, words, _hash(words))
    entry, row = table[link], -1
    if entry != 0:
        row = table[entry + _ROW]
        table[link], table[entry + _ROW], table[_SIZE] = table[entry + _NEXT], -1, table[_SIZE] - 1
    return row


def _row_from(table: list[int], end: int, direction: int) -> int:
    """The header remembers how far deleted entries were skipped at each end."""
    if table[_SIZE] == 0:
        return -1
    while table[table[end] + _ROW] < 0:
        table[end] = table[end] + direction * table[_STRIDE]
    return table[table[end] + _ROW]


def first_row(table: list[int]) -> int:
    return _row_from(table, _FIRST, 1)


def last_row(table: list[int]) -> int:
    return _row_from(table, _LAST, -1)


def table_rows(rows: list[int], table: list[int]) -> None:
    for position in range((len(table) - _ENTRIES) // table[_STRIDE]):
        row = table[_ENTRIES + position * table[_STRIDE] + _ROW]
        if row >= 0:
            list.append(rows, row)


def clear_table(table: list[int]) -> None:
    for _ in range(len(table)):
        list.pop(table)
    new_table(table)
