"""The forms of the data outside, found by looking at it while the call is compiled.

Only the attributes and the lists that the code reads are followed. `reading.py` does the same on each call.
"""

from __future__ import annotations

import enum
import functools
import keyword
import types
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.heap import functions
from s2sad.frontend.heap.encoding import outside_static
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values import boxes, forms
from s2sad.frontend.values.forms import (
    FOREIGN,
    TABLES,
    TEXT_CODE,
    Bare,
    Case,
    Fixed,
    Form,
    Handle,
    Numbered,
    Product,
    Slot,
    Stretch,
)
from s2sad.frontend.values.hints import NO_DICT_RECORDS, Retry, Site, outside_site
from s2sad.frontend.values.kinds import SHORT, UNBOUND
from s2sad.frontend.values.layout import Layout
from s2sad.ir.types import DATES, Array, Opaque, Scalar, type_of_value
from s2sad.rules.python import protocols

_DEEPEST = 4
_FEW_CLOSURES = 4
_FUNCTIONS = (types.FunctionType, types.BuiltinFunctionType, np.ufunc)


def own_attributes(cls: type, objects: Sequence[Any], name: Any) -> list[Any]:
    """What each instance itself has under the name, or UNBOUND. None of the user's code runs."""
    if cls is dict:
        return [each.get(name, UNBOUND) for each in objects]
    if boxes.size_of(cls) is not None:
        return [each[name] for each in objects]
    found = protocols.lookup(cls, name, UNBOUND)
    is_slot = type(found) is types.MemberDescriptorType
    if (is_slot or found is UNBOUND) and not hasattr(cls, "__getattr__"):
        try:
            return _getter(name)(objects)
        except AttributeError:
            return [getattr(each, name, UNBOUND) for each in objects]
    if is_slot:
        return [_in_slot(found, each) for each in objects]
    if not cls.__dictoffset__:
        return [UNBOUND] * len(objects)
    return [each.__dict__.get(name, UNBOUND) for each in objects]


@functools.lru_cache(maxsize=1024)
def _getter(name: str) -> Callable[[Sequence[Any]], list[Any]]:
    """`[each.name for each in objects]`, as its own code: Python specialises that, unlike `attrgetter`."""
    if not name.isascii() or not name.isidentifier() or keyword.iskeyword(name):
        return lambda objects: [getattr(each, name) for each in objects]
    return eval(f"lambda objects: [each.{name} for each in objects]")  # type: ignore[no-any-return]


def lack(cls: type, objects: Sequence[Any], name: Any) -> bool:
    """Whether no instance has anything of its own under the name, as none does for a method."""
    if cls is not dict and type(protocols.lookup(cls, name)) is types.FunctionType:
        return not cls.__dictoffset__ or not any([name in each.__dict__ for each in objects])  # noqa: C419
    return all(found is UNBOUND for found in own_attributes(cls, objects, name))


def _in_slot(slot: Any, instance: Any) -> Any:
    try:
        return slot.__get__(instance)
    except AttributeError:
        return UNBOUND


def chain_from(start: Any, names: Sequence[str], known: Any) -> list[Any]:
    """The objects of its class that follow an object in a linked list, up to one whose `id` is `known`.

    Data is read a level at a time, and a list of a thousand links would otherwise be a thousand levels.
    """
    cls, found = type(start), {id(start): start}
    for name in names if not issubclass(cls, (dict, tuple)) else ():
        if hasattr(cls, "__getattr__") or (
            hasattr(cls, name) and cls.__dictoffset__ and _is_computed(cls, name)
        ):
            continue
        link = getattr(start, name, None)
        while type(link) is cls and id(link) not in found and id(link) not in known:
            found[id(link)] = link
            link = getattr(link, name, None)
    return list(found.values())[1:]


def _is_computed(cls: type, name: str) -> bool:
    return hasattr(type(protocols.lookup(cls, name)), "__get__")


