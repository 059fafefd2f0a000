"""A gradient in two forms: as Python reads best, and as native code runs fastest."""

from __future__ import annotations

from collections.abc import Callable

from s2sad.autodiff.checkpoint.requests import has_requests
from s2sad.autodiff.reverse.recomputing import has_array_loops
from s2sad.compiler.executable import Executable
from s2sad.compiler.failures import declining_on_failure
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Function, walk
from s2sad.ir.types import Array
from s2sad.optimize.native import for_native_code


def with_native_form(
    function: Function, derive: Callable[..., Function], backend: str, jitted: bool
) -> Executable:
    """`derive(function, recomputes=...)` differentiates. The native form is made only when it is wanted."""
    has_arrays = any(isinstance(var.type, Array) for each in walk(function.body) for var in each.outs)
    if backend == "python" or not has_arrays or has_requests(function):
        return Executable(derive(function), backend, jitted=jitted)
    recomputes = has_array_loops(function)

    def native() -> Function | None:
        try:
            with declining_on_failure():
                if (rewritten := for_native_code(function)) is None and (
                    backend == "native" or not recomputes
                ):
                    return None
                return derive(rewritten or function, recomputes=True)
        except NotStatic:
            return None

    return Executable(derive(function, recomputes=backend == "native"), backend, jitted=jitted, native=native)
