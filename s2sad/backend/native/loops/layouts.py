"""What is known of the arrays that reach a variable along several paths, or come off a tape.

It starts from the first value that is handed to the variable, and can only weaken. If it weakens after code
has relied on it, the function is written again.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from s2sad.backend.native.loops.form.nodes import Index
from s2sad.ir.nodes import Var


@dataclass
class Layouts:
    gapped: set[int] = field(default_factory=set)
    """The regions whose arrays may have a last axis that is not contiguous."""
    sizes: dict[Var, tuple[int | None, ...]] = field(default_factory=dict)
    """The sizes that are constant. Above all, a length of one tells that an axis is to be stretched."""
    strided: set[Var] = field(default_factory=set)
    """The variables that may hold an array that is not contiguous."""
    is_stale: bool = False
    _undefined: set[Var] = field(default_factory=set)
    _relied_on: set[Var] = field(default_factory=set)

    def renewed(self) -> Layouts:
        return Layouts(set(self.gapped), dict(self.sizes), set(self.strided))

    def note_gaps(self, region: int) -> None:
        self.is_stale |= region not in self.gapped
        self.gapped.add(region)

    def note_strides(self, target: Var) -> None:
        self.is_stale |= target in self._relied_on and target not in self.strided
        self.strided.add(target)

    def note_shape(self, target: Var, shape: Index) -> None:
        found = tuple(size.constant for size in shape)
        known = self.sizes.setdefault(target, found)
        self.sizes[target] = tuple(a if a == b else None for a, b in zip(known, found))
        self.is_stale |= target in self._relied_on and self.sizes[target] != known

    def note_undefined(self, target: Var) -> None:
        """An undefined array has no elements, so it must have a size that is found as the code runs."""
        self._undefined.add(target)
        self.is_stale |= target in self._relied_on and self._is_too_fixed(target)
        if self._is_too_fixed(target):
            self.sizes[target] = (None,) * len(self.sizes[target])

    def _is_too_fixed(self, target: Var) -> bool:
        return target in self._undefined and bool(self.sizes.get(target)) and None not in self.sizes[target]

    def constant_sizes(self, target: Var, ndim: int) -> tuple[int | None, ...]:
        if self._is_too_fixed(target):
            self.note_undefined(target)
        self._relied_on.add(target)
        return self.sizes.setdefault(target, (None,) * ndim)
