"""The functions that `grad`, `jacobian` and their like return."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Self, TypeVar

from s2sad.api import shortcuts
from s2sad.api.arguments import Call, Wrt, checked_backend, checked_choice, checked_wrt, name_of, prepare
from s2sad.api.arguments import plain as plain  # Stored pickles look for it here.
from s2sad.api.operators import NotOneNumberError, execute, hessian_times, pull_back, unit_cotangent
from s2sad.api.ties import tested_at_ties
from s2sad.backend.tracebacks import raise_if_out_of_memory, with_user_frames
from s2sad.compiler import derivatives
from s2sad.compiler.pipeline import Key, Request
from s2sad.compiler.trees import describe
from s2sad.errors import ArgumentError
from s2sad.runtime.ties import TieError, this_thread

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
    """`operator` names the public function that makes it."""

    operator: str

    def __init__(self, function: Any, *, backend: str, **options: Any) -> None:
        self.backend = checked_backend(backend)
        super().__init__(function, backend=self.backend, **options)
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
    _shortcut: tuple[Any, ...] = (shortcuts.declines, None, None)

    def __init__(self, function: Any, *, wrt: Wrt, has_aux: bool, mode: str, backend: str) -> None:
        self.wrt, self.has_aux = checked_wrt(wrt), bool(has_aux)
        self.mode = checked_choice("mode", mode, "auto", "forward", "reverse")
        super().__init__(function, wrt=self.wrt, has_aux=has_aux, mode=mode, backend=backend)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        bind, executable, pick = self._shortcut
        inputs = bind(self.function, args, kwargs)
        if inputs is not None:
            try:
                return pick(executable.run(*inputs))  # type: ignore[no-any-return]
            except TieError:
                pass
            except Exception as error:
                raise_if_out_of_memory(error)
                with_user_frames(error)
                raise
        return tested_at_ties(self._evaluate, args, kwargs, derivative=self._gradient_in)  # type: ignore[no-any-return]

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
        call = Call(self.function, args, kwargs, self.wrt)
        ready = prepare(call, self.request(call.keys))
        if ready is not None and ready.compiled.code is not None:
            compiled = ready.compiled
            results = execute(compiled.code, *ready.inputs)
            value = compiled.program.rebuild(results[: ready.result_count])
            unit_cotangent(self.function, value, self.has_aux)
            gradients = ready.wiring.scatter(results[ready.result_count :])
            pick = shortcuts.gradient_picker(call, ready, isinstance(self.wrt, tuple), self.with_value)
            if this_thread.tie_test.is_trying or this_thread.tie_test.has_narrow_gaps:
                self._shortcut = Gradient._shortcut  # It cannot test ties, so it would run in vain.
            elif pick:
                self._shortcut = compiled.bind, compiled.code, pick
        elif self.mode == "forward":
            from s2sad.api.jacobians import forward_gradient

            value, gradients = forward_gradient(call, self.has_aux, self.backend)
        else:
            value, pull = pull_back(call, self.backend)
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
        super().__init__(function, wrt=self.wrt, mode=mode, sparsity=sparsity, backend=backend)
        self.sparse = _sparse_plan(sparsity, self.mode)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return tested_at_ties(self._evaluate, args, kwargs)

    def _evaluate(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        from s2sad.api.jacobians import jacobian_of

        call = Call(self.function, args, kwargs, self.wrt)
        if self.sparse is not None:
            return self.sparse.jacobian(call, self.backend)
        return jacobian_of(call, isinstance(self.wrt, tuple), self.mode, self.backend)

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
        self._of_several: Jacobian[P] | None = None

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        if self._of_several is None:
            try:
                return self.jacobian(*args, **kwargs)
            except NotOneNumberError:
                first = jacobian(self.function, self.options["wrt"], backend=self.backend)
                self._of_several = jacobian(first, mode="forward", **self.options)
        return self._of_several(*args, **kwargs)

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
        self._shortcut: shortcuts.TangentShortcut = shortcuts.declines

    def __call__(self, x: Any, v: Any, /, *rest: Any, **kwargs: Any) -> Any:
        return tested_at_ties(self._evaluate, x, v, rest, kwargs)

    def _evaluate(self, x: Any, v: Any, rest: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        found = self._shortcut(self.gradient, (x, *rest), kwargs, (v, *[None] * len(rest)))
        if found is not None:
            return found[0]
        call = Call(self.gradient, (x, *rest), kwargs, 0)
        product, self._shortcut = hessian_times(call, v, self.backend)
        return product

    def source(self, *args: Any, **kwargs: Any) -> str:
        """The text that runs for `(x, v, *rest)` like these; with none, as the annotations describe."""
        from s2sad.api.sources import product_source

        return product_source(self.gradient, self.backend, args[:1] + args[2:], kwargs)


def grad(
    f: Callable[P, Any], wrt: Wrt = 0, *, has_aux: bool = False, mode: str = "auto", backend: str = "auto"
) -> Gradient[P, Any]:
    """A function with `f`'s signature that returns the gradient; with `has_aux`, `(gradient, aux)`."""
    return Gradient(f, wrt=wrt, has_aux=has_aux, mode=mode, backend=backend)


def value_and_grad(
    f: Callable[P, R], wrt: Wrt = 0, *, has_aux: bool = False, mode: str = "auto", backend: str = "auto"
) -> Gradient[P, tuple[R, Any]]:
    """Like `grad`, but it returns `(value, gradient)`; with `has_aux`, `((value, aux), gradient)`."""
    return ValueAndGradient(f, wrt=wrt, has_aux=has_aux, mode=mode, backend=backend)


def jacobian(
    f: Callable[P, Any], wrt: Wrt = 0, *, mode: str = "auto", sparsity: Any = None, backend: str = "auto"
) -> Jacobian[P]:
    """A function with `f`'s signature whose result has shape `output.shape + input.shape`.

    With `sparsity`, a pattern or "auto", the result is a `scipy.sparse` array.
    """
    return Jacobian(f, wrt=wrt, mode=mode, sparsity=sparsity, backend=backend)


def hessian(f: Callable[P, Any], wrt: Wrt = 0, *, sparsity: Any = None, backend: str = "auto") -> Hessian[P]:
    """A function with `f`'s signature that returns its second derivatives, by forward over reverse mode."""
    return Hessian(f, wrt=wrt, sparsity=sparsity, backend=backend)


def hvp(f: Callable[..., Any], *, backend: str = "auto") -> HessianVectorProduct:
    """A function `(x, v, *rest)` that returns the Hessian of `f` at `x` times `v`, as SciPy's `hessp`."""
    return HessianVectorProduct(f, backend=backend)
