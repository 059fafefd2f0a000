"""Source-to-source automatic differentiation for plain NumPy code."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING

from s2sad.errors import DifferentiationError
from s2sad.version import VERSION

__version__ = VERSION
__all__ = [
    "DifferentiationError",
    "bridges",
    "checkpoint",
    "checkpointed",
    "differentiate",
    "grad",
    "hessian",
    "hvp",
    "jacobian",
    "jit",
    "jvp",
    "jvp_rule",
    "reversible",
    "stop_gradient",
    "testing",
    "value_and_grad",
    "vjp",
    "vjp_rule",
    "vmap",
]

if TYPE_CHECKING:
    from s2sad import bridges, testing
    from s2sad.api.checkpointing import checkpoint, checkpointed, reversible
    from s2sad.api.compiling import jit
    from s2sad.api.custom import jvp_rule, stop_gradient, vjp_rule
    from s2sad.api.decorator import differentiate
    from s2sad.api.functions import grad, hessian, hvp, jacobian, value_and_grad
    from s2sad.api.mapping import vmap
    from s2sad.api.operators import jvp, vjp
else:
    # The compiler is loaded by the first use of a name, so that importing costs next to nothing.
    _HOMES = {
        "checkpointing": ("checkpoint", "checkpointed", "reversible"),
        "compiling": ("jit",),
        "custom": ("jvp_rule", "stop_gradient", "vjp_rule"),
        "decorator": ("differentiate",),
        "functions": ("grad", "hessian", "hvp", "jacobian", "value_and_grad"),
        "mapping": ("vmap",),
        "operators": ("jvp", "vjp"),
    }

    if "numpy" in sys.modules:  # Before anything can be patched.
        importlib.import_module("s2sad.libraries")

    def _load(module):
        from s2sad.interrupts import uninterrupted
        from s2sad.limits import deep_stack, in_large_frame

        with deep_stack():  # Collecting garbage among the new modules would be an eighth of the time.
            return uninterrupted(in_large_frame)(importlib.import_module, module)

    def __getattr__(name):
        if name in ("bridges", "testing"):
            return _load(f"s2sad.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = found = getattr(_load(f"s2sad.api.{home}"), name)
                return found
        raise AttributeError(f"module 's2sad' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
