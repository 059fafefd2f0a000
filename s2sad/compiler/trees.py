"""Nested arguments and results: their numbers in a flat list, and the containers round them."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.compiler import wrapped
from s2sad.compiler.containers import SEQUENCES, container_like, contents_of, relink
from s2sad.errors import ArgumentError


class Fixed(NamedTuple):
    """A part that carries no derivative."""

    value: Any


class Branch(NamedTuple):
    """A container. `step` says how its `keys` are read: as an "item", an "attribute", or `wrapped.STEP`."""

    original: Any
    step: str
    keys: Sequence[Any]
    children: Sequence[Node]


_PLAIN = frozenset({float, int, np.ndarray, np.float64, np.memmap, list, tuple, dict, str})
Node = int | Fixed | Branch
"""A leaf is its position among the leaves."""


@dataclasses.dataclass(frozen=True)
class Structure:
    """The containers and constants of one tree."""

    root: Node
    leaves: Sequence[Any]
    converted: bool
    """Whether some leaf is not the object that the tree holds: an integer counted as a float, say."""

    def rebuild(self, leaves: Sequence[Any]) -> Any:
        """New containers with these leaves, and the same constants."""
        return _build(self.root, leaves, keep_constants=True)

    def gradient(self, leaves: Sequence[Any]) -> Any:
        """New containers with these leaves, and None in place of each constant."""
        return _build(self.root, leaves, keep_constants=False)

    @functools.cached_property
    def has_wrappers(self) -> bool:
        """Whether some leaf is inside a Series, say, where compiled code would take it for a constant."""
        pending = [self.root]
        for node in pending:
            if isinstance(node, Branch) and not isinstance(node.children, range):
                if node.step == wrapped.STEP:
                    return True
                pending += node.children
        return False

    def zeros(self) -> Any:
        return self.gradient([zero_like(leaf) for leaf in self.leaves])

    def matching(self, tree: Any, what: str) -> list[Any]:
        """A tangent or cotangent, leaf by leaf, in each leaf's type.

        None stays None, and may stand for a branch.
        """
        return self.parts(tree, what, conformed)

    def parts(self, tree: Any, what: str, convert: Callable[[Any, Any, str], Any] | None = None) -> list[Any]:
        """What another tree has in the place of each leaf."""
        found: list[Any] = [None] * len(self.leaves)

        def visit(node: Node, given: Any, where: str) -> None:
            if given is None or isinstance(node, Fixed):
                return
            if isinstance(node, int):
                found[node] = convert(given, self.leaves[node], where) if convert else given
                return
            for key, child, part in zip(node.keys, node.children, _parts_like(node, given, where)):
                visit(child, part, _label(where, node, key))

        visit(self.root, tree, what)
        return found

    def labels(self, what: str) -> list[str]:
        """What a message calls each leaf, such as `The tangent['mass']`."""

        def visit(node: Node, where: str) -> Iterator[str]:
            if isinstance(node, int):
                yield where
            elif isinstance(node, Branch):
                for key, child in zip(node.keys, node.children):
                    yield from visit(child, _label(where, node, key))

        return list(visit(self.root, what))

    def find(self, steps: Iterable[tuple[str, Any]], through_constants: bool = True) -> Node | None:
        """The part that these reads lead to, or None if they cannot be followed.

        A constant may lead back into the tree, as a parent pointer or a stored bound method does.
        """
        node = self.root
        for step, key in steps:
            if isinstance(node, Fixed) and through_constants:
                try:
                    value = _read(node.value, step, key)
                except (AttributeError, LookupError, ValueError):
                    return None
                node = self._branches.get(id(value)) or Fixed(value)
                continue
            if not isinstance(node, Branch):
                return None
            if step == "attribute" and key in getattr(type(node.original), "_fields", ()):
                step, key = "item", node.original._fields.index(key)
            if isinstance(node.keys, range) and isinstance(key, int) and key < 0:
                key += len(node.keys)
            position = self._positions(node).get(key) if step == node.step else None
            if position is None:
                return None
            node = node.children[position]
            if isinstance(node, Fixed) and through_constants:
                node = self._branches.get(id(node.value)) or node
        return node

    def _positions(self, branch: Branch) -> dict[Any, int]:
        if id(branch) not in self._known_positions:
            self._known_positions[id(branch)] = {key: k for k, key in enumerate(branch.keys)}
        return self._known_positions[id(branch)]

    @functools.cached_property
    def _known_positions(self) -> dict[int, dict[Any, int]]:
        return {}

    @functools.cached_property
    def _branches(self) -> dict[int, Branch]:
        """The containers that hold leaves, by identity."""
        found: dict[int, Branch] = {}
        pending = [self.root]
        for node in pending:
            if isinstance(node, Branch) and _has_leaves(node):
                found.setdefault(id(node.original), node)
                pending += () if isinstance(node.children, range) else node.children
        return found

    def relinked(self, leaves: Sequence[Any]) -> Any:
        """As `rebuild`, but what refers to one of the tree's containers then refers to the new one."""
        copies: dict[int, Any] = {}
        return relink(_build(self.root, leaves, keep_constants=True, copies=copies), copies)


