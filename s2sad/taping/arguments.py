"""The arguments of a dispatched call: active stand-ins on the way in, and all put right on the way out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler.containers import contents_of
from s2sad.compiler.trees import Branch, Fixed, Node, Structure, describe, flatten
from s2sad.errors import UnsupportedError
from s2sad.taping.caches import decorated, digests
from s2sad.taping.table import NDArray, is_inexact_array, repeats_elements

if TYPE_CHECKING:
    from s2sad.taping.session import Session

Key = int | str


class Arguments:
    """A varied number is replaced by a copy and an array by a loan, so that each has an identity of its own.

    The containers round them are therefore copies too. A container with nothing varied in it is the caller's.
    """

    def __init__(
        self, session: Session, args: Sequence[Any], kwargs: dict[str, Any], keys: Sequence[Key]
    ) -> None:
        self.session = session
        self.args, self.kwargs = list(args), dict(kwargs)
        arrays = _writable_arrays([*args, *kwargs.values()])
        self._originals = [(array, session.outer.copy(array)) for array in arrays]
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
            return self.session.table.lend(leaf)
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
        """Once the stand-ins are active."""
        self.session.meet_classes_in([self.args, self.kwargs])
        for branch, made, _ in reversed(self._copied):
            if branch.step == "attribute":
                decorated.refresh_properties(self.session, made)

    def check_repeats(self) -> None:
        """A container that was given twice has two copies, which is right only while neither changes."""
        counts = Counter(id(branch.original) for branch, _, _ in self._copied)
        for branch, made, before in self._copied:
            if counts[id(branch.original)] > 1 and not _is_unchanged(before, _parts(made)):
                self.session.refuse(
                    UnsupportedError,
                    f"The function changes {describe(made)} that its arguments hold more than once.",
                    "Give each place a copy of its own, or pass it once.",
                )

    def private(self, leaf: Any) -> Any:
        """A part of the result, safe from `restore`."""
        shares = isinstance(leaf, np.ndarray) and any(
            np.may_share_memory(leaf, x) for x, _ in self._originals
        )
        return self.session.outer.copy(leaf) if shares else leaf

    def restore(self) -> None:
        """Undo the writes to arrays, and pass changed constants on to the caller's containers."""
        outer = self.session.outer
        for array, before in self._originals:
            if array.flags.writeable and (outer.chain or not np.array_equal(array, before, equal_nan=True)):
                outer.setitem(array, ..., before)
        for branch, made, before in self._copied:
            if isinstance(branch.keys, range):
                continue
            varied = {key for key, child in zip(branch.keys, branch.children) if not isinstance(child, Fixed)}
            for key, now in _parts(made).items():
                if (
                    key in varied
                    or (key in before and now is before[key])
                    or self.session.reaches_active(now)
                    or digests.provenance(self.session, [key, now], by_hash=True)  # A key without its result.
                ):
                    continue
                if branch.step == "item":
                    branch.original[key] = now
                else:
                    object.__setattr__(branch.original, key, now)


def _parts(container: Any) -> dict[Any, Any]:
    _, keys, parts = contents_of(container) or ("", (), ())
    return dict(zip(keys, parts))


def _is_unchanged(before: dict[Any, Any], now: dict[Any, Any]) -> bool:
    return before.keys() == now.keys() and all(now[key] is part for key, part in before.items())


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


def _writable_arrays(pending: list[Any]) -> Iterator[NDArray]:
    seen: dict[int, Any] = {}
    while pending:
        value = pending.pop()
        if type(value) in (float, int, str) or id(value) in seen:
            continue
        seen[id(value)] = value
        if not is_inexact_array(value):
            pending += (contents_of(value) or ("", (), ()))[2]
        elif value.flags.writeable:
            yield value
