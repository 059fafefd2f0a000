"""NumPy and `math` as they were when s2sad first saw them.

Under `mock.patch("numpy.cos")` the user's own calls go to the replacement, but the derivative of `np.sin`
must not. So rules, helpers and generated code are given copies of these modules, which no patch reaches.
"""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

_INSULATED = ("s2sad.rules.", "s2sad.runtime.", "s2sad.autodiff.")


def _copy_of(module: ModuleType) -> ModuleType:
    copy = ModuleType(module.__name__)
    vars(copy).update(vars(module))
    return copy


_COPIES = {module: _copy_of(module) for module in (np, np.linalg, math)}
vars(_COPIES[np])["linalg"] = _COPIES[np.linalg]


def _rebound() -> Iterator[tuple[ModuleType, str, Any]]:
    for module, copy in _COPIES.items():
        for name, value in list(vars(copy).items()):
            if vars(module).get(name) is not value and not (name[0] == "_" or isinstance(value, ModuleType)):
                yield module, name, value


def rebound_names() -> set[str]:
    return {name for _, name, _ in _rebound()}


def insulate(namespace: dict[str, Any]) -> None:
    for name in ("np", "math"):
        if type(module := namespace.get(name)) is ModuleType:
            namespace[name] = _COPIES.get(module, module)


@contextlib.contextmanager
def loading_rules() -> Iterator[None]:
    """Rules are keyed on the real functions, so any patch is lifted while they load."""
    patches = [(module, name, vars(module).get(name), value) for module, name, value in _rebound()]
    try:
        for module, name, _, original in patches:
            setattr(module, name, original)
        yield
    finally:
        for module, name, patch, _ in patches:
            setattr(module, name, patch)
        for name, module in list(sys.modules.items()):
            if name.startswith(_INSULATED):
                insulate(vars(module))
