"""The arguments of a dispatched call: replaced by active stand-ins before it, and restored after it."""

from __future__ import annotations

import inspect
import math
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Sequence
from types import CodeType
from typing import Any

import numpy as np

from s2sad.compiler import wrapped
from s2sad.compiler.containers import contents_of
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe, flatten
from s2sad.errors import UnsupportedError
from s2sad.runtime import kinks
from s2sad.taping.flags import flags_for
from s2sad.taping.replay.snapshots import are_equal
from s2sad.taping.session import Session
from s2sad.taping.tape.table import NDArray, is_inexact_array, repeats_elements

Key = int | str
_ABSENT = object()
_ATOMS = frozenset({float, int, str, bool, type(None)})
_CONTAINERS = (list, tuple, dict, set, deque)
_SMALL, _BYTES_A_VALUE, _MOST_FUNCTIONS = 64, 1024, 4096

_readers: dict[Hashable, set[type] | None] = {}
"""For a function that was given much and changed only counters in it, the classes that it was given."""


def key_of(function: Any) -> Hashable:
    """Its code, or else its class. A gradient counts as its function."""
    inner = inspect.unwrap(function) if hasattr(function, "__wrapped__") else function
    key: Any = getattr(inner, "__code__", None) or type(inner)
    return key  # type: ignore[no-any-return]


