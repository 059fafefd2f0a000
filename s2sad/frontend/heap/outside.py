"""What exists before the call, where the call changes it or reads it as data.

self.level += flow          a variable whose last value is written back
log.append(x)               a list of the new items, if nothing reads the old ones
table[k] = x                the list or dict is *adopted*: copied in, and copied back
for x, y in long_list       columns that are read in on each call
node = node.next            every object of that class becomes a record
"""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH, Variable
from s2sad.frontend.heap import containers, survey, tables
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap, Scope
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import (
    METHODS,
    Collection,
)
from s2sad.frontend.values.hints import (
    NEW_VALUES_APART,
    NO_DICT_RECORDS,
    ROLLING,
    UNROLLING,
    Site,
    Storage,
    outside_site,
)
from s2sad.frontend.values.kinds import (
    SHORT,
    UNBOUND,
    Cell,
    Container,
    External,
    Frame,
    Record,
    Unread,
    Value,
)
from s2sad.frontend.values.list_layouts import OutsideList
from s2sad.frontend.values.predicates import as_operand, is_list
from s2sad.ir.types import INT

_OUTLIVES = "an object that outlives the call is changed"


def require_own(heap: Heap, outside: External) -> None:
    """Only a whole call can read state in, and an argument that is varied has none."""
    if not heap.world.is_whole or heap.world.is_varied(outside.path):
        raise NotStatic(_OUTLIVES)
    heap.world.require_unsealed()


def variable(
    heap: Heap, owner: External, name: str, store: Callable[[Any, str, Any], None], read: Callable[[], Value]
) -> Variable:
    """An attribute or a variable that is about to be assigned."""
    require_own(heap, owner)
    world, key = heap.world, (id(owner.value), name)
    if key not in world.variables:
        cell = Cell(Unread(read), name.strip("_"), created=-1)
        world.variables[key] = Variable(cell, owner.value, owner.text, name, store, Cell(created=-1))
    return world.variables[key]


def assign(env: Environment, target: Variable, value: Value) -> None:
    env.set(target.cell, value)
    if NEW_VALUES_APART in env.hints:
        if value is UNBOUND:
            raise NotStatic(f"`{target.name}` is deleted, and outlives the call")
        env.set(target.new, value)


def of_namespace(heap: Heap, namespace: dict[str, Any], text: str, name: str) -> Variable:
    owner = External(namespace, text, GLOBAL_PATH, name)
    return variable(
        heap, owner, name, operator.setitem, lambda: heap.world.first_entry(namespace, text, name)
    )


def named(env: Environment, name: str) -> Variable:
    """For a name that is declared `global`, or `nonlocal` to a function that has returned."""
    heap, function, name = env.heap, env.frame.function, env.frame.mangled(name)
    if not isinstance(function, External):
        raise NotStatic(f"`{name}` is assigned, and outlives the call")
    world, real = heap.world, function.value
    if name not in real.__code__.co_freevars or name in env.frame.scope.globals:
        text = world.namespace(real.__globals__, f"{function.text}.__globals__")
        return of_namespace(heap, real.__globals__, text, name)
    cell = world.closure_cell(function, name)
    return variable(heap, cell, "cell_contents", setattr, lambda: world.first_contents(cell))


def is_resized(env: Environment, outside: External) -> bool:
    return any((kind, outside_site(id(outside.value))) in env.hints for kind in ("grow", "shared"))


def is_data(env: Environment, outside: External) -> bool:
    """Whether a list or a tuple is to be read as columns, rather than item by item."""
    world = env.heap.world
    is_long = len(outside.value) > SHORT and UNROLLING not in env.hints
    if 2 < len(outside.value) <= SHORT and (type(first := outside.value[0]) is list or is_plain(type(first))):
        env.heap.has_short_data = True
        is_long = ROLLING in env.hints
    is_long |= is_resized(env, outside)
    is_own = type(outside.value) in (list, tuple) and world.is_whole and not world.is_varied(outside.path)
    return is_long and is_own


