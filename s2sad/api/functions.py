"""The functions that `grad`, `jacobian` and their like return."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Self, TypeVar

from s2sad.api.arguments import (
    Call,
    Wrt,
    checked_backend,
    checked_choice,
    checked_wrt,
    name_of,
    prepare,
    unit_cotangent,
)
from s2sad.api.arguments import plain as plain  # Stored pickles look for it here.
from s2sad.api.budgets import Budget, within
from s2sad.api.checks.ties import tested_at_ties
from s2sad.api.directions import Point
from s2sad.api.jacobians import forward_gradient, jacobian_of
from s2sad.api.operators import hessian_times, pull_back
from s2sad.api.repeating import shortcuts
from s2sad.api.repeating.jacobian_shortcut import for_forward_gradient, for_jacobian
from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.compiler import derivatives
from s2sad.compiler.cache import shortcuts_of
from s2sad.compiler.executable import execute
from s2sad.compiler.pipeline import Key, Request
from s2sad.compiler.state import written_once
from s2sad.compiler.trees import describe
from s2sad.errors import ArgumentError, NativeError
from s2sad.frontend.guesses import Restart

if TYPE_CHECKING:
    from s2sad.api.explaining import Explanation

P = ParamSpec("P")
R = TypeVar("R")


class Wrapper:
    """A callable made from a function, with its name and signature, and a source to show."""

    function: Any
    __name__: str

    def __init__(self, function: Any, **options: Any) -> None:
        if not callable(function):
            raise ArgumentError(
                f"Only a function can be differentiated, but this is {describe(function)}.",
                "Pass the function itself, and then call the result: grad(f)(x).",
            )
        functools.update_wrapper(self, function, updated=())  # type: ignore[arg-type]
        self.function, self.options = plain(function), options

    def source(self, *args: Any, **kwargs: Any) -> str:
        raise NotImplementedError

    def explain(self, /, *args: Any, **kwargs: Any) -> Explanation:
        """For arguments like these: what runs natively, what holds speed back, and what the trace holds."""
        from s2sad.api.explaining import explain

        return explain(self, args, kwargs)

    def rebound(self, method: Any) -> Self:
        """The same, for the same method of another object. This is far quicker than making it anew."""
        made = object.__new__(type(self))
        made.__dict__ = {**self.__dict__, "function": method, "__wrapped__": method}
        return made

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return type(self)(copy.deepcopy(self.function, memo), **self.options)

    def __reduce__(self) -> tuple[Any, ...]:
        from s2sad.api.pickling import reduce_wrapper

        return reduce_wrapper(self)

    def _repr_html_(self) -> str | None:
        from s2sad.api.display import as_html

        return as_html(self)


class Derivative(Wrapper):
    """`operator` names the public function that makes it. Those with the same `key` share their shortcuts."""

    operator: str

    def __init__(self, function: Any, *key: Any, backend: str, **options: Any) -> None:
        self.backend = checked_backend(backend)
        super().__init__(function, backend=self.backend, **options)
        self._shortcuts = shortcuts_of(self.function, (self.operator, backend, *key))
        self.__name__ = self.__qualname__ = f"{self.operator}_{name_of(function).strip('<>')}"
        self.__doc__ = f"{type(self).__doc__}\n\nThe function is `{name_of(function)}`."

    if not TYPE_CHECKING:  # A checker would apply it to `f.grad` too, and lose the signature.

        def __get__(self, instance, owner=None):
            return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return f"<{self.operator} of {name_of(self.function)}>"


_RECIPES = {
    "auto": (derivatives.cheaper_gradient, "reverse"),
    "reverse": (derivatives.gradient, "reverse"),
    "forward": (derivatives.slope, "forward"),
}


class Gradient(Derivative, Generic[P, R]):
    """The gradient of a function, at its arguments."""

    operator = "grad"
    with_value = False
    is_of_hessian = False
    """If so, a dispatched call whose result is not one number gives its Jacobian, and sets `met_several`."""
    met_several = False

    def __init__(self, function: Any, *, wrt: Wrt, has_aux: bool, mode: str, backend: str) -> None:
        self.wrt, self.has_aux = checked_wrt(wrt), bool(has_aux)
        self.mode = checked_choice("mode", mode, "auto", "forward", "reverse")
        super().__init__(
            function, self.wrt, self.has_aux, mode, wrt=self.wrt, has_aux=has_aux, mode=mode, backend=backend
        )

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        try:
            for shortcut in self._shortcuts:
                if (found := shortcut(self.function, args, kwargs)) is not None:
                    return found  # type: ignore[no-any-return]
        except Restart:
            pass
        except Exception as error:
            raise_if_out_of_memory(error)
            with_user_frames(error)
            raise
        return tested_at_ties(self.function, self._evaluate, args, kwargs, derivative=self._gradient_in)  # type: ignore[no-any-return]

    def _gradient_in(self, result: Any) -> Any:
        return result[1] if self.with_value else result[0] if self.has_aux else result

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for arguments like these; with none, for those that the annotations describe."""
        from s2sad.api.sources import gradient_source

        return gradient_source(self, args, kwargs)

    def arranged(self, value: Any, gradients: tuple[Any, ...]) -> Any:
        gradient = gradients if isinstance(self.wrt, tuple) else gradients[0]
        if self.with_value:
            return value, gradient
        return (gradient, value[1]) if self.has_aux else gradient

    def request(self, keys: tuple[Key, ...]) -> Request:
        derive, mode = _RECIPES[self.mode]
        return Request(derive, mode, keys, self.backend, self.has_aux)

    def _evaluate(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if (found := shortcuts.taken(self._shortcuts, self.function, args, kwargs)) is not None:
            return found
        call = Call(self.function, args, kwargs, self.wrt)
        is_vector_mode = self.mode == "forward" and any(getattr(leaf, "ndim", 0) for leaf in call.leaves)
        ready = None if is_vector_mode else prepare(call, self.request(call.keys))
        form = isinstance(self.wrt, tuple), self.with_value
        if ready is not None and ready.compiled.code is not None:
            compiled = ready.compiled
            results = execute(compiled.code, *ready.inputs)
            value = compiled.program.rebuild(results[: ready.result_count])
            unit_cotangent(self.function, value, self.has_aux)
            gradients = ready.wiring.scatter(results[ready.result_count :])
            shortcuts.learn(self._shortcuts, shortcuts.for_gradient, call, ready, *form, self.has_aux)
        elif self.mode == "forward":
            value, gradients = forward_gradient(point := Point(call, self.backend), self.has_aux)
            shortcuts.learn(self._shortcuts, for_forward_gradient, point, *form)
        else:
            value, pull, _ = pull_back(call, self.backend, is_declined=ready is None)
            seed = unit_cotangent(self.function, value, self.has_aux)
            gradients = pull((seed, None) if self.has_aux else seed)
        return self.arranged(value, call.trees(gradients))


class ValueAndGradient(Gradient[P, R]):
    """The value and the gradient of a function, at its arguments."""

    operator = "value_and_grad"
    with_value = True


class Jacobian(Derivative, Generic[P]):
    """The Jacobian of a function, at its arguments."""

    operator = "jacobian"

    def __init__(self, function: Any, *, wrt: Wrt, mode: str, sparsity: Any, backend: str) -> None:
        self.wrt = checked_wrt(wrt)
        self.mode = checked_choice("mode", mode, "auto", "forward", "reverse")
        super().__init__(
            function,
            self.wrt,
            mode,
            sparsity is None,
            wrt=self.wrt,
            mode=mode,
            sparsity=sparsity,
            backend=backend,
        )
        self.sparse = _sparse_plan(sparsity, self.mode)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        found = shortcuts.taken(self._shortcuts, self.function, args, kwargs)
        return found[0] if found else tested_at_ties(self.function, self._evaluate, args, kwargs)

    def _evaluate(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if found := shortcuts.taken(self._shortcuts, self.function, args, kwargs):
            return found[0]
        call = Call(self.function, args, kwargs, self.wrt)
        if self.sparse is not None:
            with written_once(self.function):
                return self.sparse.jacobian(call, self.backend)
        point, several = Point(call, self.backend), isinstance(self.wrt, tuple)
        with written_once(self.function):
            blocks = jacobian_of(point, several, self.mode)
        shortcuts.learn(self._shortcuts, for_jacobian, point, several)
        return blocks

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for arguments like these; with none, for those that the annotations describe."""
        from s2sad.api.sources import jacobian_source

        return jacobian_source(self.function, self.wrt, self.mode, self.backend, args, kwargs)


def _sparse_plan(sparsity: Any, mode: str) -> Any:
    if sparsity is None:
        return None
    from s2sad.api.sparse import SparsePlan

    return SparsePlan(sparsity, mode)


class Hessian(Derivative, Generic[P]):
    """The Hessian of a function, at its arguments."""

    operator = "hessian"

    def __init__(self, function: Any, *, wrt: Wrt, sparsity: Any, backend: str) -> None:
        super().__init__(function, wrt=checked_wrt(wrt), sparsity=sparsity, backend=backend)
        gradient = grad(self.function, wrt, mode="reverse", backend=backend)
        self.jacobian = jacobian(gradient, wrt, mode="forward", sparsity=sparsity, backend=backend)
        gradient.is_of_hessian = True
        self._of_several: Jacobian[P] | None = None

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        if not self.jacobian.function.met_several:
            try:
                return self.jacobian(*args, **kwargs)
            except NativeError:  # Perhaps since the result is not one number. Nothing has run.
                pass
        if self._of_several is None:
            first = jacobian(self.function, self.options["wrt"], backend=self.backend)
            self._of_several = jacobian(first, mode="forward", **self.options)
        return self._of_several(*args, **kwargs)

    def rebound(self, method: Any) -> Self:
        made = super().rebound(method)
        made.jacobian, made._of_several = self.jacobian.rebound(self.jacobian.function.rebound(method)), None
        return made

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for arguments like these; with none, for those that the annotations describe."""
        return self.jacobian.source(*args, **kwargs)


class HessianVectorProduct(Derivative):
    """The Hessian of a function at `x`, times `v`: `(x, v, *rest)`."""

    operator = "hvp"

    def __init__(self, function: Any, *, backend: str) -> None:
        super().__init__(function, backend=backend)
        del self.__wrapped__  # type: ignore[attr-defined]  # Its signature is its own.
        self.gradient = grad(self.function, mode="reverse", backend=backend)

    def __call__(self, x: Any, v: Any, /, *rest: Any, **kwargs: Any) -> Any:
        found = shortcuts.taken(self._shortcuts, self.gradient, args := (x, *rest), kwargs, v)
        return found[0] if found else tested_at_ties(self.gradient, self._evaluate, args, kwargs, v)

    def _evaluate(self, args: tuple[Any, ...], kwargs: dict[str, Any], v: Any) -> Any:
        if found := shortcuts.taken(self._shortcuts, self.gradient, args, kwargs, v):
            return found[0]
        call = Call(self.gradient, args, kwargs, 0)
        product, ready = hessian_times(call, v, self.backend)
        if ready is not None:
            shortcuts.learn(self._shortcuts, shortcuts.for_hvp, call, ready)
        return product

    def rebound(self, method: Any) -> Self:
        made = super().rebound(method)
        made.gradient = self.gradient.rebound(method)
        del made.__wrapped__  # type: ignore[attr-defined]
        return made

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for `(x, v, *rest)` like these; with none, as the annotations describe."""
        from s2sad.api.sources import product_source

        return product_source(self.gradient, self.backend, args[:1] + args[2:], kwargs)


def grad(
    f: Callable[P, Any],
    wrt: Wrt = 0,
    *,
    has_aux: bool = False,
    mode: str = "auto",
    backend: str = "auto",
    memory: Budget = None,
) -> Gradient[P, Any]:
    """A function with `f`'s signature that returns the gradient; with `has_aux`, `(gradient, aux)`."""
    return Gradient(within(f, memory), wrt=wrt, has_aux=has_aux, mode=mode, backend=backend)


def value_and_grad(
    f: Callable[P, R],
    wrt: Wrt = 0,
    *,
    has_aux: bool = False,
    mode: str = "auto",
    backend: str = "auto",
    memory: Budget = None,
) -> Gradient[P, tuple[R, Any]]:
    """Like `grad`, but it returns `(value, gradient)`; with `has_aux`, `((value, aux), gradient)`."""
    return ValueAndGradient(within(f, memory), wrt=wrt, has_aux=has_aux, mode=mode, backend=backend)


def jacobian(
    f: Callable[P, Any],
    wrt: Wrt = 0,
    *,
    mode: str = "auto",
    sparsity: Any = None,
    backend: str = "auto",
    memory: Budget = None,
) -> Jacobian[P]:
    """A function with `f`'s signature whose result has shape `output.shape + input.shape`.

    With `sparsity`, a pattern or "auto", the result is a `scipy.sparse` array.
    """
    return Jacobian(within(f, memory), wrt=wrt, mode=mode, sparsity=sparsity, backend=backend)


def hessian(
    f: Callable[P, Any], wrt: Wrt = 0, *, sparsity: Any = None, backend: str = "auto", memory: Budget = None
) -> Hessian[P]:
    """A function with `f`'s signature that returns its second derivatives, by forward over reverse mode."""
    return Hessian(within(f, memory, copies=2), wrt=wrt, sparsity=sparsity, backend=backend)


def hvp(f: Callable[..., Any], *, backend: str = "auto", memory: Budget = None) -> HessianVectorProduct:
    """A function `(x, v, *rest)` that returns the Hessian of `f` at `x` times `v`, as SciPy's `hessp`."""
    return HessianVectorProduct(within(f, memory, copies=2), backend=backend)
