"""Run a call as a kernel, if it is one."""

from __future__ import annotations

import io
from collections.abc import Hashable, Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler import kernels
from s2sad.compiler.executable import DEPENDENCE
from s2sad.compiler.kernels import Groups, Kernel
from s2sad.dynamic.assembly import assemble
from s2sad.errors import NotStatic
from s2sad.frontend.program import Declined

if TYPE_CHECKING:
    from s2sad.dynamic.session import Session

MOST_FAILURES = 8
"""Code that has failed this often in one run to be a kernel is not tried again in that run."""
MOST_VARIANTS = 12
"""A helper that has needed this many kernels for arguments that look alike is dispatched from then on."""


class Unfit:
    """What `launch` gives for a call that it did not run."""

    def __init__(self, reason: Exception) -> None:
        self.reason = reason


def launch(
    session: Session, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], *, helper: bool = False
) -> Any:
    """The call's result, or `Unfit`. A helper is the user's own code; anything else is a single operation."""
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
    return _launch(session, callee, args, kwargs, key, helper)


def _launch(
    session: Session, callee: Any, args: Sequence[Any], kwargs: dict[str, Any], key: Hashable, helper: bool
) -> Any:
    table = session.table

    def is_active(value: Any) -> bool:
        return session.reaches_active(value) if isinstance(value, (list, tuple)) else table.has(value)

    backend = session.backend if helper or session.backend == DEPENDENCE else "python"
    family = kernels.family(key, session.mode, backend)
    found = family.find(callee, args, kwargs, is_active)
    if found is None:
        if len(family.members) >= MOST_VARIANTS:
            if helper:
                return Unfit(NotStatic("its types keep changing"))
            family.members = family.members[: 8 * MOST_VARIANTS]
        found = family.add(callee, args, kwargs, is_active)
    kernel, inputs = found
    if isinstance(kernel, Declined):
        return Unfit(kernel.reason)
    if session.journal.depth and kernel.reaches_outside:
        return Unfit(NotStatic("it is to run again, and its effects must not"))
    shared: Groups = ()
    if helper and (kernel.written or kernel.wraps_numbers) and any(s.catching.depth for s in session.chain):
        return Unfit(NotStatic("an exception that is caught would carry numbers, or follow a write"))
    if kernel.written:
        if table.loans and sum(session.before_write(inputs[k]) for k in kernel.written if k in kernel.arrays):
            return launch(session, callee, args, kwargs, helper=helper)
        shared = _overlaps(kernel, inputs)
    if kernel.opaque and session.reaches_active(*[inputs[k] for k in kernel.opaque]):
        return Unfit(NotStatic("it is given an object that holds active values"))
    if kernel.opaque and any(isinstance(inputs[k], io.IOBase) for k in kernel.opaque):
        return Unfit(NotStatic("what it writes to a file may be read back"))
    if kernel.is_constant:
        return session.outer.call(callee, *args, **kwargs)
    if session.outer.chain and kernel.hides_a_rule:
        return Unfit(NotStatic("an enclosing derivative must see a custom rule"))
    code = kernel.compiled(shared)
    if isinstance(code, NotStatic):
        return Unfit(code)
    if not helper and not kwargs and kernel.is_just(callee, len(args)):
        session.operations[key] = code
    if kernel.sequences:
        inputs = [assemble(session, each) if k in kernel.sequences else each for k, each in enumerate(inputs)]
    return kernel.program.rebuild(session.run_compiled(code, inputs))


def _overlaps(kernel: Kernel, inputs: Sequence[Any]) -> Groups:
    """The groups of arrays that may share memory with one that is written."""
    groups: list[set[int]] = []
    for written in kernel.written:
        group = {k for k in kernel.arrays if k == written or np.may_share_memory(inputs[k], inputs[written])}
        if len(group) > 1:
            group = group.union(*(other for other in groups if other & group))
            groups = [*(other for other in groups if not other & group), group]
    return tuple(sorted(tuple(sorted(group)) for group in groups))
