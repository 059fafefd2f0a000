"""The arrays inside pandas' objects."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_table


def pandas() -> Any:
    """The module, which the user has imported."""
    return sys.modules["pandas"]


def is_from_pandas(function: FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).startswith("pandas.")


def is_indexer(value: Any) -> bool:
    """Whether it is a table's `loc`, `iloc`, `at` or `iat`."""
    return type(value).__module__ == "pandas.core.indexing"


def is_grouped(value: Any) -> bool:
    """Whether it is what `groupby`, `resample`, `rolling`, `expanding` or `ewm` gives. Its table is `obj`."""
    modules = ("pandas.core.groupby", "pandas.core.resample", "pandas.core.window", "pandas.api.typing")
    return type(value).__module__.startswith(modules) and is_table(getattr(value, "__dict__", {}).get("obj"))


def is_window(value: Any) -> bool:
    return is_grouped(value) and hasattr(type(value), "_get_window_indexer")


def is_float(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "fc"


def is_integer(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "iu"


def is_nullable(array: Any) -> bool:
    """Whether it is a column of numbers with a mask of its own, as of `Float64`."""
    return not isinstance(array, np.ndarray) and array.dtype.kind in "biuf"


def with_arrays(table: Any, change: Callable[[Any], Any]) -> Any:
    """A table with the same labels, in which `change` has replaced each array. The others are shared."""
    made = table.copy(deep=False)
    blocks = []
    for block in made._mgr.blocks:
        values = change(block.values)
        blocks.append(block if values is block.values else block.make_block(values))
    made._mgr.blocks = tuple(blocks)
    return made


def with_table(holder: Any, table: Any) -> Any:
    """An indexer, or the same groups or windows, of another table."""
    if is_indexer(holder):
        return getattr(table, holder.name)
    made = object.__new__(type(holder))
    vars(made).update(vars(holder), obj=table, _cache={})
    return made


def is_before_3() -> bool:
    """Then tables share memory with each other and with arrays, and a write to one shows in the others."""
    return int(pandas().__version__.partition(".")[0]) < 3


def method_for(function: Any) -> str | None:
    """Before pandas 3, `agg(np.std)` means `agg("std")`, which has another `ddof`."""
    if not is_before_3() or not isinstance(function, Hashable):
        return None
    return sys.modules["pandas.core.common"].get_cython_func(function)  # type: ignore[no-any-return]


def centre_of_mass(window: Any) -> float:
    """Of an `ewm`, however its decay was given."""
    return float(window._com)
