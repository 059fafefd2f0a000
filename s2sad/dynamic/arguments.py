"""The arguments of a dispatched call: active stand-ins on the way in, and all put right on the way out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler.trees import Branch, Fixed, Node, Structure, _contents, flatten
from s2sad.dynamic.table import NDArray, is_inexact_array

if TYPE_CHECKING:
    from s2sad.dynamic.session import Session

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
        arrays = {id(array): array for array in _writable_arrays([*args, *kwargs.values()], {})}
        self._originals = [(array, session.outer.copy(array)) for array in arrays.values()]
        self._copied: list[tuple[Branch, Any]] = []
        self.structures: list[Structure] = []
        self.leaves: list[list[Any]] = []
        for key in keys:
            holder: Any = self.args if isinstance(key, int) else self.kwargs
            leaves, structure = flatten(holder[key], promote=True)
            stand_ins = [self._stand_in(leaf) for leaf in leaves]
            holder[key] = Structure(_pruned(structure.root), leaves, True).rebuild(stand_ins)
            self._note_copies(structure.root, holder[key])
            self.structures.append(structure)
            self.leaves.append(stand_ins)

    def _stand_in(self, leaf: Any) -> Any:
        return (
            self.session.table.lend(leaf) if isinstance(leaf, np.ndarray) else self.session.outer.copy(leaf)
        )

    def _note_copies(self, node: Node, made: Any) -> None:
        if isinstance(node, Branch) and made is not node.original:
            self._copied.append((node, made))
            for key, child in zip(node.keys, node.children) if not isinstance(node.children, range) else ():
                self._note_copies(child, _read(made, node.step, key))

    def private(self, leaf: Any) -> Any:
        """A part of the result, safe from `restore`."""
        shares = isinstance(leaf, np.ndarray) and any(
            np.may_share_memory(leaf, x) for x, _ in self._originals
        )
        return self.session.outer.copy(leaf) if shares else leaf

    def restore(self) -> None:
        """Undo the writes to arrays, and pass on to the caller's containers what happened to their constants."""
        outer = self.session.outer
        for array, before in self._originals:
            if array.flags.writeable and (outer.chain or not np.array_equal(array, before, equal_nan=True)):
                outer.setitem(array, ..., before)
        for branch, made in self._copied:
            if isinstance(branch.original, tuple) or isinstance(branch.keys, range):
                continue
            children = dict(zip(branch.keys, branch.children))
            present = made if branch.step == "item" else getattr(made, "__dict__", None) or children
            for key in list(present):
                child, now = children.get(key), _read(made, branch.step, key)
                if child is None:
                    is_changed = not self.session.reaches_active(now)
                else:
                    is_changed = isinstance(child, Fixed) and now is not child.value
                if is_changed and branch.step == "item":
                    branch.original[key] = now
                elif is_changed:
                    object.__setattr__(branch.original, key, now)


def _read(container: Any, step: str, key: Any) -> Any:
    if step == "item":
        return container[key]
    namespace = getattr(container, "__dict__", {})
    return namespace[key] if key in namespace else getattr(container, key, None)


def _pruned(node: Node) -> Node:
    """The tree with each container that has no leaves taken as a constant."""
    if not isinstance(node, Branch):
        return node
    if isinstance(node.children, range) and node.children:
        return node
    children = [_pruned(child) for child in node.children]
    return (
        Fixed(node.original)
        if all(isinstance(x, Fixed) for x in children)
        else node._replace(children=children)
    )


def _writable_arrays(values: Sequence[Any], seen: dict[int, Any]) -> Iterator[NDArray]:
    for value in values:
        if is_inexact_array(value):
            if value.flags.writeable:
                yield value
        elif type(value) not in (float, int, str) and id(value) not in seen:
            seen[id(value)] = value
            contents = _contents(value)
            if contents is not None:
                yield from _writable_arrays(contents[2], seen)
