"""Run a call as a kernel, if it is one."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler import kernels
from s2sad.compiler.executable import DEPENDENCE
from s2sad.compiler.kernels import Compiled, Groups, Kernel
from s2sad.errors import NotStatic, UnsupportedError
from s2sad.frontend.program import Declined
from s2sad.taping.caches import digests
from s2sad.taping.caches.call_stacks import may_hide_cache_test
from s2sad.taping.operations.assembly import assemble
from s2sad.taping.protocols.formatting import has_digits

if TYPE_CHECKING:
    from s2sad.taping.session import Session

MOST_FAILURES = 8
"""Code that has failed this often in one run to be a kernel is not tried again in that run."""
MOST_VARIANTS = 12
"""A helper that has needed this many kernels for arguments that look alike is dispatched from then on."""


class NotCompiled:
    """What `try_kernel` gives for a call that it did not run."""

    def __init__(self, reason: Exception) -> None:
        self.reason = reason


def try_kernel(
    session: Session,
    callee: Any,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    *,
    helper: bool = False,
    watched: bool = False,
) -> Any:
    """The call's result, or `NotCompiled`. A helper is the user's own code; anything else is a single operation.

    `watched` says that if it raises, its local variables may be looked at: it is a loop inside a `try`.
    """
    table = session.table
    looks = [
        (arg.dtype, arg.ndim, table.has_array(arg))
        if type(arg) is np.ndarray
        else (type(arg), id(arg) in table.numbers)
        for arg in args
    ]
    key: Any = (callee.__code__ if type(callee) is FunctionType else callee, *looks, *kwargs)
    code = session.operations.get(key)
    if code is not None:
        return session.run_compiled(code, args)[0]
    found = _find(session, callee, args, kwargs, key, helper)
    if isinstance(found, NotCompiled):
        return found
    kernel, inputs = found
    if table.proxies and sum(session.before_write(inputs[k]) for k in kernel.written):
        return try_kernel(session, callee, args, kwargs, helper=helper, watched=watched)
    may_be_caught = helper and any(each.catching.depth for each in session.chain)
    is_undone = may_be_caught and bool(kernel.written or kernel.wraps_numbers or watched)
    if is_undone and not kernel.is_worth_undoing:
        return NotCompiled(NotStatic("what it leaves behind when it raises may be looked at"))
    if kernel.is_constant:
        run = functools.partial(session.outer.call, callee, *args, **kwargs)
    else:
        compiled = kernel.compiled(_overlaps(kernel, inputs))
        if isinstance(compiled, NotStatic):
            return NotCompiled(compiled)
        if not helper and not kwargs and kernel.is_just(callee, len(args)):
            session.operations[key] = compiled
        run = functools.partial(_run, session, kernel, compiled, inputs)
        for k in kernel.written:
            table.note_write(inputs[k])
    try:
        return _all_or_nothing(session, run, [inputs[k] for k in kernel.written]) if is_undone else run()
    except UnsupportedError as error:  # Such as a real power that turns out complex.
        session.raise_refusal()
        if helper and not (kernel.written or kernel.has_effects or kernel.program.jitted):
            return NotCompiled(NotStatic(error.why))
        session.refuse(UnsupportedError, error.why, error.remedy)


def _find(
    session: Session, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], key: Hashable, helper: bool
) -> tuple[Kernel, Sequence[Any]] | NotCompiled:
    def is_active(value: Any) -> bool:
        return session.reaches_active(value) if isinstance(value, (list, tuple)) else session.table.has(value)

    backend = session.backend if helper or session.backend == DEPENDENCE else "python"
    family = kernels.family(key, session.mode, backend)
    found = family.find(callee, args, kwargs, is_active)
    if found is None:
        if len(family.members) >= MOST_VARIANTS:
            if helper:
                return NotCompiled(NotStatic("its types keep changing"))
            family.members = family.members[: 8 * MOST_VARIANTS]
        found = family.add(callee, args, kwargs, is_active)
    kernel, inputs = found
    if isinstance(kernel, Declined):
        return NotCompiled(kernel.reason)
    obstacle = _obstacle(session, kernel, [inputs[k] for k in kernel.opaque])
    obstacle = obstacle or (_hidden_key(session, kernel, inputs) if helper else None)
    return NotCompiled(NotStatic(obstacle)) if obstacle else (kernel, inputs)


def _obstacle(session: Session, kernel: Kernel, objects: Sequence[Any]) -> str | None:
    """Why a kernel that suits the arguments does not suit this session."""
    if session.journal.depth and kernel.reaches_outside:
        return "it is to run again, and its effects must not"
    if objects and session.reaches_active(*objects):
        return "it is given an object that holds active values"
    if objects and any(isinstance(each, io.IOBase) for each in objects):
        return "what it writes to a file may be read back"
    if session.outer.chain and not kernel.is_constant and kernel.hides_a_rule:
        return "an enclosing derivative must see a custom rule"
    return None


def _hidden_key(session: Session, kernel: Kernel, inputs: Sequence[Any]) -> str | None:
    if kernel.comparisons and may_hide_cache_test(kernel.comparisons, kernel.program.reached):
        return "it tests the key of a cache"
    if kernel.texts and any(each.numerals and has_digits(each, kernel.texts) for each in session.chain):
        return "it is given the digits of an active number"
    if session.caches.digests and (
        (kernel.is_constant and not kernel.has_loops)
        or bytes in map(type, kernel.texts)
        or (kernel.comparisons and session.caches.holds_digest(inputs))
    ):
        return "it may be given the key of a cache"
    return None


def _run(session: Session, kernel: Kernel, code: Compiled, inputs: Sequence[Any]) -> Any:
    if kernel.sequences:
        inputs = [assemble(session, each) if k in kernel.sequences else each for k, each in enumerate(inputs)]
    results = session.run_compiled(code, inputs)
    for k in kernel.roundings:
        results[k] = digests.rounded_from(session, results[k], inputs)
    result = kernel.program.rebuild(results)
    if not kernel.program.returns_leaf:
        session.patch_classes_in(result)
    return result


def _all_or_nothing(session: Session, run: Callable[[], Any], written: Sequence[Any]) -> Any:
    """A kernel that raises leaves no derivatives. Its writes are undone, and dispatched code raises again."""
    before = [(array, session.copy(array)) for array in written if array.flags.writeable]
    try:
        return run()
    except Exception as error:
        session.raise_refusal()
        for array, contents in before:
            session.setitem(array, ..., contents)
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
