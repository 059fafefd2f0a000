"""Ways to trade the reverse sweep's memory for time. Outside differentiation they change nothing.

In code that is lowered whole they leave markers, which `transform.requests` reads.
"""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from s2sad.errors import ArgumentError
from s2sad.ir.nodes import Block, If, Operand, Var, type_of
from s2sad.ir.types import ndim_of
from s2sad.rules.registry import entry
from s2sad.runtime import markers

if TYPE_CHECKING:
    from s2sad.frontend.lowering import Lowering

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T", bound=Iterable[Any])
_TOO_FEW = "snapshots must be a whole number of at least 1"


def checkpointed(iterable: T, snapshots: int | None = None) -> T:
    """The same items. A loop over them is reversed from at most `snapshots` copies of its state.

    By default that number grows with the logarithm of the number of trips.
    """
    if snapshots is not None and (not isinstance(snapshots, numbers.Integral) or snapshots < 1):
        raise ArgumentError(f"{_TOO_FEW}, not {snapshots!r}.")
    return iterable


def checkpoint(f: Callable[P, R]) -> Callable[P, R]:
    """`f`, of which reverse mode stores only the inputs. It runs again in the reverse sweep."""
    _require_callable(f)

    @functools.wraps(f)
    def recomputed(*args: P.args, **kwargs: P.kwargs) -> R:
        return call_recomputed(f, args, kwargs)

    return recomputed


def reversible(step: Callable[P, R], inverse: Callable[..., Any]) -> Callable[P, R]:
    """`step`, whose input the reverse sweep of a loop gets back from `inverse` instead of storing it.

    `step(state, *rest)` gives the next state, and `inverse(next_state, *rest)` the one before. The state may
    also be several leading arguments, given back as a tuple, or arrays that both functions update in place.
    """
    _require_callable(step, inverse)

    @functools.wraps(step)
    def stepped(*args: P.args, **kwargs: P.kwargs) -> R:
        return call_reversibly(step, inverse, args, kwargs)

    return stepped


def call_recomputed(f: Callable[..., R], args: Any, kwargs: Any) -> R:
    return f(*args, **kwargs)


def call_reversibly(step: Callable[..., R], inverse: Callable[..., Any], args: Any, kwargs: Any) -> R:
    return step(*args, **kwargs)


def _require_callable(*functions: Any) -> None:
    for function in functions:
        if not callable(function):
            raise ArgumentError(f"A function is needed, but this is a {type(function).__name__}.")


def _lower_checkpointed(lowering: Lowering, iterable: Any, snapshots: Any = None) -> Any:
    from s2sad.frontend import control
    from s2sad.frontend.values import Lazy, is_integer

    if snapshots is not None:
        if not is_integer(snapshots):
            lowering.decline(_TOO_FEW)
        control.require(lowering, lowering.helper(operator.ge, snapshots, 1), ArgumentError, f"{_TOO_FEW}.")

    def marked(item: Any) -> Any:
        lowering.emit(markers.from_snapshots, snapshots)
        return item

    return Lazy(map, (marked, iterable))


def _keywords(lowering: Lowering, kwargs: Any) -> dict[str, Any]:
    pairs = lowering.items(lowering.call(lowering.attribute(kwargs, "items"), ()))
    return dict(pairs)


def _lower_recomputed(lowering: Lowering, f: Any, args: Any, kwargs: Any) -> Any:
    lowering.emit(markers.recompute_from)
    result = lowering.call(f, args, _keywords(lowering, kwargs))
    lowering.emit(markers.recompute_to)
    return result


def _lower_reversibly(lowering: Lowering, step: Any, inverse: Any, args: Any, kwargs: Any) -> Any:
    from s2sad.frontend import control

    keywords = _keywords(lowering, kwargs)
    result = lowering.call(step, args, keywords)
    leaves, _ = lowering.flatten(result)
    with control.region(lowering) as undoing:
        # The state is the first argument, or as many as the step gives back; with no result, it is in place.
        spread = isinstance(result, tuple) and bool(args) and not _alike(lowering.flatten(args[0])[0], leaves)
        after = () if result is None else result if spread else (result,)
        before = lowering.call(inverse, (*after, *args[len(after) :]), keywords)
        inputs, recovered = lowering.flatten(args[: len(after)])[0], lowering.flatten(before)[0]
        if not _alike(inputs, recovered):
            raise ArgumentError(
                "The inverse of a reversible step does not give back what the step was given.",
                "Write them as step(state, *rest) -> next_state and inverse(next_state, *rest) -> state.",
                lowering.builder.origin,
            )
        lowering.emit(markers.recovers, tuple(inputs), tuple(recovered))
    test: Var = lowering.emit(markers.inverting)
    lowering.builder.add(If(test, undoing.block, Block(), [], lowering.builder.origin))
    return result


def _alike(first: list[Operand], second: list[Operand]) -> bool:
    return [ndim_of(type_of(x)) for x in first] == [ndim_of(type_of(x)) for x in second]


entry(checkpointed).static = _lower_checkpointed
entry(call_recomputed).static = _lower_recomputed
entry(call_reversibly).static = _lower_reversibly
