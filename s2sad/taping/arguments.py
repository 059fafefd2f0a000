"""The arguments of a dispatched call: replaced by active stand-ins before it, and restored after it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from types import CodeType
from typing import Any

import numpy as np

from s2sad.compiler.containers import contents_of
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe, flatten
from s2sad.errors import UnsupportedError
from s2sad.taping.flags import flags_for
from s2sad.taping.session import Session
from s2sad.taping.tape.table import NDArray, is_inexact_array, repeats_elements

Key = int | str
_ABSENT = object()
_ATOMS = frozenset({float, int, str, bool, type(None)})


class Arguments:
    """A varied number is replaced by a copy and an array by a proxy, so that `f(x, x)` has two partials.

    The containers that hold them are therefore copies too. One with nothing varied in it is the caller's own.
    """

    def __init__(
        self, session: Session, args: Sequence[Any], kwargs: dict[str, Any], keys: Sequence[Key]
    ) -> None:
        self.session = session
        self.args, self.kwargs = list(args), dict(kwargs)
        self._found = _Found([*args, *kwargs.values()])
        self._originals = [(array, session.outer.copy(array)) for array in self._found.arrays]
        self._copied: list[tuple[Branch, Any, dict[Any, Any]]] = []
        self.structures: list[Structure] = []
        self.leaves: list[list[Any]] = []
        for key in keys:
            holder: Any = self.args if isinstance(key, int) else self.kwargs
            leaves, structure = flatten(holder[key], promote=True)
            stand_ins = [self._stand_in(leaf) for leaf in leaves]
            root = _pruned(structure.root, None, {})
            holder[key] = Structure(root, leaves, True).relinked(stand_ins)
            self._note_copies(root, holder[key])
            self.structures.append(structure)
            self.leaves.append(stand_ins)

    def _stand_in(self, leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray) and not repeats_elements(leaf):
            return self.session.tape.table.make_proxy(leaf)
        made = self.session.outer.copy(leaf)  # Each element of a broadcast array has a partial of its own.
        if isinstance(made, np.ndarray):
            made.flags.writeable = False
        return made

    def _note_copies(self, node: Node, made: Any) -> None:
        if isinstance(node, Branch):
            parts = _parts(made)
            self._copied.append((node, made, parts))
            self.session.caches.originals[id(made)] = node.original
            for key, child in zip(node.keys, node.children):
                self._note_copies(child, parts[key])

    def prepare(self) -> None:
        """Call this once the stand-ins are active, before the function runs."""
        self.session.classes.meet_all_in([self.args, self.kwargs])
        for branch, made, _ in reversed(self._copied):
            if branch.step == "attribute":
                self.session.cached_functions.refresh_properties(made)

    def check_repeats(self) -> None:
        """A container that was given twice has two copies, which is right only while neither changes."""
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
            np.may_share_memory(leaf, x) for x, _ in self._originals
        )
        return self.session.outer.copy(leaf) if shares else leaf

    def restore(self) -> None:
        """Undo the writes to arrays, and pass changed constants on to the caller's containers."""
        outer, paths = self.session.outer, self._found.paths
        withheld: set[str] = set()
        for array, before in self._originals:
            is_changed = not np.array_equal(array, before, equal_nan=True)
            if array.flags.writeable and (outer.chain or is_changed):
                outer.setitem(array, ..., before)
            if is_changed:
                withheld.update(paths[id(array)])
        for branch, made, before in self._copied:
            if keys := self._pass_on_constants(branch, _parts(made), before):
                withheld.update(paths.get(id(branch.original), ()), (x for x in keys if type(x) is str))
        if withheld:
            self._found.reset_flags(withheld, self.session.kernels.failures)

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
        pending: list[tuple[Sequence[Any], tuple[str, ...]]] = [(arguments, ())]
        for values, path in pending:
            for value in values:
                if type(value) in _ATOMS or id(value) in self.paths:
                    continue
                self.paths[id(value)] = path
                if is_inexact_array(value):
                    self.arrays += [value] * value.flags.writeable
                elif type(value) is set:
                    self._contents.append((value, list(value), [None] * len(value)))
                elif (found := contents_of(value)) and isinstance(found[1], range):
                    pending.append((found[2], path))
                elif found:
                    self._contents.append((value, *found[1:]))
                    pending += [
                        ((part,), (*path, key) if type(key) is str else path)
                        for key, part in zip(*found[1:])
                        if type(part) not in _ATOMS
                    ]

    def reset_flags(self, withheld: set[str], ran: Iterable[CodeType]) -> None:
        """Set back the flags that say that the `withheld` fields are up to date."""
        changes = []
        for container, keys, parts in self._contents:
            before = dict(zip(keys, parts))
            now = dict.fromkeys(container) if type(container) is set else _parts(container)
            changes += [(container, key, before.get(key, _ABSENT)) for key in _changed_keys(before, now)]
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
