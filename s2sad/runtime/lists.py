"""Operations on tapes and on users' lists. The Python back end prints most of them as list methods."""

from __future__ import annotations

from typing import Any

import numpy as np


def new_list(fields: Any = ()) -> list[Any]:
    return []


def push(items: list[Any], fields: tuple[Any, ...]) -> None:
    items.append(fields[0] if len(fields) == 1 else fields)


def pop(items: list[Any]) -> Any:
    return items.pop()


def item(items: list[Any], index: int) -> Any:
    return items[index]


def replace_item(items: list[Any], index: int, value: Any) -> None:
    items[index] = value


def add_to_item(items: list[Any], index: int, value: Any) -> None:
    items[index] = items[index] + value


def copy_list(items: list[Any]) -> list[Any]:
    return items.copy()


def list_to_array(items: list[Any]) -> Any:
    return np.array(items)
