"""The forms of all the slots of a call, and the tables of its records.

They are learnt as the call is lowered. Code that was made for a form which has since widened is *stale*:
the attempt goes on, to learn all that it can, and then the call is lowered again with the same layout.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.values.forms import (
    MAX_CASES,
    NUMBER,
    Bare,
    Case,
    Form,
    Handle,
    Packed,
    Product,
    Slot,
    Static,
    Stretch,
    joined,
)
from s2sad.frontend.values.hints import NO_DICT_RECORDS, Hint, Retry, Site, Storage, is_outside, storage_hint
from s2sad.frontend.values.kinds import SHORT, UNBOUND
from s2sad.ir.types import Scalar

_MAX_LEAVES = 500


@dataclass(eq=False)
class Field:
    """An attribute of the records of a table."""

    slot: Slot
    asked: list[type] = field(default_factory=list)
    """The classes on which the code looks for it, or sets it."""
    owners: list[type] = field(default_factory=list)
    """Those of them that have it, at least sometimes."""
    lacking: set[type] = field(default_factory=set)
    """Those of them that have been seen without it."""


@dataclass(eq=False)
class Table:
    """The records of some classes. Classes share a table if one variable may hold an instance of either."""

    classes: list[type]
    fields: dict[Any, Field] = field(default_factory=dict)


class Layout:
    def __init__(self, hints: Mapping[tuple[str, Hashable], Any]) -> None:
        self.hints = hints
        self.slots: dict[Hashable, Slot] = {}
        self.tables: dict[type, Table] = {}
        self.codes: dict[Hashable, int] = {}
        """The tag of each case, by its key."""
        self.used: set[Slot | Table] = set()
        """What this attempt's code relies on."""
        self.is_stale = False
        self.survey: Any = None
        """What has been seen of the data outside. See `heap/survey.py`."""
        self._storage: dict[Site, Storage] = defaultdict(lambda: Storage.BY_VALUE)
        asked: list[Any] = [detail for kind, detail in hints if kind == "storage"]
        for sites, storage in asked:
            for site in sites:
                self._storage[site] = max(self._storage[site], storage)

    def start_attempt(self) -> None:
        self.used, self.is_stale = set(), False

    def storage(self, site: Site) -> Storage:
        general = self.hints.get(("storage", site), Storage.BY_VALUE)
        return max(general, self._storage.get(site, general))

    def code(self, key: Hashable) -> int:
        return self.codes.setdefault(key, len(self.codes))

    def class_code(self, cls: type) -> int:
        return self.code(("instance", cls))

    def slot(self, key: Hashable) -> Slot:
        return self.slots.get(key) or self.slots.setdefault(key, Slot(key))

    def table(self, cls: type) -> Table:
        return self.tables.get(cls) or self.tables.setdefault(cls, Table([cls]))

    def field(self, cls: type, name: Any) -> Field:
        table = self.table(cls)
        found = table.fields.get(name) or table.fields.setdefault(name, Field(Slot(("field", cls, name))))
        if cls not in found.asked:
            found.asked.append(cls)
        return found

    def note_presence(self, cls: type, name: Any, *, present: bool) -> None:
        """An instance of the class has the attribute, or is without it."""
        found = self.field(cls, name)
        if not present:
            found.lacking.add(cls)
        elif cls not in found.owners:
            found.owners.append(cls)
            self.is_stale |= found.slot in self.used or self.table(cls) in self.used
        if cls in found.lacking and cls in found.owners:
            self.widen(found.slot, Form((), frozenset([UNBOUND])))

    def widen(self, slot: Slot, form: Form) -> None:
        wider = slot.form.joined(form)
        if wider == slot.form:
            return
        for part in wider.nested():
            self._check(part)
        if len(wider.leaves()) > _MAX_LEAVES:
            raise NotStatic("a value that is stored as the code runs has too many parts")
        slot.form = wider
        self.is_stale |= slot in self.used
        for case in wider.all_cases():
            if type(case) is Handle:
                self.unite(case.classes)

    def unite(self, classes: Iterable[type]) -> Table:
        """The one table of these classes."""
        table, *others = dict.fromkeys(map(self.table, classes))
        moved = []
        for other in others:
            if dict in (*table.classes, *other.classes):
                raise Retry("a value may be a dict or an object", (NO_DICT_RECORDS, True))
            self.is_stale = True
            table.classes += other.classes
            self.tables.update(dict.fromkeys(other.classes, table))
            moved += [(table.fields.setdefault(name, old), old) for name, old in other.fields.items()]
        for kept, old in moved:
            if kept is not old:
                kept.asked += old.asked
                kept.owners += old.owners
                kept.lacking |= old.lacking
                self.widen(kept.slot, old.slot.form)
        return self.table(table.classes[0])

    def _check(self, form: Form) -> None:
        """Mutable things that meet in a slot must be held in the same way."""
        if len(form.cases) > MAX_CASES:
            raise NotStatic("a value is one of too many constants or functions")
        groups: dict[bool, list[Case]] = defaultdict(list)
        for case in form.cases:
            if case.holds is not None:
                groups[
                    case.holds is dict or (type(case) is not Handle and case.holds.__module__ in _COLLECTIONS)
                ].append(case)
        if len(objects := groups[False]) > 1:
            copied = [site for case in objects if type(case) is Product for site in case.sites]
            single = [case.site for case in objects if type(case) is Static]
            hint = storage_hint(copied, Storage.BY_REFERENCE) or storage_hint(single, Storage.RECORD)
            raise Retry("objects that are held in different ways meet as the code runs", hint)
        if len(collections := groups[True]) > 1 and (hint := self._uniting_hint(collections)):
            raise Retry("lists or dicts that are held in different ways meet as the code runs", hint)

    def _uniting_hint(self, cases: list[Case]) -> Hint | None:
        sites = [(case, site) for case in cases for site in sites_of(case)]
        are_rows = (
            all(case.holds is dict and _is_row(case) for case in cases) and NO_DICT_RECORDS not in self.hints
        )
        has_records = any(type(case) is Handle for case in cases)
        keys = [list(case.real) for case in cases if type(case) is Static] if are_rows else []
        is_tree = any(dict in map(type, x.real.values()) for x in cases if are_rows and type(x) is Static)
        if has_records or is_tree or (keys[1:] and keys[0] == keys[1]):
            hint = storage_hint([site for _, site in sites], Storage.BY_REFERENCE) if are_rows else None
            return hint if hint and hint[0] not in self.hints else (NO_DICT_RECORDS, True)
        if all(is_outside(site) for _, site in sites):
            ragged = (site for case, site in sites if type(case) is Product and case.cls in (list, dict))
            return next(((("ragged", site), True) for site in ragged), None)
        if any(type(case) is Packed for case in cases) and (cls := _number_class(cases)):
            for _, site in sites:
                if self.hints.get(("pack", site)) is not cls and ("unpacked", site) not in self.hints:
                    return ("pack", site), cls
        unshared = [site for _, site in sites if ("shared", site) not in self.hints]
        return (("shared", (unshared or [sites[0][1]])[0]), True) if sites else None


_COLLECTIONS = ("builtins", "collections")


def _is_row(case: Case) -> bool:
    """Whether the dicts that it stands for could be records."""
    if type(case) is Static:
        return (
            type(case.real) is dict and 0 < len(case.real) <= SHORT and all(type(x) is str for x in case.real)
        )
    return type(case) in (Handle, Product, Stretch)


def sites_of(case: Case) -> tuple[Site, ...]:
    """Where the objects that it stands for were made, as far as it knows."""
    if isinstance(case, (Product, Packed)):
        return case.sites
    if type(case) is Stretch:
        return (case.pool,)  # type: ignore[return-value]
    return (case.site,) if type(case) is Static and case.site else ()


def _number_class(cases: list[Case]) -> type | None:
    """The class that all the items of these lists fit, if they are numbers."""
    parts = [Form((Bare(Scalar(case.cls)),)) for case in cases if type(case) is Packed]
    for case in cases:
        if type(case) is Product and case.cls is list:
            parts += case.parts
        elif type(case) is not Packed:
            return None
    items = joined(parts)
    only = items.cases[0]
    if items.absences or items.cases[1:] or only.key != NUMBER:
        return None
    assert type(only) is Bare and isinstance(only.type, Scalar)
    return only.type.cls
