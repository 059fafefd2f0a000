"""Finishing a function: making its columns, reading data in, and guarding what was assumed about identity."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import leaving, private, storage, survey, tables
from s2sad.frontend.heap.reading import Reader, Root
from s2sad.frontend.heap.writing import Plan, Ticket
from s2sad.frontend.program import Path
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap, Scope
from s2sad.frontend.values.forms import TABLES, Handle, Slot, Static, Stretch
from s2sad.frontend.values.hints import Retry, Storage, outside_site, storage_hint
from s2sad.frontend.values.kinds import UNBOUND, Conflict, Container, External, Value
from s2sad.ir.nodes import Block, Function
from s2sad.ir.rewrite import free_variables, replace_uses
from s2sad.ir.types import Array, Stack, is_inexact


class Stale(NotStatic):
    """The layout has changed under this attempt, so the call is to be lowered again."""


def expect_one_run(ev: Evaluator) -> None:
    """The function that is lowered next runs just once where it stands, unlike a solver's rates."""
    ev.heap.runs_once = True


@contextlib.contextmanager
def nested(ev: Evaluator, *, is_outermost: bool) -> Iterator[None]:
    """Round the body of a function that is differentiated within the call, and inside its region.

    In `hessian(model.misfit)` that function is all there is, so it reads the state in and writes it back.
    """
    heap, region, first = ev.heap, ev.env.region, ev.heap.scopes[0]
    is_alone = not (ev.world.variables or first.rows or first.adopted or first.appended)
    runs_once, heap.runs_once = heap.runs_once and is_outermost, False
    scope = Scope(owns_outside=runs_once and is_alone and heap.scopes[-1].owns_outside)
    heap.scopes.append(scope)
    try:
        yield
        close(ev, region.block, None)
        if scope.owns_outside and ev.world.is_whole and all(x.is_rule for x in ev.env.frames[1:]):
            _copy_written_arrays(ev.heap, region.block)
    finally:
        heap.scopes.pop()
    if scope.owns_outside and heap.left:
        ev.world.is_sealed = True
        for cell in [cell for cell in region.before if cell.created < 0]:
            del region.before[cell]
        for _, local in scope.adopted:
            if type(local) is Container:
                local.value = Conflict("a list that a function changes is used after its derivative")
    heap.written_classes |= _written_classes(scope)


def _copy_written_arrays(heap: Heap, body: Block) -> None:
    """For a derivative that is the whole call. No code of the user's follows it, to miss what it wrote."""
    columns = _paths(heap)
    paths = {var: given.path for var, given in heap.world.inputs.items()}
    paths |= {var: columns.get(_slot_of(what), GLOBAL_PATH) for what, var in heap.loaded.items()}
    free = free_variables(body)
    written = private.written_among([var for var in free if var in paths], Memory(Function("", free, body)))
    dropped = [var for var in written if paths[var][0][0] != "callee" and is_inexact(var.type)]
    if written and (heap.left or len(dropped) < len(written) or not set(written) <= heap.world.inputs.keys()):
        private.work_on_copies(body, dropped, [var for var in written if var not in dropped], heap.ticket)
        heap.left = heap.left or (Plan(), [])


def _slot_of(what: Any) -> Slot | None:
    return what[0] if type(what) is tuple else None


def close(ev: Evaluator, body: Block, result: Value) -> None:
    """Finish the innermost scope, whose code is `body`."""
    heap, scope = ev.heap, ev.heap.scopes[-1]
    if scope.owns_outside and not ev.world.is_sealed:
        leaving.leave(ev, scope, result)
        if heap.left:
            private.require_no_flags(ev.heap, scope, body, _paths(ev.heap))
    survey.update(heap)
    if heap.is_stale:
        raise Stale("the forms of its objects do not settle")
    made, inputs = tables.make_columns(ev.heap, scope)
    body.body[:0] = [*made.body, *scope.entry.body]
    if inputs:
        replace_uses(body, inputs)


def _written_classes(scope: Scope) -> set[type]:
    return {cls for rows in scope.rows.values() if rows.written for cls in rows.table.classes}


def bind_outside(env: Environment) -> None:
    """Have the binder read the data in, check who is who, and make the ticket for writing back."""
    heap, world = env.heap, env.heap.world
    loaded = "None"
    changed = heap.changed_containers
    _check_identities(env.heap, changed)
    if heap.loaded or heap.roots:
        loaded = _bind_reader(env, [*changed, *_dicts_beside_records(env.heap), *_named_containers(env.heap)])
    has_arrays = any(isinstance(x.type, Stack) and isinstance(x.type.fields[0], Array) for x in world.inputs)
    if heap.left or has_arrays:
        plan, texts = heap.left or (Plan(), [])
        inputs = _listed(given.text for given in world.inputs.values())
        refer = world.guards.refer
        text = f"{refer(Ticket)}({refer(plan)}, {_listed(texts)}, {loaded}, {inputs}, (callee, args, kwargs))"
        world.add_input(heap.ticket, world.guards.read(text), (*GLOBAL_PATH, ("state", None)))


def _dicts_beside_records(heap: Heap) -> list[External]:
    """If some dicts are records, those that are read one by one. The reader checks that none is both."""
    rows = set(map(id, survey.of(heap).objects.get(dict, ())))
    met = heap.world.met.get(dict, {}) if rows else {}
    if hint := storage_hint([outside_site(key) for key in met if key in rows], Storage.RECORD):
        raise Retry("a dict is read both by itself and as one of many", hint)
    return [each for names in met.values() for each in names]


def _named_containers(heap: Heap) -> list[External]:
    """If containers within the data are changed, those that the code knows by name. None may be both."""
    met = [heap.world.met.get(cls, {}) for cls in (list, *TABLES) if heap.changes_nested]
    return [each for found in met for names in found.values() for each in names]


