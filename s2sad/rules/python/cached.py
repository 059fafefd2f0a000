"""A cached function of small integers, through a table: native code calls Python once for each key."""

from __future__ import annotations

import collections
import math
from typing import Any


def look_up(table: Any, function: Any, cls: type, /, *args: Any) -> Any:
    """`runtime.probes.looked_up`, as an operation. The front end knows this function."""
    raise NotImplementedError


def tabulated(table: Any, function: Any, cls: type, /, *args: Any) -> Any:
    """NaN is for what is not known. The compiler need not see the table change: a stale NaN costs a call."""
    if all(0 <= k < size for k, size in zip(args, table.shape)):
        known = table[args]
        if not math.isnan(known):
            return cls(known)
    return look_up(table, function, cls, *args)


def memoised(function: Any, /) -> Any:
    """`functools.cache`, for a function that the call itself defines."""
    memo: dict[Any, Any] = {}

    def wrapper(*args: Any) -> Any:
        if args not in memo:
            memo[args] = function(*args)
        return memo[args]

    return wrapper


def memoised_lately(size: int, function: Any, /) -> Any:
    """`functools.lru_cache(size)`, likewise."""
    memo: Any = collections.OrderedDict()

    def wrapper(*args: Any) -> Any:
        if args in memo:
            memo.move_to_end(args)
            return memo[args]
        memo[args] = result = function(*args)
        if len(memo) > max(size, 0):
            memo.popitem(last=False)
        return result

    return wrapper