def links_of(layout: Layout, cls: type) -> list[str]:
    """The attributes by which the code goes from one object of the class to another."""
    return [
        name
        for name, field in layout.table(cls).fields.items()
        if cls in field.owners and any(type(x) is Handle and cls in x.classes for x in field.slot.form.cases)
    ]


class Survey:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.objects: dict[type, list[Any]] = {}
        self.pools: dict[Hashable, list[Any]] = defaultdict(list)
        """The items of the lists that were found at each place."""
        self.wanted: dict[Hashable, None] = {}
        """The pools whose items the code reads."""
        self._seen: set[int] = set()
        self._lists: set[tuple[Hashable, int]] = set()
        self._done: dict[Hashable, int] = defaultdict(int)

    def update(self) -> None:
        while self._step():
            pass

    def _step(self) -> bool:
        layout, has_looked = self.layout, False
        for key in self.wanted:
            if batch := self._new(key, self.pools[key]):
                has_looked = True
                self.observe(layout.slot(key), batch)
        for cls, objects in list(self.objects.items()):
            for name, field in list(layout.table(cls).fields.items()):
                if cls in field.asked and (batch := self._new((cls, name), objects)):
                    has_looked = True
                    found = [x for x in own_attributes(cls, batch, name) if x is not UNBOUND]
                    for present in {bool(found), len(found) == len(batch)}:
                        layout.note_presence(cls, name, present=present)
                    self.observe(layout.field(cls, name).slot, found)
        return has_looked

    def _new(self, stream: Hashable, values: list[Any]) -> list[Any]:
        start, self._done[stream] = self._done[stream], len(values)
        return values[start:]

    def observe(self, slot: Slot, values: Sequence[Any]) -> None:
        self.layout.widen(slot, self._form(values, (slot.key,), slot.form))

    def _form(self, values: Sequence[Any], place: tuple[Hashable, ...], known: Form) -> Form:
        classes = dict.fromkeys(map(type, values))
        found = [Form((), frozenset([None]))] if type(None) in classes else []
        for cls in classes:
            if cls is not type(None):
                alike = values if len(classes) == 1 else [x for x in values if type(x) is cls]
                found += [Form((case,)) for case in self._cases(cls, alike, place, known)]
        return forms.joined(found)

    def _cases(
        self, cls: type, values: Sequence[Any], place: tuple[Hashable, ...], known: Form
    ) -> list[Case]:
        first, type_ = values[0], type_of_value(values[0])
        if isinstance(type_, Scalar):
            return [Bare(type_, frozenset([cls]))]
        if cls in DATES:
            return [Bare(type_)]
        if cls is np.ndarray:
            kinds = dict.fromkeys(map(type_of_value, {(x.dtype, x.ndim): x for x in values}.values()))
            return [Numbered(FOREIGN) if isinstance(each, Opaque) else Bare(each) for each in kinds]
        if cls is str:
            distinct = dict.fromkeys(values)
            are_few = len(distinct) + len(known.cases) <= SHORT or not distinct.keys() - _constants(known)
            return [Fixed(x) for x in distinct] if are_few else [Numbered(TEXT_CODE)]
        if issubclass(cls, enum.Enum):
            return [Fixed(x) for x in dict.fromkeys([*(cls if len(cls) <= SHORT else ()), *values])]
        if (
            cls is types.FunctionType
            and len(place) < _DEEPEST
            and (found := self._closures(values, place, known))
        ):
            return found
        if issubclass(cls, (type, *_FUNCTIONS)):
            distinct = dict.fromkeys(values)
            is_method = any(not isinstance(getattr(x, "__self__", None), _HOMES) for x in distinct)
            return [Numbered(FOREIGN)] if is_method or len(distinct) > SHORT else list(map(Fixed, distinct))
        is_ragged = self._is_ragged(_site(place))
        is_one = all(x is first for x in values)
        if cls is tuple or (issubclass(cls, tuple) and hasattr(cls, "_fields")):
            return self._tuples(cls, values, place, known)
        if cls is list and not (is_one and len(values) > 1):
            return [self._list(values, place, known)]
        if cls is dict and self._are_records(values, place):
            self.add_objects(cls, values)
            return [Handle((cls,))]
        if cls is types.MethodType and len(place) < _DEEPEST:
            parts = [[x.__func__ for x in values], [x.__self__ for x in values]]
            return [self._product(Product(cls, None, ()), parts, place, known)]
        if cls is dict and not is_one and _are_rows(values) and len(place) < _DEEPEST and not is_ragged:
            parts = [[x[key] for x in values] for key in first]
            return [self._product(Product(dict, tuple(first), (), (_site(place),)), parts, place, known)]
        if cls in TABLES and not (is_one and len(values) > 1):
            return [self._stretch(values, _site((*place, cls)))]
        if is_plain(cls) and cls.__getattribute__ is _GETTERS.get(cls, object.__getattribute__):
            is_shared = is_one and len(values) > 1 and not self.layout.storage(outside_site(cls))
            if not is_shared or cls in self.objects:
                self.add_objects(cls, values)
                return [Handle((cls,))]
        return [outside_static(first) if is_one else Numbered(FOREIGN)]

    def _are_records(self, dicts: Sequence[Any], place: tuple[Hashable, ...]) -> bool:
        """Dicts are records if a hint says so, or if they are like those that are, as in a tree of them."""
        is_like = dict in self.objects and not self.objects[dict][0].keys().isdisjoint(dicts[0])
        is_like = is_like or _are_uneven_rows(dicts)
        sites = _site(place), _site((*place, dict)), outside_site(id(dicts[0]))
        return (is_like or any(map(self.layout.storage, sites))) and NO_DICT_RECORDS not in self.layout.hints

    def _closures(self, values: Sequence[Any], place: tuple[Hashable, ...], known: Form) -> list[Case]:
        """If a few definitions have made many functions, each is held as what it has captured."""
        groups: dict[Any, list[Any]] = defaultdict(list)
        for function in values:
            groups[function.__code__].append(function)
        models = {
            case.names[0]: case.parts[0].cases[0].value  # type: ignore[index, attr-defined]
            for case in known.cases
            if type(case) is Product and case.cls is types.FunctionType and case.parts[0].cases
        }
        if len(groups) > SHORT or (len(set(values)) - len(groups) < _FEW_CLOSURES and not models):
            return []
        cases: list[Case] = []
        for code, group in groups.items():
            model = models.get(code, group[0])
            if (names := functions.names_in(model)) is None:
                return []
            try:
                parts = list(zip(*[functions.parts_of(each, model) for each in group], strict=True))
            except ValueError:
                return []
            cases.append(self._product(Product(types.FunctionType, (code, *names), ()), parts, place, known))
        return cases

    def add_objects(self, cls: type, values: Sequence[Any]) -> None:
        if cls not in self.objects:
            self.layout.is_stale |= self.layout.table(cls) in self.layout.used
        new = [x for key, x in dict(zip(map(id, values), values)).items() if key not in self._seen]
        if len(new) == 1:
            new += chain_from(new[0], links_of(self.layout, cls), self._seen)
        self._seen.update(map(id, new))
        self.objects.setdefault(cls, []).extend(new)

    def _tuples(
        self, cls: type, values: Sequence[Any], place: tuple[Hashable, ...], known: Form
    ) -> list[Case]:
        lengths = dict.fromkeys(map(len, values))
        if len(lengths) > SHORT or max(lengths) > 2 * SHORT:
            return [Numbered(FOREIGN)]
        key = place[0]
        is_in_box = type(key) is tuple and key[0] == "field" and boxes.size_of(key[1]) is not None
        if boxes.BOXING in self.layout.hints and (place[1:] or is_in_box):
            for n in lengths:
                self.add_objects(boxes.box_class(cls, n), [boxes.boxed(x) for x in values if len(x) == n])
            return [Handle(tuple([boxes.box_class(cls, n) for n in lengths]))]
        if len(place) >= _DEEPEST:
            raise Retry("tuples are nested deeply", (boxes.BOXING, True))
        return [
            self._product(
                Product(cls, None, ()), list(zip(*[x for x in values if len(x) == n])), place, known
            )
            for n in lengths
        ]

    def _product(
        self, case: Product, parts: Sequence[Sequence[Any]], place: tuple[Hashable, ...], known: Form
    ) -> Product:
        case = Product(case.cls, case.names, (Form(),) * len(parts), case.sites)
        before: Any = next((x for x in known.cases if x.key == case.key), case)
        found = [self._form(part, (*place, (case.key, k)), before.parts[k]) for k, part in enumerate(parts)]
        return Product(case.cls, case.names, tuple(found), case.sites)

    def _list(self, values: Sequence[Any], place: tuple[Hashable, ...], known: Form) -> Case:
        """Rows of one length are held by value, like `[x, y]`. Those of objects may differ later."""
        site, lengths = _site(place), set(map(len, values))
        is_row = len(lengths) == 1 < len(values) and 0 < len(values[0]) <= SHORT and len(place) < _DEEPEST
        if is_row and not self._is_ragged(site):
            parts = list(zip(*values))
            if all(isinstance(type_of_value(x[0]), (Scalar, Array)) or type(x[0]) is str for x in parts):
                return self._product(Product(list, None, (), (site,)), parts, place, known)
        return self._stretch(values, site)

    def _is_ragged(self, site: Site) -> bool:
        return ("ragged", site) in self.layout.hints or ("shared", site) in self.layout.hints

    def _stretch(self, values: Sequence[Any], site: Site) -> Stretch:
        for each in values:
            if (site, id(each)) not in self._lists:
                self._lists.add((site, id(each)))
                self.pools[site] += each.items() if isinstance(each, dict) else each
        return Stretch(site, type(values[0]), ("shared", site) in self.layout.hints)


