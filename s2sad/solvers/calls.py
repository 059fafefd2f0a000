"""What the handlers of all solvers share: reading a call, and refusing."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

from s2sad.dynamic.instrument import user_calls
from s2sad.dynamic.session import Session
from s2sad.errors import UnsupportedError

Function = Callable[..., Any]


def arguments_of(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Each parameter's value by name, with the defaults, and with the items of `**options` among them."""
    signature = inspect.signature(function)
    bound = signature.bind(*args, **kwargs)
    bound.apply_defaults()
    given = dict(bound.arguments)
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            given.update(given.pop(name))
    return given


def extra_arguments(given: dict[str, Any]) -> tuple[Any, ...]:
    """SciPy's `args`, which most solvers also take as one bare value."""
    args = given["args"]
    return args if isinstance(args, tuple) else () if args is None else (args,)


def refuse_option(session: Session, function: Function, option: str, remedy: str) -> NoReturn:
    session.refuse(UnsupportedError, f"`{function.__name__}` is not differentiated with {option}.", remedy)


def refuse_unconverged(session: Session, function: Function, message: Any = "") -> NoReturn:
    detail = " ".join(str(message).split()).rstrip(".")
    session.refuse(
        UnsupportedError,
        f"`{function.__name__}` did not converge{f' ({detail})' if detail else ''}, so it has no derivative.",
        "Give it a better start, more iterations, or tolerances that it can meet.",
    )


def derivative_failure(name: str) -> UnsupportedError:
    """The error for a solve that the derivative needs. It is made while the user's line is known."""
    return UnsupportedError(
        f"The solve that gives the derivative of `{name}` did not converge.",
        "Check that the problem is well conditioned, or choose another method or tolerance.",
        user_calls(),
    )


def withheld(result: Any, names: tuple[str, ...]) -> Any:
    """A copy of an `OptimizeResult` that refuses these fields, which would otherwise pass for constants."""

    class Result(type(result)):  # type: ignore[misc]
        def __missing__(self, name: str) -> NoReturn:
            if name not in names or name not in result:
                raise KeyError(name)
            raise UnsupportedError(
                f"A solver's `{name}` is a by-product of its iterations, and is not differentiated.",
                "Compute it at the solution with s2sad.jacobian or s2sad.hessian.",
                user_calls(),
            )

    return Result({name: value for name, value in result.items() if name not in names})