def _label(where: str, branch: Branch, key: Any) -> str:
    if branch.step == wrapped.STEP:
        return where
    return f"{where}[{key!r}]" if branch.step == "item" else f"{where}.{key}"


def _read(owner: Any, step: str, key: Any) -> Any:
    if step == "cell":
        return owner.__closure__[owner.__code__.co_freevars.index(key)].cell_contents
    if step not in ("item", "attribute"):
        raise LookupError(step)
    return owner[key] if step == "item" else getattr(owner, key)


def flatten(tree: Any, *, promote: bool = False) -> tuple[list[Any], Structure]:
    """The floating-point and complex numbers and arrays in a tree.

    With `promote`, integers count as float64, unless they are in a dict or an object.
    A Series or a DataFrame that an object holds is its data, and so a constant.
    """
    leaves: list[Any] = []
    ancestors: set[int] = set()
    converted = False

    def visit(value: Any, promote: bool, is_data: bool = False) -> Node:
        nonlocal converted
        if type(value) not in _PLAIN and not (is_data and wrapped.is_table(value)):
            if promote and wrapped.is_table(value) and value.ndim == 1 and value.dtype.kind in "iu":
                value, converted = value.astype(float), True
            if arrays := wrapped.arrays_in(value):
                leaves.extend(arrays.values())
                return Branch(
                    value, wrapped.STEP, [*arrays], [*range(len(leaves) - len(arrays), len(leaves))]
                )
        leaf = _as_leaf(value, promote)
        if leaf is not None:
            converted |= leaf is not value
            leaves.append(leaf)
            return len(leaves) - 1
        contents = None if id(value) in ancestors else contents_of(value)
        if contents is None:
            return Fixed(value)
        step, keys, parts = contents
        start = len(leaves)
        if set(map(type, parts)) == {float}:
            leaves.extend(parts)
            return Branch(value, step, keys, range(start, len(leaves)))
        promote = promote and isinstance(value, SEQUENCES) and not hasattr(value, "_fields")
        ancestors.add(id(value))
        children = [visit(part, promote, is_data or step == "attribute") for part in parts]  # noqa: F821
        ancestors.remove(id(value))
        if step == "attribute" and len(leaves) == start and not dataclasses.is_dataclass(value):
            return Fixed(value)
        return Branch(value, step, keys, children)

    root = visit(tree, promote)
    del visit  # It refers to itself, so the leaves would stay until a garbage collection.
    return leaves, Structure(root, leaves, converted)


def promoted(tree: Any) -> Any:
    """A number, an array or a flat sequence, with its integers as floats. Anything else stays as it is."""
    if type(tree) in (list, tuple):
        return type(tree)(map(float, tree)) if {*map(type, tree)} in ({int}, {int, float}) else tree
    leaf = _as_leaf(tree, promote=True)
    return tree if leaf is None else leaf


def zero_like(leaf: Any) -> Any:
    return np.zeros_like(leaf) if isinstance(leaf, np.ndarray) else type(leaf)(0)