def _listed(texts: Iterable[str]) -> str:
    return f"({''.join(f'{text}, ' for text in texts)})"


def _bind_reader(env: Environment, changed: list[Any]) -> str:
    heap, world, layout = env.heap, env.heap.world, env.heap.layout
    found = survey.of(heap)
    slots = [layout.slot(key) for key in found.wanted]
    slots += [field.slot for cls in found.objects for field in layout.table(cls).fields.values()]
    statics = {
        case.name: case
        for slot in slots
        for case in slot.form.all_cases()
        if type(case) is Static and case.real is not UNBOUND
    }
    for case in statics.values():
        storage.static_value(env, case)
    roots = [Root(key, slot if is_list else None) for key, (_, slot, is_list) in heap.roots.items()]
    reader = Reader(layout, roots, list(statics), list(heap.loaded))
    outsides = [outside for outside, _, _ in heap.roots.values()]
    items = [_items_text(outside) if root.pool else outside.text for outside, root in zip(outsides, roots)]
    given = [
        _listed(items),
        _listed(heap.static_texts[name] for name in statics),
        _listed(outside.text for outside in changed),
    ]
    try:
        values = [found.pools[root.name] if root.pool else x.value for x, root in zip(outsides, roots)]
        reader(values, [case.real for case in statics.values()], [outside.value for outside in changed])
    except Exception:
        raise NotStatic("the data that it reads is too irregular, or holds a list that it changes") from None
    text = world.guards.read(f"{world.guards.refer(reader)}({', '.join(given)})")
    paths = _paths(env.heap)
    for position, (what, var) in enumerate(heap.loaded.items()):
        path = paths.get(_slot_of(what), GLOBAL_PATH)
        world.add_input(var, world.guards.read(f"{text}.inputs[{position}]"), (*path, ("column", var.name)))
    return text


def _items_text(outside: Any) -> str:
    if type(outside.value) in (list, tuple):
        return str(outside.text)
    return f"list({outside.text}{'.items()' if isinstance(outside.value, dict) else ''})"


def _paths(heap: Heap) -> dict[Slot | None, Path]:
    """For each slot, the path of an argument if only arguments lead to it, whose arrays stay as found."""
    layout = heap.layout
    found: dict[Slot | None, Path] = {}

    def fields(cls: type) -> list[Slot]:
        return [field.slot for field in layout.table(cls).fields.values()]

    for outside, pool, is_list in heap.roots.values():
        pending, seen = [pool] if is_list else fields(type(outside.value)), set()
        while pending:
            if (slot := pending.pop()) not in seen:
                seen.add(slot)
                first = found.setdefault(slot, outside.path)
                if (first[0][0] == "callee") != (outside.path[0][0] == "callee"):
                    found[slot] = (*GLOBAL_PATH, ("several", None))
                for case in slot.form.all_cases():
                    pending += fields(case.classes[0]) if type(case) is Handle else []
                    pending += [layout.slot(case.pool)] if type(case) is Stretch else []
    return found


def reading_of_appended(heap: Heap) -> Retry | None:
    """After `log.append(x)`, this attempt's `log[-1]` has seen only the old items."""
    read = [id(each.value) for each in heap.only_appended if id(each.value) in heap.world.looked_into]
    return Retry("a list that is appended to is also read", (("adopt", read[0]), True)) if read else None


def _check_identities(heap: Heap, changed: list[Any]) -> None:
    """A change must be seen under every name that the object has, and under no other."""
    world = heap.world
    if retry := reading_of_appended(heap):
        raise retry
    if heap.read_by_caches and (
        heap.changes_nested
        or dict in heap.layout.tables
        or any(id(x.value) in heap.read_by_caches for x in changed)
    ):
        raise NotStatic("a cached function reads what the call may change")
    if heap.reads_closures and any(each.name == "cell_contents" for each in world.variables.values()):
        raise NotStatic("a captured variable is assigned, and one of many functions may have captured it")
    owners = {id(each.owner): each.owner for each in world.variables.values()}
    in_tables = set(heap.layout.survey.objects) if heap.layout.survey else set()
    written = heap.written_classes | _written_classes(heap.scopes[0])
    clashes = {type(x) for key, x in owners.items() if type(x) in in_tables or key in world.opened}
    clashes |= {cls for cls in world.met if cls in written and cls in in_tables}
    clashes -= {dict}
    if clashes:
        hint = storage_hint(map(outside_site, clashes), Storage.RECORD)
        raise Retry("an object that is changed is also known by another name", hint)
    if any(id(outside.value) in world.opened for outside in changed):
        raise NotStatic("a list that is changed is one of several that a variable may hold")
    owners |= {id(outside.value): outside.value for outside in changed}
    for cls in dict.fromkeys(type(x) for x in owners.values()):
        _guard_identities(world, cls, owners)


def _guard_identities(world: World, cls: type, changed: dict[int, Any]) -> None:
    met: dict[Hashable, Any] = dict(world.met.get(cls, {}).items())
    for key, names in met.items():
        if key in changed and any(world.is_varied(each.path) for each in names):
            raise NotStatic("an argument that is varied is changed under another name")
        for other in names[1:] if key in changed else ():
            world.guards.require(f"{other.text} is {names[0].text}")
    own = [names[0].text for key, names in met.items() if key in changed]
    others = [each.text for key, names in met.items() if key not in changed for each in names]
    if len(own) > 1:
        world.guards.require(f"len(set(map(id, {_listed(own)}))) == {len(own)}")
    if own and others:
        world.guards.require(f"set(map(id, {_listed(own)})).isdisjoint(map(id, {_listed(others)}))")