_HOMES = (type(None), types.ModuleType)
_GETTERS: dict[type, Any] = {types.SimpleNamespace: types.SimpleNamespace.__getattribute__}


def _constants(form: Form) -> set[Any]:
    return {case.value for case in form.cases if type(case) is Fixed}


def _are_rows(dicts: Sequence[Any]) -> bool:
    """Whether they have the same few names as keys, like `{"mass": 2.0, "charge": -1}`."""
    keys = list(dicts[0])
    return (
        0 < len(keys) <= 2 * SHORT
        and all(type(key) is str for key in keys)
        and all(list(each) == keys for each in dicts)
    )


def _are_uneven_rows(dicts: Sequence[Any]) -> bool:
    """Whether they have named fields of unlike classes, some of which may be missing or be dicts in turn."""
    names = {name for each in dicts for name in each}
    if len(names) > 2 * SHORT or not all(type(name) is str for name in names):
        return False
    classes = {type(value) for each in dicts for value in each.values()}
    return len(classes) > 1 and (dict in classes or not _are_rows(dicts))


def _site(place: tuple[Hashable, ...]) -> Site:
    """Lists within lists within lists share their parents' pool, so that a tree of them has an end."""
    depth, key = 0, place[0]
    while type(key) is tuple and type(key[0]) is tuple and key[0][:1] == ("outside",):
        depth, key = depth + 1, key[0][1][0]
    return place[0] if depth >= _DEEPEST else outside_site(place)  # type: ignore[return-value]


def of(heap: Heap) -> Survey:
    if heap.layout.survey is None:
        heap.layout.survey = Survey(heap.layout)
    found: Survey = heap.layout.survey
    return found


def update(heap: Heap) -> None:
    if heap.layout.survey is not None:
        heap.layout.survey.update()
