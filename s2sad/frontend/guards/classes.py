"""Which modules and classes are a library's, and which objects are only their attributes."""

from __future__ import annotations

import inspect
import sys
import types
from typing import Any

LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "pandas", "jax", "torch", "s2sad"}


_HEAP_TYPE = 1 << 9


def package_of(thing: Any) -> str:
    """The top-level package of a module, a class or a function."""
    is_module = isinstance(thing, types.ModuleType)
    return str(thing.__name__ if is_module else getattr(thing, "__module__", "")).partition(".")[0]


def is_library_owned(thing: Any) -> bool:
    """Whether a module or a class is a library's, whose attributes are compiled as constants."""
    package = package_of(thing)
    if package not in sys.stdlib_module_names:
        return package in LIBRARIES
    if isinstance(thing, type) and not thing.__flags__ & _HEAP_TYPE:
        return True
    module = sys.modules.get(thing.__module__) if isinstance(thing, type) else thing
    # `make_dataclass` leaves its own module's name on a class, and a user's module may have a standard name.
    if module is not thing and getattr(module, thing.__name__, None) is not thing:
        return False
    return str(getattr(module, "__file__", None) or sys.base_prefix).startswith(sys.base_prefix)


def is_of_a_rule(cls: type) -> bool:
    """Whether it stands for a library's class in compiled code, as the one for `array.flat` does."""
    return cls.__module__.startswith("s2sad.rules.")


def is_plain(cls: type) -> bool:
    """Whether an instance is nothing but its attributes."""
    if cls is types.SimpleNamespace or is_of_a_rule(cls):
        return True
    is_ordinary = cls.__new__ is object.__new__ and type(cls).__call__ is type.__call__  # type: ignore[comparison-overlap]
    return (
        is_ordinary
        and not is_library_owned(cls)
        and not hasattr(cls, "__del__")
        and not inspect.isabstract(cls)
    )


def is_generated(function: Any) -> bool:
    """Whether `dataclass` or `namedtuple` wrote it, so that it has no source but a known meaning."""
    return getattr(getattr(function, "__code__", None), "co_filename", "") == "<string>"
