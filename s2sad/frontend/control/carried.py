"""The values that a loop carries: when they have settled, and what they are after it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from s2sad.frontend.values.collection import (
    VIEWS,
    Collection,
    OutsideTable,
)
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Conflict,
    Container,
    Foreign,
    LazyIterator,
    Maybe,
    Partial,
    Record,
    Text,
    Variant,
)
from s2sad.frontend.values.list_layouts import (
    OutsideList,
    PackedList,
)
from s2sad.frontend.values.predicates import (
    like,
    same_constant,
)
from s2sad.ir.nodes import Var


def covers(head: Any, merged: Any, start: int) -> bool:
    """Whether `head`, which a trip starts with, is as general as `merged`. The loop began at time `start`."""
    if head is merged or same_constant(head, merged):
        return True
    if type(head) is not type(merged):
        return False
    if type(head) is Container:
        older = {source for source in merged.sources or () if source.created < start and source.site}
        is_copy = head.created > start and older <= set(head.sources or ())
        return is_copy and covers(head.value, merged.value, start)
    if type(head) is PackedList:
        return head.array is merged.array
    if type(head) is LazyIterator and head.cls in VIEWS:
        return head.cls is merged.cls and covers(head.parts, merged.parts, start)
    if type(head) is Collection:
        return head.index is merged.index
    if type(head) in (OutsideList, OutsideTable):
        return head.pool is merged.pool and covers(
            (head.start, head.count), (merged.start, merged.count), start
        )
    if type(head) in (Record, Foreign):
        has_classes = set(getattr(merged, "classes", ())) <= set(getattr(head, "classes", ()))
        return has_classes and covers(head.index, merged.index, start)
    if type(head) is Partial:
        return head.is_method and covers((head.function, head.args), (merged.function, merged.args), start)
    if type(head) is Text:
        return covers(head.code, merged.code, start)
    if type(head) is Variant:
        cases = [(head.cases.get(code, UNBOUND), case) for code, case in merged.cases.items()]
        return all(covers(a, b, start) for a, b in [(head.tag, merged.tag), *cases])
    if type(head) is Maybe:
        return covers((head.present, head.value), (merged.present, merged.value), start)
    if type(head) is dict:
        return list(head) == list(merged) and covers(tuple(head.values()), tuple(merged.values()), start)
    if isinstance(head, tuple):
        return len(head) == len(merged) and all(covers(a, b, start) for a, b in zip(head, merged))
    return type(head) is Conflict


def renamed(value: Any, mapping: Mapping[Var, Var]) -> Any:
    """A value, or a container's contents, with other variables. Containers within it are left alone."""
    if type(value) is Var:
        return mapping.get(value, value)
    if isinstance(value, tuple):
        return like(value, [renamed(item, mapping) for item in value])
    if type(value) is dict:
        return {key: renamed(item, mapping) for key, item in value.items()}
    if type(value) is PackedList:
        return PackedList(renamed(value.array, mapping), value.cls)
    if type(value) is OutsideList:
        return OutsideList(value.pool, *renamed((value.start, value.count), mapping))
    if type(value) is LazyIterator and value.cls in VIEWS:
        return LazyIterator(value.cls, renamed(value.parts, mapping))
    if type(value) is Collection and value.index in mapping:
        return Collection(value.family, mapping[value.index])
    if type(value) is OutsideTable and value.outside is None:
        return OutsideTable(value.cls, value.pool, *renamed((value.start, value.count), mapping))
    if type(value) is Record:
        return Record(renamed(value.index, mapping), value.classes)
    if type(value) is Partial and value.is_method:
        return Partial(*renamed((value.function, value.args), mapping), is_method=True)  # type: ignore[misc]
    if type(value) is Text:
        return Text(renamed(value.code, mapping))
    if type(value) is Foreign:
        return Foreign(renamed(value.index, mapping))
    if type(value) is Variant:
        return Variant(renamed(value.tag, mapping), renamed(value.cases, mapping), value.hint)
    if type(value) is Maybe:
        return Maybe(renamed(value.present, mapping), renamed(value.value, mapping), value.absent)
    return value
