"""The helpers that generated code calls. They import NumPy and nothing else, so they can be exported.

Generated code says `rt.name`; each name is found here, in whichever module of this package defines it.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        modules = [module.name for module in pkgutil.iter_modules(__path__)]
        for module in () if name in modules else modules:
            helper = getattr(importlib.import_module(f"{__name__}.{module}"), name, None)
            if getattr(helper, "__module__", None) == f"{__name__}.{module}":
                globals()[name] = helper
                return helper
    raise AttributeError(name)
