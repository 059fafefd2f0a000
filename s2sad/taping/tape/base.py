"""What both modes of recording have in common."""

from __future__ import annotations

import abc
import random
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NoReturn

import numpy as np

from s2sad.compiler.kernels import Compiled
from s2sad.errors import UnsupportedError
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.evaluator import PLAIN, Evaluator
from s2sad.taping.tape.search import active_values
from s2sad.taping.tape.table import NUMBERS, NDArray, Place, Staging, Table, repeats_elements

_ATOMS = NUMBERS | {str, type(None), type(...), range, random.Random}
_DTYPES = _ATOMS | {object}
_SEQUENCES = (list, tuple)
_DEEPEST = 3
_LONG_SEARCH = 200


class Tape(Boundary, abc.ABC):
    """The derivatives of one derivative call. All its arithmetic is done by `outer`.

    In `grad(grad(f))` the inner tape's `outer` is the outer call's session, and `enclosing` is its tape.
    """

    mode: str

    def __init__(self, outer: Evaluator, enclosing: Tape | None, refusals: Refusals) -> None:
        self.outer, self.enclosing, self.refusals = outer, enclosing, refusals
        self.chain: tuple[Tape, ...] = (self, *enclosing.chain) if enclosing else (self,)
        self.table = Table()

    def is_active(self, value: Any) -> bool:
        """Whether the value is a number or an array that carries this derivative."""
        return self.table.has(value)

    def active_in(self, value: Any) -> list[Any]:
        """The active numbers and arrays that code given this value could reach."""
        return list(active_values(self.table, [value]))

    def reaches_active(self, *values: Any) -> bool:
        table, is_flat = self.table, True
        for value in values:
            if id(value) in table.numbers or id(value) in table.arrays:
                return True
            if type(value) in _SEQUENCES and _ATOMS.issuperset(map(type, value)):
                if not table.numbers.keys().isdisjoint(map(id, value)):
                    return True
            elif type(value) not in _ATOMS:
                is_flat = False
        return not is_flat and next(active_values(table, values), None) is not None

    def may_reach_active(self, *values: Any, budget: int = _LONG_SEARCH) -> bool:
        """As `reaches_active`, but it says yes rather than search a large object."""
        return next(active_values(self.table, values, budget=budget), self) is not self

    def is_vast(self, values: Sequence[Any]) -> bool:
        """Whether the values lead to a great many others, and none of the nearer ones is active."""
        return next(active_values(self.table, values, budget=_LONG_SEARCH), self) is None

    def may_reach_active_outwards(self, values: Sequence[Any]) -> bool:
        """For code that can be followed in any case. A quantity's unit may lead to a whole registry."""
        return self.is_vast(values) or self.reaches_active_outwards(values)

    def are_plain_constants(self, values: Iterable[Any], depth: int = 0) -> bool:
        """A quick test for data that has no derivative, and shares no memory with an argument that has."""
        table = self.table
        for value in values:
            cls = type(value)
            if cls is np.ndarray:
                root = value if value.base is None else table.root(value)
                if id(root) in table.arrays or value.dtype.hasobject:
                    return False
                if id(root if root.base is None else table.root(root, past_proxies=True)) in table.proxies:
                    return False
            elif cls in _ATOMS:
                if id(value) in table.numbers:
                    return False
            elif cls is tuple or cls is list:
                if depth == _DEEPEST or not self.are_plain_constants(value, depth + 1):
                    return False
            elif not (value in _DTYPES if cls is type else isinstance(value, np.dtype)):
                return False
        return True

    def detach(self, leaf: Any) -> Any:
        """A copy that is constant to this derivative, though not to enclosing ones."""
        return self.outer.copy(leaf)

    def constant(self, leaf: Any) -> Any:
        """A copy that is constant to every derivative."""
        return PLAIN.copy(leaf)

    def link(self, leaf: Any, source: Any) -> Any:
        """A copy with the derivative that `source` has."""
        made = self.outer.copy(leaf)
        if self.table.has(source):
            self.carry(made, source)
        return made

    def copy(self, leaf: Any) -> Any:
        return self.link(leaf, leaf)

    def reaches_active_outwards(self, values: Sequence[Any]) -> bool:
        """Whether the values lead to one that is active on this tape or on an enclosing one."""
        if self.reaches_active(*values) or (self.table.proxies and any(map(self.table.is_proxied, values))):
            return True
        return self.enclosing is not None and self.enclosing.reaches_active_outwards(values)

    def place(self, array: NDArray) -> Place:
        entry = self.table.arrays.get(id(array))
        if entry is not None and entry[2] == array.shape and array.dtype is entry[1].dtype:
            return entry[1]
        place = self.table.place(array)
        if place is None:
            if isinstance(self.table.root(array).base, Staging):
                self.refuse_buffering()
            self.refusals.refuse(
                UnsupportedError,
                f"Memory that carries a derivative is read as {array.dtype}, which is not what was stored.",
                "Convert with .astype() instead of viewing the bytes.",
            )
        return place

    def refuse_buffering(self) -> NoReturn:
        self.refusals.refuse(
            UnsupportedError,
            "`np.nditer` copies its operands through a buffer, where derivatives cannot be followed.",
            'Leave out the flag "buffered", and convert the operands beforehand.',
        )

    def locate(self, array: NDArray) -> Place | Literal[False] | None:
        """The place of an active array, or None for a constant. False if its elements repeat."""
        table = self.table
        entry = table.arrays.get(id(array))
        if entry is not None:
            if entry[2] == array.shape:
                return entry[1]
        elif array.base is None or id(table.root(array)) not in table.arrays:
            return None
        return not repeats_elements(array) and self.place(array)

    def before_write(self, array: NDArray) -> bool:
        """In `f(x, x)` each argument is a proxy with its own shadow, which gives two partials.

        A write through one must show in the other, so here their shadows are merged. True if any were.
        """
        self.table.expect_writes()
        proxies = self.table.proxies.pop(id(self.table.root(array, past_proxies=True)), ())
        for proxy in proxies:
            own = self.place(proxy)
            self.table.merge(proxy)
            self.carry_place(self.place(proxy), own)
        return bool(proxies)

    def close(self) -> None:
        self.table.clear()

    @abc.abstractmethod
    def carry(self, target: Any, source: Any) -> None:
        """Give a new value the derivative of an active one."""

    @abc.abstractmethod
    def carry_place(self, target: Place, source: Place) -> None:
        """Overwrite one place's derivative with another's."""

    @abc.abstractmethod
    def read_element(self, value: Any, array: np.ndarray[Any, Any], index: Any) -> None:
        """Note that a new number is `array[index]`."""

    @abc.abstractmethod
    def write_element(self, array: NDArray, index: Any, value: Any) -> None:
        """Note that a number was stored in one element."""

    def write_elements(self, array: NDArray, indices: Sequence[Any], values: Sequence[Any]) -> None:
        """Note that a new array was made with these active numbers in it, before any other write to it."""
        for index, value in zip(indices, values):
            self.write_element(array, index, value)

    @abc.abstractmethod
    def run_compiled(self, code: Compiled, inputs: Sequence[Any]) -> list[Any]:
        """Run a kernel, and give its results with their derivatives in the table."""
