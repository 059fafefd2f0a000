"""`@differentiate`: the function as it was, with its derivatives as attributes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, overload

from s2sad.api import functions, operators
from s2sad.api.arguments import Wrt, checked_backend, checked_choice, checked_wrt, name_of
from s2sad.api.budgets import Budget, checked_memory
from s2sad.api.functions import Gradient, Hessian, HessianVectorProduct, Jacobian, Wrapper
from s2sad.rules.registry import entry

P = ParamSpec("P")
Q = ParamSpec("Q")
R = TypeVar("R")
W = TypeVar("W", bound=Wrapper)


def _kept(make: Callable[[Any], W]) -> Callable[[Any], W]:
    """A getter whose result is kept. Code that is being lowered makes it afresh."""
    name = f"_{make.__name__}"

    def get(self: Any) -> W:
        kept: W = self.__dict__.get(name) or self.__dict__.setdefault(name, _made(self, name, make))
        return kept

    entry(get).composite, entry(get).dynamic = make, lambda session, self: get(self)
    return get


def _made(owner: Differentiable[Any, Any], name: str, make: Callable[[Any], W]) -> W:
    """`model.loss.grad` is made anew at each use, so it is copied from a template that holds no `model`."""
    if owner.templates is None or owner.memory is not None:
        return make(owner)
    if name not in owner.templates:
        owner.templates[name] = make(owner).rebound(None)
    made: W = owner.templates[name].rebound(owner.function)
    return made


class Differentiable(Wrapper, Generic[P, R]):
    is_transparent = True
    templates: dict[str, Any] | None = None
    """Of a bound method's derivatives. All the objects that the method is bound to share them."""
    _bound: Any = None

    def __init__(
        self, function: Callable[P, R], *, wrt: Wrt | None, mode: str, backend: str, memory: Budget = None
    ) -> None:
        mode = checked_choice("mode", mode, "auto", "forward", "reverse")
        self.wrt = 0 if wrt is None else checked_wrt(wrt)
        self.mode, self.backend = mode, checked_backend(backend)
        self.memory = None if memory is None else checked_memory(memory)
        super().__init__(function, wrt=wrt, mode=mode, backend=backend, memory=self.memory)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.function(*args, **kwargs)  # type: ignore[no-any-return]

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(
        self: Differentiable[Concatenate[Any, Q], R], instance: object, owner: type | None = None
    ) -> Differentiable[Q, R]: ...

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        bind = getattr(type(self.function), "__get__", None)
        bound = self.function if bind is None else bind(self.function, instance, owner)
        if type(bound) is not MethodType or bound.__func__ is not self.function:
            return self if bound is self.function else Differentiable(bound, **self.options)
        if self._bound is None:
            template = Differentiable(bound, **self.options).rebound(None)
            template.templates = {}
            self._bound = template
        return self._bound.rebound(bound)

    @property
    @_kept
    def grad(self) -> Gradient[P, Any]:
        return functions.grad(
            self.function, self.wrt, mode=self.mode, backend=self.backend, memory=self.memory
        )

    @property
    @_kept
    def value_and_grad(self) -> Gradient[P, tuple[R, Any]]:
        return functions.value_and_grad(
            self.function, self.wrt, mode=self.mode, backend=self.backend, memory=self.memory
        )

    @property
    @_kept
    def jacobian(self) -> Jacobian[P]:
        return functions.jacobian(
            self.function, self.wrt, mode=self.mode, backend=self.backend, memory=self.memory
        )

    @property
    @_kept
    def hessian(self) -> Hessian[P]:
        return functions.hessian(self.function, self.wrt, backend=self.backend, memory=self.memory)

    @property
    @_kept
    def hvp(self) -> HessianVectorProduct:
        return functions.hvp(self.function, backend=self.backend, memory=self.memory)

    def jvp(self, primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[R, Any]:
        return operators.jvp(self.function, primals, tangents, backend=self.backend)

    def vjp(self, *primals: Any) -> tuple[R, operators.Pullback]:
        return operators.vjp(
            self.function, *primals, wrt=self.options["wrt"], backend=self.backend, memory=self.memory
        )

    def source(self, *args: Any, mode: str | None = None, **kwargs: Any) -> str:
        """The derivative's text for arguments like these, or with none for the annotated types."""
        from s2sad.api import sources

        mode = checked_choice("mode", mode or self.mode, "auto", "forward", "reverse")
        if mode == "forward":
            return sources.tangent_source(self.function, self.wrt, self.backend, args, kwargs)
        return functions.grad(
            self.function, self.wrt, mode=mode, backend=self.backend, memory=self.memory
        ).source(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<differentiable function {name_of(self.function)}>"


class _Decorator(Protocol):
    def __call__(self, f: Callable[P, R], /) -> Differentiable[P, R]: ...


@overload
def differentiate(
    f: Callable[P, R],
    /,
    *,
    wrt: Wrt | None = None,
    mode: str = "auto",
    backend: str = "auto",
    memory: Budget = None,
) -> Differentiable[P, R]: ...


@overload
def differentiate(
    *, wrt: Wrt | None = None, mode: str = "auto", backend: str = "auto", memory: Budget = None
) -> _Decorator: ...


def differentiate(
    f: Any = None,
    /,
    *,
    wrt: Wrt | None = None,
    mode: str = "auto",
    backend: str = "auto",
    memory: Budget = None,
) -> Any:
    """Add `.grad`, `.value_and_grad`, `.jvp`, `.vjp`, `.jacobian`, `.hessian`, `.hvp` and `.source`.

    Nothing is compiled until one of them is called. `wrt` is the first argument unless it is given.
    """
    if f is None:
        return lambda f: Differentiable(f, wrt=wrt, mode=mode, backend=backend, memory=memory)
    return Differentiable(f, wrt=wrt, mode=mode, backend=backend, memory=memory)
