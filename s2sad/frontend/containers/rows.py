"""What the methods of containers, which are in plain Python, ask of the front end.

Each helper is called there without its first argument.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, cast

from s2sad.errors import NotStatic
from s2sad.frontend import guesses
from s2sad.frontend.containers import keys, primitives, watching
from s2sad.frontend.control import raising
from s2sad.frontend.heap import containers, operands, run_time_lists, storage
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Scope
from s2sad.frontend.values.collection import (
    INDEX,
    SETS,
    Change,
    Collection,
    Family,
    Hints,
    Ranking,
    joining_hint,
    run_time_hint,
)
from s2sad.frontend.values.forms import NUMBER, Case, Leaf, Route, union
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import SHORT, UNBOUND, Container, External, LazyIterator, Value
from s2sad.frontend.values.list_layouts import GrowableList, PackedList
from s2sad.frontend.values.predicates import as_operand, is_integer, is_scalar, value_type
from s2sad.ir.nodes import Operand, Role, Var, as_var
from s2sad.ir.types import BOOL, FLOAT, Stack, kind_of, ndim_of
from s2sad.runtime import indexes, lists

_REGISTERING = (primitives,)


def helper(handler: Callable[..., Any]) -> Any:
    return intrinsic(handler)(handler)


@dataclass(eq=False)
class FamilyColumns:
    """The columns of one family."""

    scope: Scope
    items: storage.Columns
    keys: storage.Columns
    priorities: Var
    has_words: bool = False
    has_factory: bool = False
    reuses_rows: bool = False


def columns_of(ev: Evaluator, family: Family) -> FamilyColumns:
    def make() -> FamilyColumns:
        items, keys_ = (storage.Columns(ev.ir, ev.heap.slot((what, family))) for what in ("items", "keys"))
        return FamilyColumns(ev.heap.scopes[-1], items, keys_, new_priorities(ev))

    return ev.heap.once(family, make)


def again(what: object) -> Retry:
    """For what has just been noted in a family, and so is known to the next attempt."""
    return Retry("the forms of its containers do not settle", (("learnt", (what, object())), True))


@dataclass(frozen=True)
class Shared(Case):
    """A collection, as its index."""

    cls: type
    families: tuple[Family, ...]

    @property
    def key(self) -> tuple[str, type]:
        return "shared", self.cls

    @property
    def holds(self) -> type | None:
        return None if self.cls in (tuple, frozenset) else self.cls

    def leaves(self, route: Route) -> list[Leaf]:
        return [Leaf(route, INDEX)]

    def joined(self, other: Shared) -> Shared:
        return Shared(self.cls, union(self.families, other.families))


def _fetched(ev: Evaluator, case: Shared, leaves: list[Operand]) -> Collection:
    families = [family.root(ev.env.hints) for family in case.families]
    if hint := joining_hint(families):
        raise Retry("containers that are held in different ways meet as the code runs", hint)
    return Collection(families[0], as_var(leaves[0]))


storage.register(
    Collection, Shared, lambda ev, x: Shared(x.cls, (x.family,)), lambda ev, x: [x.index], _fetched
)


@helper
def new(ev: Evaluator, cls: type, index: Var, site: Any = None) -> Collection:
    family = Family.at(ev.env.hints, cls, site or ev.env.site)
    columns_of(ev, family)
    return _fresh(family, index)


def _fresh(family: Family, index: Var) -> Collection:
    made = Collection(family, index)
    made.is_new = True
    return made


@helper
def like(ev: Evaluator, model: Collection, index: Var) -> Collection:
    """A new collection, whose index has rows of the same columns."""
    _share_rows(ev, shared(ev, model).family)
    return _fresh(model.family, index)


def _share_rows(ev: Evaluator, family: Family) -> None:
    family.shares_rows = True
    if columns_of(ev, family).reuses_rows:
        raise again(family)


@helper
def reuses_rows(ev: Evaluator, collection: Collection) -> bool:
    """Whether an item takes the row of the one that it replaces, so that a long run needs no more memory.

    Reverse mode keeps something of each trip anyway.
    """
    family = shared(ev, collection).family
    columns = columns_of(ev, family)
    reuses = not family.shares_rows and "reverse" not in ev.ir.modes
    columns.reuses_rows |= reuses
    return reuses


@helper
def overwrite(ev: Evaluator, collection: Collection, row: Operand, item: Value) -> Operand:
    columns_of(ev, collection.family).items.replace(ev, row, item)
    return row


@helper
def new_index(ev: Evaluator) -> Var:
    return ev.ir.emit(lists.new_list, fields=INDEX.fields)


@helper
def shared(ev: Evaluator, value: Value) -> Collection:
    """The container itself, once an attempt has made it a collection."""
    if type(value := operands.present(ev, value)) is not Collection:
        containers.require_run_time(
            ev.env, value, "a container is changed in a way that is only known as it runs"
        )
    return value


@helper
def index(ev: Evaluator, collection: Collection) -> Var:
    return as_var(shared(ev, collection).index)


def borrow(hints: Hints, family: Family, original: External | None) -> None:
    """Note that one of the family may stand for a container from outside, which must then not be changed."""
    family.borrowed = family.borrowed or original
    if family.borrowed and family.is_changed:
        raise Retry("a container that may be from outside is changed", run_time_hint(hints, family.borrowed))


@helper
def changed(ev: Evaluator, collection: Collection, change: Change) -> Var:
    """The index, which is about to be changed."""
    index(ev, collection)
    if columns_of(ev, collection.family).scope is not ev.heap.scopes[-1]:
        raise NotStatic(
            "a function that is differentiated within another changes a container that it captures"
        )
    if change and not collection.is_new:
        collection.family.is_changed = True
        borrow(ev.env.hints, collection.family, None)
    watching.note_change(ev.env, collection, change)
    return collection.index


@helper
def add(ev: Evaluator, collection: Collection, item: Value, key: Value = UNBOUND) -> Operand:
    """A new row. For a heap, its entry."""
    changed(ev, collection, Change.NOTHING)
    rows, family, name = columns_of(ev, collection.family), collection.family, collection.name
    columns = [] if key is UNBOUND else [(rows.keys, key, "keys")]
    columns = columns if family.cls in SETS else [(rows.items, item, "items"), *columns]
    encoded = [storage.encode(ev, each.slot, value) for each, value, _ in columns]
    row: Operand = columns[0][0].length(ev.ir)
    as_var(row).name = "row"
    for (each, _, what), leaves in zip(columns, encoded):
        each.append_leaves(ev, leaves, name and f"{name}_{what}")
    numbers = priorities(ev, collection)
    return row if numbers is None else as_operand(entry(ev, family.ranking, numbers, row, item))


@helper
def item(ev: Evaluator, collection: Collection, row: Operand) -> Value:
    if (numbers := priorities(ev, collection)) is not None:
        row = ev.helper(indexes.entry_row, numbers, row)
    return columns_of(ev, collection.family).items.get(ev, row, is_valid=True)


@helper
def key(ev: Evaluator, collection: Collection, row: Operand) -> Value:
    return columns_of(ev, collection.family).keys.get(ev, row, is_valid=True)


@helper
def words(ev: Evaluator, collection: Collection, key: Value) -> Operand:
    """What the index knows the key by."""
    rows, encoder = columns_of(ev, shared(ev, collection).family), keys.Words(ev)
    found = encoder.of(collection.family.key_shape, key) or (0,)
    if encoder.has_widened and rows.has_words:
        raise again(collection.family)
    rows.has_words = True
    return found if found[1:] else found[0]


@helper
def key_error(ev: Evaluator, key: Value) -> Value:
    try:
        shown = keys.spelled(ev, key)
    except NotStatic:
        shown = "an object"
    return ev.call(KeyError, (shown,))


@helper
def integer(ev: Evaluator, value: Value) -> Value:
    value = operands.present(ev, value)
    if value_type(value) == BOOL:
        return ev.helper(int, value)
    if not is_integer(value):
        raise NotStatic("a sequence is indexed by something other than an integer")
    return value


@helper
def bounds(ev: Evaluator, positions: slice) -> tuple[Value, ...]:
    parts = positions.start, positions.stop, positions.step
    return tuple([None if part is None else integer(ev, part) for part in parts])


@helper
def checked(ev: Evaluator, function: Value, *args: Value) -> Value:
    """An operation that stays, and may raise, even if nothing uses its result."""
    role, ev.ir.role = ev.ir.role, Role.USER
    try:
        return ev.call(function, args)
    finally:
        ev.ir.role = role


@helper
def decline(ev: Evaluator, why: str) -> NoReturn:
    raise NotStatic(why)


@helper
def is_collection(ev: Evaluator, value: Value) -> bool:
    return type(value) is Collection


@helper
def are_akin(ev: Evaluator, collection: Collection, other: Value) -> bool:
    """Whether they are of one family. If so, the caller may put the rows of one in the other."""
    if is_akin := type(collection) is type(other) is Collection and other.family is collection.family:
        _share_rows(ev, collection.family)
    return is_akin


@helper
def rolled(ev: Evaluator, iterable: Value) -> Value:
    """`[0.0] * 50` as something that takes a loop, and not fifty statements."""
    items = iterable.value if type(iterable) is Container and type(iterable.value) is tuple else ()
    if len(items) > SHORT and all(item is items[0] for item in ev.items(iterable)):
        return ev.call(itertools.repeat, (items[0], len(items)))
    return iterable


@helper
def view(ev: Evaluator, mapping: Value, method: Any) -> LazyIterator:
    return LazyIterator(type(method({})), (mapping,))


@helper
def in_any_order(ev: Evaluator, iterable: Value) -> Value:
    """The items, for a use that their order makes no difference to."""
    if type(iterable) is not Collection or iterable.cls not in SETS:
        return iterable
    return ev.call(_members, (iterable,))


def _members(members: Any) -> Any:
    found = members._rows()
    for position in range(len(found)):
        yield key(members, found[position])


@helper
def ranking(ev: Evaluator) -> Ranking:
    found: Ranking = ev.env.hints.setdefault(("ranking", ev.env.site), Ranking())
    return found


@helper
def entry(ev: Evaluator, ranking: Ranking, priorities: Var, row: Operand, item: Value) -> Operand:
    found = keys.priority(ev, item)
    if found is None or ranking.shape not in (None, found[0]):
        _spell_out(ranking)
    ranking.shape = found[0]
    if keys.is_partial(ranking.shape) and not ranking.is_partial:
        ranking.is_partial = True
        raise again(ranking)
    make = indexes.new_partial_entry if ranking.is_partial else indexes.new_entry
    return ev.helper(make, priorities, row, found[1])


@helper
def compares(ev: Evaluator, ranked: Ranking | Collection) -> None:
    """Entries are about to be compared on this line."""
    ranking = ranked.family.ranking if isinstance(ranked, Collection) else ranked
    if ranking and ranking.is_partial:
        if (
            not raising.is_guessing(ev)
            or guesses.raised_at(ev.ir.origin)
            or ev.env.flow.handlers
            or ev.env.is_in_callee
        ):
            _spell_out(ranking)
        raising.guess(ev.env, ev.world, ev.ir.origin, (TypeError,))


def _spell_out(ranking: Ranking) -> NoReturn:
    ranking.is_by_priority = False
    raise again(ranking)


@helper
def new_priorities(ev: Evaluator) -> Var:
    return ev.ir.emit(lists.new_list, fields=(FLOAT,))


@helper
def priorities(ev: Evaluator, collection: Collection) -> Var | None:
    """None, unless its index holds entries."""
    ranking = collection.family.ranking
    return columns_of(ev, collection.family).priorities if ranking and ranking.is_by_priority else None


@helper
def bare_numbers(ev: Evaluator, items: Value, wanted: Value) -> Operand:
    """The array or the one column that holds a list of real numbers, if `wanted` is one too. Or else None."""
    held = run_time_lists.at_run_time(ev.env, ev.world, items, needed=True)
    found: Operand = items if type(items) is Var else held.array if type(held) is PackedList else None
    if type(held) is GrowableList and len(columns := held.columns) == 1:
        ev.heap.layout.used.add(held.rows.slot)
        found = columns[0] if [case.key for case in held.rows.slot.form.cases] == [NUMBER] else None
    type_ = value_type(found)
    is_flat = isinstance(type_, Stack) or (ndim_of(type_) == 1 and kind_of(type_) in "iuf")
    return found if is_flat and is_scalar(wanted) and kind_of(value_type(wanted)) in "iuf" else None


@helper
def as_heap(ev: Evaluator, heap: Value) -> Collection:
    heap = cast(Collection, shared(ev, heap))
    if heap.cls is not list:
        raise NotStatic("a heap is not a list")
    if heap.family.ranking is None:
        heap.family.ranking = Ranking()
        raise again(heap.family)
    return heap
