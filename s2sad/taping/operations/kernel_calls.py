"""Run a call as a kernel, if it is one."""

from __future__ import annotations

import dataclasses
import functools
import io
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from s2sad.compiler import kernels
from s2sad.compiler.executable import DEPENDENCE
from s2sad.compiler.kernels import Compiled, Groups, Kernel
from s2sad.errors import NotStatic, UnsupportedError
from s2sad.frontend.program import Declined
from s2sad.taping.caches.call_stacks import may_hide_cache_test
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.classes import Classes
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.operations.assembly import assemble
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.journal import Journal
from s2sad.taping.specialising.sites import Sites
from s2sad.taping.tape.base import Tape

MOST_FAILURES = 4
"""Code that has failed this often in one run to be a kernel is not tried again in that run."""
MOST_VARIANTS = 12
"""A helper that has needed this many kernels for arguments that look alike is dispatched from then on."""


class NotCompiled:
    """What `try_kernel` gives for a call that it did not run."""

    def __init__(self, reason: Exception) -> None:
        self.reason = reason


@dataclasses.dataclass(eq=False, repr=False)
class KernelCalls(Boundary):
    """Finds or compiles the kernel for a call, and runs it on the tape."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    journal: Journal
    caches: CacheState
    classes: Classes
    sites: Sites
    catching: Catching
    digits: Digits
    digests: Digests
    checked_attributes: Collection[str]
    backend: str
    failures: dict[Any, int] = dataclasses.field(default_factory=functools.partial(defaultdict, int))
    """By its code, how often each function has failed to run as a kernel."""
    latest: Kernel | None = None
    """The kernel that was last found."""
    observed: dict[Compiled, Kernel] | None = None
    """For `.source()`, the helpers and loops that have run as kernels."""
    _is_finding: bool = False

    is_enabled = True
    """Whether helpers and loops are compiled whole where they can be. Tests turn it off."""

    def try_kernel(
        self,
        callee: Any,
        args: Sequence[Any],
        kwargs: dict[str, Any],
        *,
        helper: bool = False,
        in_try: bool = False,
    ) -> Any:
        """The call's result, or `NotCompiled`.

        A `helper` is the user's own code; anything else is a single operation, such as `np.sin`.
        `in_try` is for a loop inside a `try`, whose variables the `except` clause may read.
        """
        table = self.tape.table
        looks = [
            (arg.dtype, arg.ndim, table.has_array(arg))
            if type(arg) is np.ndarray
            else (type(arg), id(arg) in table.numbers)
            for arg in args
        ]
        key: Any = (callee.__code__ if type(callee) is FunctionType else callee, *looks, *kwargs)
        found = self.find(callee, args, kwargs, key, helper)
        if isinstance(found, NotCompiled):
            return found
        kernel, inputs = found
        self.latest = kernel
        if kernel.has_effects:
            table.expect_writes()
        if kernel.written and sum(self._before_write(inputs[k]) for k in kernel.written):
            return self.try_kernel(callee, args, kwargs, helper=helper, in_try=in_try)
        may_be_caught = helper and any(each.depth for each in self.catching.chain)
        is_undone = may_be_caught and bool(kernel.written or kernel.wraps_numbers or in_try)
        if is_undone and not kernel.is_worth_undoing:
            return NotCompiled(NotStatic("what it leaves behind when it raises may be looked at"))
        if kernel.is_constant:
            run = functools.partial(self.tape.outer.call, callee, *args, **kwargs)
        else:
            compiled = kernel.compiled(_overlaps(kernel, inputs))
            if isinstance(compiled, NotStatic):
                return NotCompiled(compiled)
            if helper and self.observed is not None:
                if kernel.is_small:
                    return NotCompiled(NotStatic("after its first call, its regions are quicker"))
                self.observed[compiled] = kernel
            if kernel.is_pure_operation and not helper:
                self.sites.add_operation((callee, *map(type, args)), kernel, compiled)
            elif kernel.is_pure_operation and not (kernel.comparisons or kernel.is_small):
                self.sites.add_operation((id(key[0]), self.backend, *map(type, args)), kernel, compiled)
            run = functools.partial(self._run, kernel, compiled, inputs)
            for k in kernel.written:
                table.note_write(inputs[k])
        try:
            return self._all_or_nothing(run, [inputs[k] for k in kernel.written]) if is_undone else run()
        except UnsupportedError as error:  # Such as a real power that turns out complex.
            self.refusals.raise_latest()
            if helper and not (kernel.written or kernel.has_effects or kernel.program.jitted):
                return NotCompiled(NotStatic(error.why))
            self.refusals.refuse(UnsupportedError, error.why, error.remedy)

    def _before_write(self, written: Any) -> bool:
        self.tape.table.expect_writes()
        return isinstance(written, np.ndarray) and self.tape.before_write(written)

    def is_worth_trying(self, code: Hashable) -> bool:
        """Whether a helper or a loop may yet run as a kernel."""
        if (
            self.checked_attributes
            and isinstance(code, CodeType)
            and names_in(code).intersection(self.checked_attributes)
        ):
            return False
        return self.is_enabled and self.failures[code] < MOST_FAILURES

    def find(
        self, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], key: Hashable, helper: bool
    ) -> tuple[Kernel, Sequence[Any]] | NotCompiled:
        """The kernel for a call, and its inputs, without running it. A solver takes its callback so."""
        table = self.tape.table

        def is_active(value: Any) -> bool:
            if id(value) in table.numbers or type(value) is float:
                return id(value) in table.numbers
            if type(value) is np.ndarray:
                return table.has_array(value)
            return self.tape.reaches_active(value) if isinstance(value, (list, tuple)) else table.has(value)

        backend = self.backend if helper or self.backend == DEPENDENCE else "python"
        family = kernels.family(key, self.tape.mode, backend)
        if helper and self._is_finding:  # Looking for an object's rule has run its `__hash__`.
            return NotCompiled(NotStatic("it was called while another function was being compiled"))
        was_finding, self._is_finding = self._is_finding, True
        try:
            found = family.find(callee, args, kwargs, is_active)
            if found is None:
                if len(family.members) >= MOST_VARIANTS:
                    if helper:
                        return NotCompiled(NotStatic("its types keep changing"))
                    family.members = family.members[: 8 * MOST_VARIANTS]
                found = family.add(callee, args, kwargs, is_active)
        finally:
            self._is_finding = was_finding
        kernel, inputs = found
        if isinstance(kernel, Declined):
            return NotCompiled(kernel.reason)
        obstacle = self._obstacle(kernel, [inputs[k] for k in kernel.opaque])
        obstacle = obstacle or (self._hidden_key(kernel, inputs) if helper else None)
        if helper and self.tape.outer.chain and kernel.has_inner_kinks:
            obstacle = "an enclosing derivative must see the point of a derivative within it"
        return NotCompiled(NotStatic(obstacle)) if obstacle else (kernel, inputs)

    def _obstacle(self, kernel: Kernel, objects: Sequence[Any]) -> str | None:
        """Why a kernel that suits the arguments does not suit this session."""
        if self.journal.depth and kernel.reaches_outside:
            return "it is to run again, and its effects must not"
        if objects and self.tape.reaches_active(*objects):
            return "it is given an object that holds active values"
        if objects and any(isinstance(each, io.IOBase) for each in objects):
            return "what it writes to a file may be read back"
        if self.tape.outer.chain and not kernel.is_constant and kernel.hides_a_rule:
            return "an enclosing derivative must see a custom rule"
        return None

    def _hidden_key(self, kernel: Kernel, inputs: Sequence[Any]) -> str | None:
        if kernel.comparisons and may_hide_cache_test(kernel.comparisons, kernel.program.reached):
            return "it tests the key of a cache"
        if kernel.texts and self.digits.has_digits_outwards(kernel.texts):
            return "it is given the digits of an active number"
        if self.caches.digests and (
            (kernel.is_constant and not kernel.has_loops)
            or bytes in map(type, kernel.texts)
            or (kernel.comparisons and self.caches.holds_digest(inputs))
        ):
            return "it may be given the key of a cache"
        return None

    def _run(self, kernel: Kernel, code: Compiled, inputs: Sequence[Any]) -> Any:
        if kernel.sequences:
            inputs = [
                assemble(self.tape, each) if k in kernel.sequences else each for k, each in enumerate(inputs)
            ]
        results = self.tape.run_compiled(code, inputs)
        for k in kernel.roundings:
            results[k] = self.digests.rounded_from(results[k], inputs)
        result = kernel.program.rebuild(results)
        if not kernel.program.returns_leaf:
            self.classes.meet_all_in(result)
        return result

    def _all_or_nothing(self, run: Callable[[], Any], written: Sequence[Any]) -> Any:
        """If the kernel raises, undo its writes. The call is then dispatched, and raises on the tape."""
        before = [(array, self.tape.copy(array)) for array in written if array.flags.writeable]
        try:
            return run()
        except Exception as error:
            self.refusals.raise_latest()
            for array, contents in before:
                self.dispatcher.setitem(array, ..., contents)
            return NotCompiled(NotStatic(f"it raised {type(error).__name__}"))


def _overlaps(kernel: Kernel, inputs: Sequence[Any]) -> Groups:
    """The groups of arrays that may share memory with one that is written."""
    groups: list[set[int]] = []
    for written in kernel.written:
        group = {k for k in kernel.arrays if k == written or np.may_share_memory(inputs[k], inputs[written])}
        if len(group) > 1:
            group = group.union(*(other for other in groups if other & group))
            groups = [*(other for other in groups if not other & group), group]
    return tuple(sorted(tuple(sorted(group)) for group in groups))


class Catching(Boundary):
    """Counts the enclosing statements that may catch an exception."""

    def __init__(self, enclosing: Catching | None) -> None:
        self.chain: tuple[Catching, ...] = (self, *enclosing.chain) if enclosing else (self,)
        self.depth = 0
