"""The inline caches that outlast a session: for each region and each operation, the variants made so far."""

from __future__ import annotations

import enum
import threading
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.compiler.kernels import Compiled, Kernel
from s2sad.frontend.program import Binder
from s2sad.ir.types import Array
from s2sad.limits import deep_stack
from s2sad.rules import registry
from s2sad.taping.rewrite.instrument import REGIONS, dispatched_region
from s2sad.taping.specialising.guards import Reader, Unsuitable
from s2sad.taping.specialising.splicing import Module, indented, splice_of
from s2sad.taping.specialising.variants import OTHERWISE, Variant
from s2sad.taping.tape.base import Tape

HOT = 8
"""A region is compiled once it has been dispatched this often. Each further variant waits twice as long."""
MOST_REVIEWS = 8
MOST_SHORTCUTS = 12

Shortcut = tuple[Binder, Callable[..., Any]]
"""A kernel's binder, and `run(tape, *inputs)`, which gives None unless the same inputs are active."""


class Specialising(enum.Enum):
    """When code is made for the types that have been seen. The result is the same, as the tests check."""

    WHEN_HOT = enum.auto()
    AT_ONCE = enum.auto()
    NEVER = enum.auto()  # Every guard fails, those of attributes and callees too.


class Sites:
    """For one mode of differentiation. `regions[label](session, *operands)` runs a region."""

    policy = Specialising.WHEN_HOT
    _lock = threading.RLock()

    def __init__(self, mode: str, backend: str, is_nested: bool, is_eager: bool = False) -> None:
        self.mode, self.backend, self.is_eager = mode, backend, is_eager
        self.is_nested = is_nested
        """An enclosing derivative must see each operation, so regions are then always dispatched."""
        self.regions: dict[str, Callable[..., Any]] = {}
        self.by_label: dict[str, Site] = {}
        self.operations: dict[Hashable, tuple[Shortcut, ...]] = {}
        """By the function and the classes of its arguments."""
        self._assumed = registry.generation, Sites.policy

    def refresh(self) -> None:
        """Take in the regions of newly rewritten code, and start again if the user has added a rule."""
        if self._assumed == (registry.generation, Sites.policy) and len(self.regions) == len(REGIONS):
            return
        with self._lock:
            if self._assumed != (registry.generation, Sites.policy):
                self._assumed = registry.generation, Sites.policy
                self.operations.clear()
                self._add(list(self.regions))
            self._add(list(REGIONS)[len(self.regions) :])

    def _add(self, labels: list[str]) -> None:
        for label in labels:
            site = self.by_label[label] = Site(self, label)
            self.regions[label] = site.miss

    def add_operation(self, key: Hashable, kernel: Kernel, code: Compiled) -> None:
        known = self.operations.get(key, ())
        if Sites.policy is Specialising.NEVER or len(known) >= MOST_SHORTCUTS:
            return
        if all(bind is not kernel.bind for bind, _ in known):
            with deep_stack():
                self.operations[key] = (*known, (kernel.bind, self._recorder(kernel, code)))

    def _recorder(self, kernel: Kernel, code: Compiled) -> Callable[..., Any]:
        may_go_native = kernel.backend != "python" and (kernel.arrays or kernel.program.jitted)
        splice = None if self.is_nested or kernel.has_loops or may_go_native else splice_of(code)
        module = Module(splice.forward.namespace, splice.forward.names) if splice else Module({})
        params, tape = kernel.program.function.params, module.fresh("tape")
        names = splice.forward.parameters if splice else [module.fresh("x") for _ in params]
        tests, sources = [], []
        for k in kernel.inexact:
            is_array = isinstance(params[k].type, Array)
            found = f"{tape}.locate({names[k]})"
            found = found if is_array else f"{tape}.table.numbers.get({module.refer(id)}({names[k]}))"
            if kernel.program.varied[k]:
                sources.append(module.fresh(f"at_{names[k]}"))
                tests.append(f"({sources[-1]} := {found}){'' if is_array else ' is not None'}")
            else:
                tests.append(f"{found} is None")
        if splice and len(sources) == len(code.active):
            *lines, result = splice.recording(
                module, kernel.program.function.name, tape, sources, frozenset()
            )
        else:
            inputs = "".join(f"{name}, " for name in names)
            lines, result = [], f"{tape}.run_compiled({module.refer(code, 'kernel')}, ({inputs}))[0]"
        body = [f"if {' and '.join(tests)}:", *indented([*lines, f"return {result}"])]
        return module.load(kernel.program.function.name, [tape, *names], body)

    def run_operation(
        self, tape: Tape, key: Hashable, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        """The result of a call that has been compiled before. None for any other, or if it raises."""
        for bind, run in self.operations.get(key, ()):
            inputs = bind(function, args, kwargs)
            if inputs is not None:
                try:
                    result = run(tape, *inputs)
                except MemoryError:
                    raise
                except Exception:  # It has no effects, and the long way round gives a better traceback.
                    return None
                if result is not None:
                    return result
        return None


_sites: dict[tuple[str, str, bool], Sites] = {}


def sites_for(mode: str, backend: str, is_nested: bool) -> Sites:
    key = mode, backend, is_nested
    sites = _sites.get(key) or _sites.setdefault(key, Sites(*key))
    sites.refresh()
    return sites


def function_name(label: str) -> str:
    """`line12_2` for "model.py:12#2"."""
    return "line" + label.rpartition(":")[2].replace("#", "_")


class Site:
    """One region's chain of variants. The last calls `miss`."""

    def __init__(self, sites: Sites, label: str) -> None:
        self.sites, self.label = sites, label
        self.countdown, self.reviews = 1, 0
        self.dispatched: Callable[..., Any] = NotImplemented
        self.variants: dict[str, FunctionType] = {}
        """By their text."""

    def miss(self, session: Any, *operands: Any) -> Any:
        self.countdown -= 1
        if self.countdown <= 0:
            with Sites._lock:
                variant = self._review(session, operands)
            if variant is not None:
                return variant(session, *operands)
        return self.dispatched(session, *operands)

    def _review(self, session: Any, operands: Sequence[Any]) -> FunctionType | None:
        is_eager = self.sites.is_eager or Sites.policy is Specialising.AT_ONCE
        is_first = self.dispatched is NotImplemented
        self.dispatched = dispatched_region(self.label)
        self.countdown = 1 if is_eager else HOT << self.reviews
        if self.sites.is_nested or Sites.policy is Specialising.NEVER or self.reviews == MOST_REVIEWS:
            self._append(self.dispatched)
            return None
        if is_first and not is_eager:
            return None
        self.reviews += 1
        region = REGIONS[self.label].region
        reader = Reader(
            session.tape, session.computed, dict(zip(region.operands, operands)), region.class_name
        )
        try:
            with deep_stack(), np.errstate(all="ignore"):
                variant = Variant(region, reader, self.sites.mode, self.sites.backend).function(
                    function_name(self.label), self.miss
                )
        except Unsuitable:
            return None
        text = variant.__globals__["__text__"].text
        if text in self.variants:  # It raised, say.
            return None
        self._append(variant)
        self.variants[text] = variant
        return variant

    def _append(self, function: Callable[..., Any]) -> None:
        if self.variants:
            next(reversed(self.variants.values())).__globals__[OTHERWISE] = function
        else:
            self.sites.regions[self.label] = function
