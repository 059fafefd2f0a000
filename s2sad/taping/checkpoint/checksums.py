"""Pair the floats of one run with those of its repeat, by their order in the state."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.sweep import Address, Sweep, serial_of
from s2sad.taping.tape.table import Place


def tolerance_of(leaves: Sequence[Any]) -> float:
    """About half the digits of the least precise."""
    classes = {leaf.dtype.type if isinstance(leaf, np.ndarray) else type(leaf) for leaf in leaves}
    return float(max((np.finfo(cls).eps for cls in classes), default=0.0) ** 0.45)


class Checksum:
    """The addresses, shapes and a few sums of a state's floats: enough to tell if a repeat went astray."""

    def __init__(self, tape: ReverseTape, leaves: Sequence[Any]) -> None:
        self.addresses = [tape.address(leaf) for leaf in leaves]
        self._shapes = [getattr(leaf, "shape", ()) for leaf in leaves]
        self._tolerance = tolerance_of(leaves)
        with np.errstate(all="ignore"):
            self._sums = np.array([_sums(leaf) for leaf in leaves], complex).reshape(-1, 3)

    def agrees_with(self, other: Checksum) -> bool:
        """Up to rounding, which differs once a kernel has turned to native code."""
        if self._shapes != other._shapes:
            return False
        sizes = np.nan_to_num(self._sums[:, :1].real, posinf=0.0)
        largest = sizes[[address is not None for address in self.addresses]].max(initial=0.0)
        allowed = self._tolerance * sizes + self._tolerance**2 * largest
        with np.errstate(all="ignore"):
            return not (abs(self._sums - other._sums) > allowed).any()


def _sums(leaf: Any) -> tuple[Any, Any, Any]:
    if not isinstance(leaf, np.ndarray):
        return abs(leaf), leaf, 0.0
    flat = leaf.ravel()
    return abs(flat).sum(), flat[::2].sum(), flat[: flat.size // 3].sum()


def transfer_adjoints(
    sweep: Sweep, sources: Sequence[Address], targets: Sequence[Address], since: int
) -> None:
    """Move each adjoint to the repeat's own copy of the value. Free the sources' shadows made `since`."""
    pairs = [(old, new) for old, new in zip(sources, targets, strict=True) if old != new and sweep.has(old)]
    moved = [(new, sweep.take(old)) for old, new in pairs if sweep.has(old)]
    staying = {new.buffer for new in targets if isinstance(new, Place)}
    for old, _ in pairs:
        if isinstance(old, Place) and old.buffer.serial > since and old.buffer not in staying:
            sweep.shadows.pop(old.buffer, None)
    for new, adjoint in moved:
        sweep.add(new, adjoint)


def has_escaped(sweep: Sweep, made: range, known: Container[int]) -> bool:
    """Whether a value that was `made` by dropped steps has an adjoint, which would be lost with them."""
    numbers = filter(sweep.numbers.__contains__, made) if len(made) < len(sweep.numbers) else sweep.numbers
    serials = (*numbers, *(buffer.serial for buffer in sweep.shadows))
    return any(serial in made and serial not in known for serial in serials)


def serials_of(addresses: Sequence[Address]) -> set[int]:
    return {serial_of(address) for address in addresses if address is not None}


def forget_since(sweep: Sweep, serial: int) -> None:
    """Drop the shadows of arrays that a repeat made, once it has been reversed."""
    for buffer in [buffer for buffer in sweep.shadows if buffer.serial > serial]:
        del sweep.shadows[buffer]
