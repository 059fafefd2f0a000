"""The core form as machine code, through Numba.

`lowering` and `operations` write each function as loops over single numbers, in a small `dialect` of Numba's
Python. The code is first written on some guesses (see `signals`), and gives up wherever Python would differ.
"""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING

from s2sad.backend import disk_cache
from s2sad.backend.native.entries import key_for
from s2sad.backend.native.operations import find_handler
from s2sad.backend.native.program import Unit, write_program
from s2sad.backend.native.regions import Regions
from s2sad.backend.native.signals import GUESSES, RerunInPython
from s2sad.errors import NativeError
from s2sad.ir.nodes import Function
from s2sad.ir.primitive import Primitive

if TYPE_CHECKING:
    from s2sad.backend.native.running import Native

__all__ = [
    "RerunInPython",
    "compile_halves",
    "compile_native",
    "is_cached",
    "native_obstacle",
    "runs_natively",
]


def compile_native(function: Function, *, careful: bool = False) -> Native:
    """Raises `NativeError`."""
    _require_numba()
    from s2sad.backend.native.running import Native

    return Native(Unit(function, Regions([function]), careful))


def compile_halves(forward: Function, backward: Function, count: int) -> tuple[Native, Native]:
    """The forward half gives its first `count` results, and then one object in place of the rest."""
    _require_numba()
    from s2sad.backend.native.running import ForwardHalf

    first, second = _halves(forward, backward, count)
    if not first.saves:
        return compile_native(forward, careful=True), compile_native(backward, careful=True)
    half = ForwardHalf(first, second)
    return half, half.backward


def _halves(forward: Function, backward: Function, count: int) -> tuple[Unit, Unit]:
    values = forward.body.results[count:]
    saved = backward.params[: len(values)]
    regions = Regions([forward, backward], zip(saved, values))
    return Unit(forward, regions, True, saves=saved), Unit(backward, regions, True, loads=saved)


def _units(function: Function, backward: Function | None, count: int) -> list[Unit]:
    if backward is not None:
        return list(_halves(function, backward, count))
    return [Unit(function, Regions([function]), careful) for careful in (False, True)]


def native_obstacle(
    function: Function, backward: Function | None = None, count: int = 0
) -> NativeError | None:
    """Why a function, or a pair of halves, cannot be compiled. It does not import Numba."""
    try:
        first, second = _units(function, backward, count)
        layouts = write_program(first, GUESSES).layouts
        if backward is not None:
            write_program(second, GUESSES, layouts)
    except NativeError as obstacle:
        return obstacle
    return None


def is_cached(function: Function, backward: Function | None = None, count: int = 0) -> bool:
    units = _units(function, backward, count)[: 1 if backward else 2]
    return any(disk_cache.read(key_for(write_program(unit, GUESSES).text)) is not None for unit in units)


def runs_natively(primitive: Primitive) -> bool:
    return find_handler(primitive) is not None


def _require_numba() -> None:
    if importlib.util.find_spec("numba") is None:
        raise NativeError("The native back end needs Numba.", 'Install it with: pip install "s2sad[native]"')
