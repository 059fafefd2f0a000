"""Ways to trade the reverse sweep's memory for time. Outside differentiation they change nothing.

In code that is lowered whole they leave markers, which `transform.requests` reads. In dispatched code
they are handed to `taping.checkpoint`.
"""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Callable, Iterable
from types import MethodType
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

from s2sad.api.arguments import name_of
from s2sad.api.functions import Wrapper, grad
from s2sad.autodiff.checkpoint.inversion import not_an_inverse
from s2sad.errors import ArgumentError, NotStatic
from s2sad.ir.nodes import Block, If, Operand, Var, type_of
from s2sad.ir.types import ndim_of
from s2sad.rules.registry import entry
from s2sad.runtime import markers

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Evaluator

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
    return Recomputed(f)


def reversible(step: Callable[P, R], inverse: Callable[..., Any]) -> Callable[P, R]:
    """`step`, whose input the reverse sweep of a loop gets back from `inverse` instead of storing it.

    `step(state, *rest)` gives the next state, and `inverse(next_state, *rest)` the one before. The state may
    also be several leading arguments, given back as a tuple, or arrays that both functions update in place.
    """
    return Reversible(step, inverse)


class _StandIn:
    """It takes a function's place: it has its name and signature, binds as a method, and pickles."""

    def __init__(self, function: Any) -> None:
        _require_callable(function)
        functools.update_wrapper(self, function, updated=())  # type: ignore[arg-type]
        self.function = function

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)  # type: ignore[arg-type]

    def __copy__(self) -> Self:
        return self

    def explain(self, /, *args: Any, **kwargs: Any) -> Any:
        """The report on its gradient, since by itself it is the plain function."""
        return grad(self, mode="reverse").explain(*args, **kwargs)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} {name_of(self.function)}>"