def rows(heap: Heap, outside: External) -> OutsideList:
    """The items of a list, a tuple, a set or a deque, or the pairs of a dict."""
    world, real = heap.world, outside.value
    require_own(heap, outside)
    pool = heap.slot(outside_site(("rows", outside.path, id(real))))
    first = heap.roots.setdefault(pool.key, (outside, pool, True))[0]
    if first.text != outside.text:
        world.guards.require(f"{outside.text} is {first.text}")
    world.looked_into.add(id(real))
    heap.has_alternative = True
    found = survey.of(heap)
    found.pools.setdefault(pool.key, list(real.items() if isinstance(real, dict) else real))
    count = world.read(len(real), f"len({outside.text})", (*outside.path, ("length", None)), "count")
    return OutsideList(pool, 0, as_operand(count))


def as_record(env: Environment, outside: External) -> Record | None:
    """The record for an object that has just been read, if earlier attempts found that it must be one."""
    heap, cls = env.heap, type(outside.value)
    is_row = cls is dict and NO_DICT_RECORDS not in env.hints
    if heap.layout.storage(outside_site(id(outside.value) if is_row else cls)) is Storage.BY_VALUE:
        return None
    return _read_as_record(heap, outside)


def as_box(heap: Heap, outside: External) -> Record:
    box, guards = boxes.boxed(outside.value), heap.world.guards
    text = guards.read(f"{guards.refer(boxes.boxed)}({outside.text})")
    heap.world.length(outside)
    return _read_as_record(heap, External(box, text, outside.path, outside.name))


def _read_as_record(heap: Heap, outside: External) -> Record:
    cls = type(outside.value)
    require_own(heap, outside)
    survey.of(heap).add_objects(cls, [outside.value])
    heap.roots[outside.text] = outside, heap.slot(None), False
    heap.has_alternative = True
    return Record(tables.loaded(heap, outside.text, INT, outside.name), (cls,))


def stand_in(ev: Evaluator, outside: External) -> Value:
    """The value for an outside object that has just been read, in the light of earlier attempts."""
    real = outside.value
    if ("adopt", id(real)) not in ev.env.hints:
        return outside
    return adopted(ev, outside, lambda entry: entry.call(type(real), (outside,)))


def adopted(ev: Evaluator, outside: External, copy: Callable[[Evaluator], Value]) -> Value:
    """The local container that stands for one which the call changes."""
    heap, real = ev.heap, outside.value
    require_own(heap, outside)
    for scope in heap.scopes:
        for first, local in scope.adopted:
            if first.value is real:
                return local
    with on_entry(ev, outside_site(id(real))) as entry:
        local = copy(entry)
    if not isinstance(local, (Container, Collection)):
        raise NotStatic(_OUTLIVES)
    local.created, local.name = -1, outside.name
    heap.outside_scope.adopted.append((outside, local))
    heap.changed_containers.append(outside)
    return local


def appendable(ev: Evaluator, owner: Value) -> Value:
    """The list to append to: for one from outside, a list of what the call adds to it."""
    if type(owner) is Container and type(owner.value) is OutsideList:
        containers.require_run_time(ev.env, owner, "one of many lists from outside is changed")
    if type(owner) is not External or not is_list(owner):
        return owner
    require_own(ev.heap, owner)
    appended = ev.heap.outside_scope.appended
    if id(owner.value) not in appended:
        with on_entry(ev, outside_site(("new", id(owner.value)))) as entry:
            suffix = entry.call(list, ())
        assert type(suffix) is Container
        suffix.created, suffix.name = -1, owner.name
        appended[id(owner.value)] = owner, suffix
        ev.heap.changed_containers.append(owner)
        ev.heap.only_appended.append(owner)
    return appended[id(owner.value)][1]


def own_table(ev: Evaluator, key: Hashable) -> Value:
    """A run-time dict of the compiler's own, which is made once at the start of the function."""

    def make() -> Value:
        with on_entry(ev, outside_site(key), ev.heap.scopes[-1]) as entry:
            return entry.call(METHODS[dict].new, ())

    return ev.heap.once(key, make)


@contextlib.contextmanager
def on_entry(ev: Evaluator, site: Site, scope: Scope | None = None) -> Iterator[Evaluator]:
    """An evaluator whose code goes at the start of the function, as if it were at this site."""
    here, scope = ev.env.frame, scope or ev.heap.outside_scope
    frame = Frame(here.scope, here.function, "", None, False, (), site[0])
    with ev.heap.at_entry(scope):
        env = Environment(ev.ir, frame, ev.env.hints)
        yield type(ev)(ev.ir, env, ev.world)
    ev.env.at(here.node)