def conformed(given: Any, like: Any, what: str) -> Any:
    """A tangent or cotangent in the type of the value that it belongs to. It may be `given` itself."""
    cls = type(like)
    if type(given) is cls and (
        cls is not np.ndarray or (given.shape == like.shape and given.dtype == like.dtype)
    ):
        return given
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty((), object)
    if array.dtype.kind not in "biufc" or wrapped.has_attributes(given):
        raise ArgumentError(f"{what} must be a number or an array, but it is {describe(given)}.")
    if array.shape != np.shape(like):
        raise ArgumentError(f"{what} has shape {array.shape}, but its value has shape {np.shape(like)}.")
    if array.dtype.kind == "c" and not np.iscomplexobj(like):
        raise ArgumentError(f"{what} is complex, but its value is real.")
    return array.astype(like.dtype) if cls is np.ndarray else cls(array[()])


def describe(value: Any) -> str:
    """What a value is, for a message."""
    if type(value) is np.ndarray:
        return f"an array of {value.dtype} with shape {value.shape}"
    name = type(value).__name__
    noun = f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}"
    return "None" if value is None else f"{noun} of {len(value)}" if isinstance(value, SEQUENCES) else noun


def _as_leaf(value: Any, promote: bool) -> Any:
    cls = type(value)
    if cls is float or cls is complex:
        return value
    if cls is int:
        return float(value) if promote else None
    if isinstance(value, (np.ndarray, np.generic)):
        kind = value.dtype.kind
        if kind not in ("fciu" if promote else "fc"):
            return None
        if isinstance(value, np.memmap):
            value = np.asarray(value)
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return value if kind in "fc" else value.astype(np.float64)
    elif not isinstance(value, (float, complex)) or isinstance(value, enum.Enum):
        return None
    raise ArgumentError(
        f"A {cls.__name__} has arithmetic of its own, so it cannot carry a derivative.",
        "Pass a plain float or an array of floats, and convert it inside the function.",
    )


def _parts_like(branch: Branch, given: Any, where: str) -> Sequence[Any]:
    """The parts of another container, in the order of this one's."""
    keys = branch.keys
    if branch.step == wrapped.STEP:
        if (arrays := wrapped.parts_like(branch.original, keys, given)) is None:
            raise ArgumentError(f"{where} has other labels, or another shape, than its value.")
        return arrays
    if isinstance(keys, range):
        if (isinstance(given, SEQUENCES) or np.ndim(given) > 0) and len(given) == len(keys):
            return list(given)
        raise ArgumentError(f"{where} is {describe(given)}, but its value is {describe(branch.original)}.")
    contents = contents_of(dict(given) if isinstance(given, Mapping) and branch.step == "item" else given)
    if contents is None or isinstance(contents[1], range):
        raise ArgumentError(f"{where} is {describe(given)}, but its value is {describe(branch.original)}.")
    parts = dict(zip(contents[1], contents[2]))
    missing = [key for key, child in zip(keys, branch.children) if key not in parts and _has_leaves(child)]
    known = set(keys)
    extra = [key for key in parts if key not in known]
    if missing or extra:
        problem = f"lacks {missing[0]!r}" if missing else f"has {extra[0]!r}, which its value lacks"
        raise ArgumentError(f"{where} {problem}.", "Give it the value's structure, with None for a constant.")
    return [parts.get(key) for key in keys]


def _has_leaves(node: Node) -> bool:
    return any(map(_has_leaves, node.children)) if isinstance(node, Branch) else isinstance(node, int)


def _build(
    node: Node, leaves: Sequence[Any], keep_constants: bool, copies: dict[int, Any] | None = None
) -> Any:
    if isinstance(node, int):
        return leaves[node]
    if isinstance(node, Fixed):
        return node.value if keep_constants else None
    if node.step == wrapped.STEP:
        wrap = wrapped.rewrapped if keep_constants else wrapped.labelled
        return wrap(node.original, node.keys, [_build(child, leaves, True) for child in node.children])
    made = container_like(
        node.original,
        node.step,
        node.keys,
        [_build(child, leaves, keep_constants, copies) for child in node.children],
    )
    if copies is not None and not isinstance(made, tuple):
        copies.setdefault(id(node.original), made)
    return made