class Recomputed(_StandIn):
    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return call_recomputed(self.function, *args, **kwargs)

    def __dispatched__(self, session: Any, /, *args: Any, **kwargs: Any) -> Any:
        return _dispatch_recomputed(session, self.function, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (Recomputed, [Wrapper(self.function)])


class Reversible(_StandIn):
    def __init__(self, step: Any, inverse: Any, is_method: bool = False) -> None:
        super().__init__(step)
        _require_callable(inverse)
        self.inverse, self.is_method = inverse, is_method

    def __set_name__(self, owner: type, name: str) -> None:
        self.is_method = True

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return call_reversibly(self.function, self.inverse, self.is_method, *args, **kwargs)

    def __dispatched__(self, session: Any, /, *args: Any, **kwargs: Any) -> Any:
        return _dispatch_reversibly(session, self.function, self.inverse, self.is_method, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (Reversible, [Wrapper(self.function), Wrapper(self.inverse)], self.is_method)


def _unpickled(cls: type, wrappers: list[Wrapper], *options: Any) -> Any:
    """A `Wrapper` takes its function's code and source along."""
    return cls(*(wrapper.function for wrapper in wrappers), *options)


def call_recomputed(f: Any, /, *args: Any, **kwargs: Any) -> Any:
    return f(*args, **kwargs)


def call_reversibly(step: Any, inverse: Any, is_method: bool, /, *args: Any, **kwargs: Any) -> Any:
    return step(*args, **kwargs)


def _require_callable(*functions: Any) -> None:
    for function in functions:
        if not callable(function):
            raise ArgumentError(f"A function is needed, but this is a {type(function).__name__}.")


def _lower_checkpointed(ev: Evaluator, iterable: Any, snapshots: Any = None) -> Any:
    from s2sad.frontend.control import branches
    from s2sad.frontend.values.kinds import LazyIterator
    from s2sad.frontend.values.predicates import is_integer

    if snapshots is not None:
        if not is_integer(snapshots):
            raise NotStatic(_TOO_FEW)
        branches.require(ev, ev.helper(operator.ge, snapshots, 1), ArgumentError, f"{_TOO_FEW}.")

    def marked(item: Any) -> Any:
        ev.ir.emit(markers.from_snapshots, snapshots)
        return item

    return LazyIterator(map, (marked, iterable))


def _lower_recomputed(ev: Evaluator, f: Any, /, *args: Any, **kwargs: Any) -> Any:
    ev.ir.emit(markers.recompute_from)
    result = ev.call(f, args, kwargs)
    ev.ir.emit(markers.recompute_to)
    return result


def _lower_reversibly(
    ev: Evaluator, step: Any, inverse: Any, is_method: Any, /, *args: Any, **keywords: Any
) -> Any:
    from s2sad.frontend.heap import flattening, operands

    result = ev.call(step, args, keywords)
    leaves, _ = flattening.flatten(ev, result)
    owner, args = (args[:1], args[1:]) if operands.constant(ev, is_method) else ((), args)
    with ev.env.new_region() as undoing:
        # The state is the first argument, or as many as the step gives back; with no result, it is in place.
        spread = (
            isinstance(result, tuple)
            and bool(args)
            and not _alike(flattening.flatten(ev, args[0])[0], leaves)
        )
        after: Any = () if result is None else result if spread else (result,)
        before = ev.call(inverse, (*owner, *after, *args[len(after) :]), keywords)
        inputs, recovered = flattening.flatten(ev, args[: len(after)])[0], flattening.flatten(ev, before)[0]
        if not _alike(inputs, recovered):
            raise not_an_inverse(ev.ir.origin)
        ev.ir.emit(markers.recovers, tuple(inputs), tuple(recovered))
    test: Var = ev.ir.emit(markers.inverting)
    ev.ir.add(If(test, undoing.block, Block(), [], ev.ir.origin))
    return result


def _alike(first: list[Operand], second: list[Operand]) -> bool:
    return [ndim_of(type_of(x)) for x in first] == [ndim_of(type_of(x)) for x in second]


def _dispatch_checkpointed(session: Any, iterable: Any, snapshots: Any = None) -> Any:
    from s2sad.taping.checkpoint.requests import Requests

    checkpointed(iterable, snapshots)
    if session.mode == "reverse":
        Requests.of(session).checkpointed(checkpointed, iterable, snapshots and int(snapshots))
    return iterable


def _dispatch_recomputed(session: Any, f: Any, /, *args: Any, **kwargs: Any) -> Any:
    from s2sad.taping.checkpoint.recomputed import recomputed
    from s2sad.taping.operations.kernel_calls import NotCompiled

    if session.mode != "reverse":
        return session.call(f, *args, **kwargs)
    key: Any = call_recomputed, getattr(f, "__code__", type(f))
    if session.kernels.is_worth_trying(key):
        result = session.kernels.try_kernel(_kernel_for(key), (f, *args), kwargs, helper=True)
        if type(result) is not NotCompiled:
            return result
        session.kernels.failures[key] += 1
    return recomputed(session, f, args, kwargs)


@functools.lru_cache(maxsize=1024)
def _kernel_for(key: Any) -> Any:
    """Kernels are kept by callee, so each function needs one of its own."""
    return functools.partial(call_recomputed)


def _dispatch_reversibly(
    session: Any, step: Any, inverse: Any, is_method: bool, /, *args: Any, **kwargs: Any
) -> Any:
    from s2sad.taping.checkpoint.requests import Requests

    if session.mode != "reverse":
        return session.call(step, *args, **kwargs)
    reversibly = Requests.of(session).reversibly
    if type(step) is type(inverse) is MethodType and step.__self__ is inverse.__self__ and not is_method:
        return reversibly(step.__func__, inverse.__func__, (step.__self__, *args), kwargs, 1)
    return reversibly(step, inverse, args, kwargs, int(is_method))


def _as_it_is(function: Any, session: Any, /, *args: Any, **kwargs: Any) -> Any:
    return function(*args, **kwargs)


entry(checkpointed).static, entry(checkpointed).dynamic = _lower_checkpointed, _dispatch_checkpointed
entry(call_recomputed).static, entry(call_recomputed).dynamic = _lower_recomputed, _dispatch_recomputed
entry(call_reversibly).static, entry(call_reversibly).dynamic = _lower_reversibly, _dispatch_reversibly
entry(checkpoint).static = lambda ev, f: ev.call(functools.partial, (call_recomputed, f))
entry(reversible).static = lambda ev, step, inverse: ev.call(
    functools.partial, (call_reversibly, step, inverse, False)
)
for _maker in (checkpoint, reversible, _StandIn.__get__):
    entry(_maker).dynamic = functools.partial(_as_it_is, _maker)
