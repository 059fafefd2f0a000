"""What lists, dicts and objects have in common: their contents are read, changed or brought in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from s2sad.frontend.heap import dicts
from s2sad.frontend.semantics import attributes
from s2sad.frontend.values.kinds import Container, Outside, Value, is_dict, is_list, is_tuple

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

MAX_ITEMS = 2000
"""The most items that are ever taken apart at compile time."""


def contents(lw: Lowering, container: Container) -> Any:
    for source, version in (container.sources or {}).items():
        if source.version != version:
            lw.decline("an object that differs from path to path is changed under another name")
        source.frozen = True
    return lw.usable(container.value)


def change(lw: Lowering, container: Value, new_contents: Any, *, resizes: bool = True) -> None:
    if type(container) is not Container:
        lw.decline("an object that outlives the call is changed")
    if container.frozen or container.sources is not None:
        lw.decline("an object is changed, and which one it is depends on the path taken")
    if resizes and container in lw.watched:
        lw.decline("a list or a dict is changed while it is iterated over")
    container.version += 1
    lw.set(container, new_contents)


def opened(lw: Lowering, owner: Outside) -> Value:
    """An outside tuple, list, dict or plain object with all its parts read. Anything else stays as it is."""
    if is_tuple(owner):
        return tuple.__new__(type(owner.value), lw.items(owner))
    if is_list(owner) or is_dict(owner):
        parts: Any = tuple(lw.items(owner)) if is_list(owner) else dicts.entries(lw, owner)
    else:
        parts = attributes.all_of(lw, owner)
    return owner if parts is None else Container(parts, cls=type(owner.value), sources={}, born=-1)
