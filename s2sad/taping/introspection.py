"""What code names, whose it is, and what to call it in a message."""

from __future__ import annotations

import functools
import sys
from types import (
    CodeType,
)
from typing import Any

from s2sad.syntax.source import is_library_file


class Boundary:
    """Marks s2sad's own objects. The walks over the user's objects, as for active values, stop at them."""


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> frozenset[str]:
    """Every global and attribute that the code may name. Rewritten code has its attributes as strings."""
    names = {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}
    return frozenset(names.union(*(names_in(each) for each in code.co_consts if isinstance(each, CodeType))))


def is_library_module(name: Any) -> bool:
    """Whether a module is Python's or a scientific library's, and so holds none of the user's values."""
    package = str(name).partition(".")[0]
    return package in sys.stdlib_module_names or package in _LIBRARIES


@functools.lru_cache(maxsize=4096)
def is_installed(name: Any) -> bool:
    """Whether a module is Python's or any installed package's."""
    return is_library_module(name) or is_library_file(str(getattr(sys.modules.get(name), "__file__", "")))


_LIBRARIES = frozenset({"numpy", "scipy", "pandas", "numba", "matplotlib", "s2sad"})


def name_of(function: Any) -> str:
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    if not isinstance(name, str):
        return type(function).__qualname__
    module = getattr(function, "__module__", None)
    if not isinstance(module, str) or module in ("builtins", "__main__"):
        return name
    public = ".".join(part for part in module.split(".") if not part.startswith("_"))
    return f"{public or module.lstrip('_')}.{name}"
