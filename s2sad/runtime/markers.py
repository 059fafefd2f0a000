"""Operations that tell a transform where derivatives flow. To the running code they are plain values."""

from __future__ import annotations

from typing import Any, NoReturn

from s2sad.runtime.arrays import snapshot


def constant(value: Any) -> Any:
    """The value, as a constant to every derivative."""
    return snapshot(value)


def detach(value: Any, level: int) -> Any:
    """The value, as a constant to the derivative at this level of nesting."""
    return snapshot(value)


def displacement(value: Any, level: int) -> Any:
    """Zero, with the value's derivative at this level: the tangent that a forward rule is given."""
    raise NotImplementedError("the transform at this level replaces it")


def graft(value: Any, tangent: Any, level: int) -> Any:
    """The value, with at this level the derivative of `tangent`: what a forward rule returns."""
    return snapshot(value)


def throw(error: BaseException) -> NoReturn:
    raise error


def note(text: str) -> None:
    """Nothing: it is printed as a comment."""


def from_snapshots(snapshots: int | None) -> None:
    """Nothing: the loop whose body this is in is reversed from snapshots."""


def recompute_from() -> None:
    """Nothing: what follows, up to `recompute_to`, is run again in the reverse sweep."""


def recompute_to() -> None:
    """Nothing: see `recompute_from`."""


def inverting() -> bool:
    """False. The branch that it guards undoes a step, and ends with `recovers`."""
    return False


def recovers(inputs: Any, recovered: Any) -> None:
    """Nothing: the step's `inputs` are equal to these values, which were computed from its outputs."""