class Arguments:
    """A varied number is replaced by a copy and an array by a proxy, so that `f(x, x)` has two partials.

    The containers that hold them are therefore copies too. One with nothing varied in it is the caller's own.
    """

    def __init__(
        self,
        session: Session,
        function: Any,
        args: Sequence[Any],
        kwargs: dict[str, Any],
        keys: Sequence[Key],
    ) -> None:
        self.session, self._key = session, key_of(function)
        self.args, self.kwargs = list(args), dict(kwargs)
        self._found = _Found([*args, *kwargs.values()])
        self._originals: list[tuple[NDArray, NDArray]] = []
        self._classes = None if session.outer.chain else _readers.get(self._key)
        if self._classes is None or self._found.search(_SMALL):
            self._keep_originals()
        else:
            session.tape.table.before_any_write = self._keep_originals
        self._copied: list[tuple[Branch, Any, dict[Any, Any]]] = []
        self.structures: list[Structure] = []
        self.leaves: list[list[Any]] = []
        for key in keys:
            holder: Any = self.args if isinstance(key, int) else self.kwargs
            leaves, structure = flatten(holder[key], promote=True)
            if len(session.chain) > 2 and kinks.is_stepping():
                leaves = [session.outer.call(kinks.off_kinks, leaf) for leaf in leaves]
            stand_ins = [self._stand_in(leaf) for leaf in leaves]
            if isinstance(structure.root, int):
                (holder[key],) = stand_ins
            else:
                root = _pruned(structure.root, None, {})
                holder[key] = Structure(root, leaves, True).relinked(stand_ins)
                self._note_copies(root, holder[key])
            self.structures.append(structure)
            self.leaves.append(stand_ins)

    def _keep_originals(self) -> None:
        """Copy the arrays, to restore them later. In a large constant, not until one may be written."""
        self.session.tape.table.before_any_write = None
        self._found.search(math.inf)
        self._originals = [(array, self.session.outer.copy(array)) for array in self._found.arrays]
        self._classes = self._found.classes

    def _stand_in(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and not repeats_elements(leaf):
            return self.session.tape.table.make_proxy(leaf)
        made = self.session.outer.copy(leaf)  # Each element of a broadcast array has a partial of its own.
        if isinstance(made, np.ndarray):
            made.flags.writeable = False
        return made

    def _note_copies(self, node: Node, made: Any) -> None:
        if isinstance(node, Branch) and node.step != wrapped.STEP:
            parts = _parts(made)
            self._copied.append((node, made, parts))
            self.session.caches.originals[id(made)] = node.original
            for key, child in zip(node.keys, node.children):
                self._note_copies(child, parts[key])

    def prepare(self) -> None:
        """Call this once the stand-ins are active, before the function runs."""
        self.session.begin(self._key)
        for cls in self._found.classes.union(self._classes or ()):
            self.session.classes.facts[cls]
        for branch, made, _ in reversed(self._copied):
            if branch.step == "attribute":
                self.session.cached_functions.refresh_properties(made)

    def check_repeats(self) -> None:
        """A container that was given twice has two copies, which is right only while neither changes."""
        if not self._copied:
            return
        counts = Counter(id(branch.original) for branch, _, _ in self._copied)
        for branch, made, before in self._copied:
            if counts[id(branch.original)] > 1 and _changed_keys(before, _parts(made)):
                self.session.refuse(
                    UnsupportedError,
                    f"The function changes {describe(made)} that its arguments hold more than once.",
                    "Give each place a copy of its own, or pass it once.",
                )

    def private(self, leaf: Any) -> Any:
        """A copy of a result that is a view of an argument, which `restore` would otherwise overwrite."""
        shares = isinstance(leaf, np.ndarray) and any(
            np.may_share_memory(leaf, x) for x in self._found.arrays
        )
        return self.session.outer.copy(leaf) if shares else leaf

    def restore(self) -> None:
        """Undo the writes to arrays, and pass changed constants on to the caller's containers."""
        outer, paths = self.session.outer, self._found.paths
        withheld: set[str] = set()
        for array, before in self._originals:
            is_changed = not are_equal(array, before)
            if array.flags.writeable and (outer.chain or is_changed):
                outer.setitem(array, ..., before)
            if is_changed:
                withheld.update(paths[id(array)])
        for branch, made, parts in self._copied:
            if keys := self._pass_on_constants(branch, _parts(made), parts):
                withheld.update(paths.get(id(branch.original), ()), (x for x in keys if type(x) is str))
        if withheld:
            _readers[self._key] = None
            self._found.reset_flags(
                withheld, [*self.session.kernels.failures, *self.session.router.kept_code]
            )
        elif self._key not in _readers and self._found.size > _SMALL and len(_readers) < _MOST_FUNCTIONS:
            _readers[self._key] = (
                None
                if any(type(was) is not int for *_, was in self._found.changes())
                else self._found.classes
            )

    def _pass_on_constants(self, branch: Branch, now: dict[Any, Any], before: dict[Any, Any]) -> list[Any]:
        """The keys whose changes do not reach the caller."""
        changed = _changed_keys(before, now)
        if not changed or isinstance(branch.keys, range):
            return changed
        varied = {key for key, child in zip(branch.keys, branch.children) if not isinstance(child, Fixed)}
        withheld = []
        for key in changed:
            if (
                key in varied
                or key not in now
                or self.session.reaches_active(now[key])
                or self.session.digests.provenance([key, now[key]], by_hash=True)  # A cache's key.
            ):
                withheld.append(key)
            else:
                _store(branch.original, key, now[key])
        return withheld


class _Found:
    """The caller's own arrays and containers, as they are before the call."""

    def __init__(self, arguments: list[Any]) -> None:
        self.arrays: list[NDArray] = []
        """The writable arrays of floats."""
        self.paths: dict[int, tuple[str, ...]] = {}
        """By identity, the names that lead to each value: `("mesh", "k")` for `model.mesh.k`."""
        self._contents: list[tuple[Any, Sequence[Any], Sequence[Any]]] = []
        self._seen: list[NDArray] = []
        """A wrapper's arrays are made when asked for, and their identities must not be used again."""
        self.classes: set[type] = set()
        self.size = 0.0
        """Of what has been found, in values."""
        self._pending: deque[tuple[Any, tuple[str, ...]]] = deque([(each, ()) for each in arguments])

    def search(self, budget: float) -> bool:
        """Go on, nearest first. Whether all was found before its size passed the budget."""
        pending, paths = self._pending, self.paths
        while pending and self.size <= budget:
            value, path = pending.popleft()
            if type(value) in _ATOMS or id(value) in paths:
                continue
            paths[id(value)] = path
            if type(value) is np.ndarray:
                self._seen.append(value)
                is_kept = is_inexact_array(value) and value.flags.writeable
                self.arrays += [value] * is_kept
                self.size += is_kept * value.nbytes / _BYTES_A_VALUE
            elif type(value) in _CONTAINERS and self.size + len(value) > budget:
                del paths[id(value)]
                pending.appendleft((value, path))
                return False
            else:
                self._enter(value, path)
        return not pending and self.size <= budget

    def _enter(self, value: Any, path: tuple[str, ...]) -> None:
        self.classes.add(type(value))
        found = ("", list(value), [None] * len(value)) if type(value) is set else contents_of(value)
        if found is None:
            self._pending += [(array, path) for array in wrapped.arrays_in(value).values()]
            return
        _, keys, parts = found
        self.size += 1 + len(keys)
        if not isinstance(keys, range):
            self._contents.append((value, keys, parts))
        self._pending += [
            (part, (*path, key) if type(key) is str else path)
            for key, part in zip(keys, parts)
            if type(part) not in _ATOMS
        ]

    def changes(self) -> list[tuple[Any, Any, Any]]:
        """Each entry or attribute that has changed: its container, its key, and what it was."""
        changes = []
        for container, keys, parts in self._contents:
            before = dict(zip(keys, parts))
            now = dict.fromkeys(container) if type(container) is set else _parts(container)
            changes += [(container, key, before.get(key, _ABSENT)) for key in _changed_keys(before, now)]
        return changes

    def reset_flags(self, withheld: set[str], ran: Iterable[CodeType]) -> None:
        """Set back the flags that say that the `withheld` fields are up to date."""
        changes = self.changes()
        if not changes:
            return
        flags = flags_for(withheld, ran, {type(container) for container, _, _ in self._contents})
        for container, key, value in changes:
            table = self.paths[id(container)][-1:] if isinstance(container, (dict, set)) else ()
            if key in flags or (flags.intersection(table) and not _counts(value, container, key)):
                _store(container, key, value)


def _counts(before: Any, container: Any, key: Any) -> bool:
    """Whether an entry is a whole number, as `state["calls"]` is beside `state["dirty"]`."""
    return isinstance(container, dict) and type(container.get(key, before)) is int


def _store(container: Any, key: Any, value: Any) -> None:
    if type(container) is set:
        (container.discard if value is _ABSENT else container.add)(key)
    elif isinstance(container, dict):
        if value is _ABSENT:
            del container[key]
        else:
            container[key] = value
    elif value is _ABSENT:
        object.__delattr__(container, key)
    else:
        object.__setattr__(container, key, value)


def _parts(container: Any) -> dict[Any, Any]:
    _, keys, parts = contents_of(container) or ("", (), ())
    return dict(zip(keys, parts))


def _changed_keys(before: dict[Any, Any], now: dict[Any, Any]) -> list[Any]:
    changed = [key for key, part in now.items() if before.get(key, _ABSENT) is not part]
    return changed + [key for key in before if key not in now]


def _pruned(node: Node, parent: Any, parents: dict[int, Any]) -> Node:
    """The tree without the containers that need no copy of their own.

    One with no leaves stays the caller's. An object that different owners refer to stays one object.
    """
    if not isinstance(node, Branch):
        return node
    if node.step == "attribute" and parents.setdefault(id(node.original), parent) is not parent:
        return Fixed(node.original)
    children = [_pruned(child, node.original, parents) for child in node.children]
    has_leaves = not all(isinstance(child, Fixed) for child in children)
    return node._replace(children=children) if has_leaves else Fixed(node.original)
