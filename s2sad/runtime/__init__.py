"""The helpers that generated code calls. They import NumPy and nothing else, so they can be exported.

Generated code says `rt.name`; each name is found here, in whichever module of this package defines it.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        modules = [module.name for module in pkgutil.walk_packages(__path__, f"{__name__}.")]
        for module in () if f"{__name__}.{name}" in modules else modules:
            helper = getattr(importlib.import_module(module), name, None)
            if getattr(helper, "__module__", None) == module:
                globals()[name] = helper
                return helper
    raise AttributeError(name)
