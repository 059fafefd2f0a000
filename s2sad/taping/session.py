"""One run of a function under one derivative: what rewritten code and dynamic handlers talk to."""

from __future__ import annotations

import abc
from collections import Counter
from collections.abc import Sequence
from types import CellType, CodeType
from typing import Any, NoReturn

import numpy as np

from s2sad.compiler.containers import contents_of
from s2sad.compiler.executable import Executable
from s2sad.compiler.kernels import Compiled
from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.taping import trampolines
from s2sad.taping.caches.state import CacheState
from s2sad.taping.calls import routing
from s2sad.taping.operations import hot_loops
from s2sad.taping.protocols import (
    attributes,
    construction,
    formatting,
    items,
    iteration,
    operators,
    statements,
)
from s2sad.taping.replay.journal import Journal
from s2sad.taping.rewrite.instrument import place_for_a_rule, user_calls
from s2sad.taping.tape.evaluator import PLAIN, Plain
from s2sad.taping.tape.search import Boundary, active_values
from s2sad.taping.tape.table import NUMBERS, NDArray, Place, Table, unproxied


class Session(Boundary, abc.ABC):
    """It computes nothing itself: all arithmetic goes to `outer`, an enclosing session or plain Python."""

    mode: str
    uses_kernels = True
    """Whether helpers and loops are compiled whole where they can be. Tests turn it off."""

    def __init__(self, backend: str, outer: Session | None = None) -> None:
        self.backend = "python" if outer else backend
        self.outer: Session | Plain = outer or PLAIN
        self.chain: tuple[Session, ...] = (self, *self.outer.chain)
        self.table = Table()
        self.cell = CellType(self)
        self.refusal: DifferentiationError | None = None
        self.catching = statements.Catching()
        self.items = statements.Target(self, items.setitem, items.delitem)
        self.attributes = statements.Target(self, attributes.setattr_, attributes.delattr_)
        self.numerals: set[str] = set()
        """The digits of each active number that was turned into text."""
        self.files: set[str] = set()
        """The files that such digits were written to."""
        self.failures: Counter[CodeType] = Counter()
        """How often each function has failed to run as a kernel."""
        self.in_rule: list[Any] = []
        """The rules whose Python definitions are running."""
        self.operations: dict[Any, Compiled] = {}
        """The code of single operations that need no guard, by function and types."""
        self.memos: dict[Any, Any] = {}
        self.caches: CacheState = outer.caches if outer else CacheState()
        self.classes: dict[type, list[trampolines.Method]] = {}
        """The classes that have been met, each with its methods that are followed when C code calls them."""
        self.journal: Journal = outer.journal if outer else Journal()

    # What rewritten code calls.
    callee, call, interpret = routing.callee, routing.call, routing.interpret
    construct, call_wrapper = construction.construct, routing.call_wrapper
    binary, unary, compare = operators.binary, operators.unary, operators.compare
    contains, is_same, distance = operators.contains, operators.is_same, operators.distance
    getitem, setitem = items.getitem, items.setitem
    getattr, setattr = attributes.getattr_, attributes.setattr_
    open_item, update_item = statements.open_item, statements.update_item
    open_attribute, update_attribute = statements.open_attribute, statements.update_attribute
    context, subject = statements.context, statements.subject
    iterate, mapping = iteration.iterate, iteration.mapping
    unpack, unpack_each = iteration.unpack, iteration.unpack_each
    format = formatting.format_
    identity = staticmethod(unproxied)

    def loop(self, site: int) -> hot_loops.LoopRun:
        return hot_loops.LoopRun(self, site)

    def items_of_loop(self, number: int, iterable: Any, cells: Any) -> Any:
        """Only reverse mode treats a checkpointed loop differently."""
        return iterable

    def raise_refusal(self) -> None:
        """The user's `except` may not swallow a refusal."""
        for session in self.chain:
            if session.refusal is not None:
                raise session.refusal

    def refuse(self, kind: type[DifferentiationError], why: str, remedy: str = "") -> NoReturn:
        self.refusal = kind(why, remedy + place_for_a_rule(), user_calls())
        raise self.refusal

    def fail(self, refusal: DifferentiationError | None) -> None:
        if refusal is not None:
            self.refusal = refusal
            raise refusal

    def patch_classes_in(self, value: Any) -> None:
        """For objects that were made out of sight, as arguments and the results of kernels are."""
        pending, seen = [value], set()
        for part in pending:
            if type(part) not in NUMBERS and type(part) is not np.ndarray and id(part) not in seen:
                seen.add(id(part))
                if type(part) not in self.classes:
                    trampolines.patch(self, type(part))
                pending += (contents_of(part) or ("", (), ()))[2]

    def is_active(self, value: Any) -> bool:
        """Whether the value is a number or an array that carries this derivative."""
        return self.table.has(value)

    def active_in(self, value: Any) -> list[Any]:
        """The active numbers and arrays that code given this value could reach."""
        return list(active_values(self.table, [value]))

    def reaches_active(self, *values: Any) -> bool:
        for value in values:
            if id(value) in self.table.numbers or id(value) in self.table.arrays:
                return True
        return next(active_values(self.table, values), None) is not None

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

    def run(self, code: Executable, *inputs: Any) -> Any:
        """Run an inner session's kernel, differentiating its generated source."""
        if not self.reaches_active_outwards(inputs):
            return code.run(*inputs)
        return self.call(code.python, *inputs)

    def reaches_active_outwards(self, values: Sequence[Any]) -> bool:
        """Whether the values matter to this derivative or to an enclosing one."""
        return any(
            session.reaches_active(*values) or any(map(session.table.is_proxied, values))
            for session in self.chain
        )

    def place(self, array: NDArray) -> Place:
        place = self.table.place(array)
        if place is None:
            self.refuse(
                UnsupportedError,
                f"Memory that carries a derivative is read as {array.dtype}, which is not what was stored.",
                "Convert with .astype() instead of viewing the bytes.",
            )
        return place

    def before_write(self, array: NDArray) -> bool:
        """Arguments that overlap have separate derivatives only until their memory is written to."""
        proxies = self.table.proxies.pop(id(self.table.root(array, past_proxies=True)), ())
        for proxy in proxies:
            own = self.place(proxy)
            self.table.merge(proxy)
            self.carry_place(self.place(proxy), own)
        return bool(proxies)

    def close(self) -> None:
        """Generators that outlive the run go on as plain code."""
        self.table.clear()
        self.memos.clear()
        while self.classes:
            trampolines.remove(self.classes.popitem()[1])
        if not self.outer.chain:
            self.caches = CacheState()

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

    @abc.abstractmethod
    def run_compiled(self, code: Compiled, inputs: Sequence[Any]) -> list[Any]:
        """Run a kernel, and give its results with their derivatives in the table."""
