"""What the handlers of all solvers share: reading a call, making it, and refusing."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function
from s2sad.solvers.kept import Kept, left_behind
from s2sad.solvers.quieting import quiet_for, quieted
from s2sad.solvers.site import Site
from s2sad.solvers.typed.dispatched import as_kernel
from s2sad.solvers.unknown import unknown, varies, with_leaves
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.session import Session

_signature = functools.lru_cache(maxsize=64)(inspect.signature)


def arguments_of(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Each parameter's value by name, with the defaults, and with the other keywords among them."""
    signature = _signature(function)
    bound = signature.bind(*args, **{name: kwargs[name] for name in kwargs if name in signature.parameters})
    bound.apply_defaults()
    rest = [name for name, each in signature.parameters.items() if each.kind is each.VAR_KEYWORD]
    return {name: value for name, value in bound.arguments.items() if name not in rest} | kwargs


class Call(Site):
    """The user's call of a solver that calls back into the user's code.

    At the end of a `with` block, what that code kept is given its derivatives, or marked unknown.
    """

    def __init__(
        self, session: Session, solver: Function, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> None:
        super().__init__(solver.__name__, user_calls())
        self.session, self.solver = session, solver
        self.given = self.own = arguments_of(solver, args, kwargs)
        """The arguments by name. In `own` the functions are the user's, and in `given` they are muted."""
        self._args, self._kwargs = dict(zip(self.given, args)), kwargs
        self.extra: tuple[Any, ...] = self.given.get("args", ())
        """What the solver passes on to the function. `run` sets it, if `args` is not a tuple."""
        self.replay: Callable[[], Any] | None = None
        self.replay_tolerance = 1e-9
        self.kept = Kept(
            session,
            [value for value in self.given.values() if not isinstance(value, np.ndarray)],
            self.error(
                f"The result depends on a value that was stored while `{self.name}` ran, by its function or "
                "its callback. The derivative of such a value is not known.",
                "Compute it again from the solver's result, or pass it through s2sad.stop_gradient.",
            ),
        )
        if (quiet := quiet_for(self.kept.reached)) is not None:
            self.given = quieted(quiet, self.own)
        self.function, self.own_function = (next(iter(each.values())) for each in (self.given, self.own))

    def __enter__(self) -> Call:
        return self

    def __exit__(self, *_: Any) -> None:
        self.kept.settle(self.replay, self.replay_tolerance)

    def arguments(self, **changes: Any) -> tuple[list[Any], dict[str, Any]]:
        args = [changes.pop(name, value) for name, value in self._args.items()]
        return args, self._kwargs | changes

    def run(self, **changes: Any) -> Any:
        """The plain call, with other values for some parameters."""
        first = next(iter(self.given))
        if not isinstance(self.extra, tuple) and callable(self.function):
            changes[first] = functools.partial(self._noting_extra, changes.get(first, self.own_function))
        args, kwargs = self.arguments(**changes)
        try:
            return self.solver(*args, **kwargs)
        finally:
            self.kept.note_changes()
            self.kept.rewind()

    def _noting_extra(self, function: Function, *args: Any, **kwargs: Any) -> Any:
        """Some solvers unpack a list or an array in `args`, and others pass it on whole."""
        if not isinstance(self.extra, tuple):
            is_whole = not np.iterable(self.extra) or args[-1] is self.extra
            self.extra = (self.extra,)[: len(args) - 1] if is_whole else unpacked(self.session, self.extra)
        return function(*args, **kwargs)

    def refuse(self, why: str, remedy: str) -> NoReturn:
        self.session.refuse(UnsupportedError, why, remedy)

    def by_product(self, value: Any, name: str) -> Any:
        """Part of the result that comes from the iterations, and would otherwise pass for a constant."""
        why = self.error(
            f"The result depends on {name} from `{self.name}`, a by-product of its iterations.",
            "Compute it at the solution, with s2sad.jacobian or s2sad.hessian if it is a matrix.",
        )

        def marked(leaf: Any) -> Any:
            if not varies(self.session, leaf):
                leaf = unknown(self.session, leaf, why)
                left_behind(self.session)[id(leaf)] = leaf
            return leaf

        return with_leaves(value, marked, {})

    def completed(self, result: Any, *constant: str, **fields: Any) -> Any:
        """An `OptimizeResult` with these fields. Those that are not named are by-products."""
        for name in result:
            if name in fields:
                result[name] = fields[name]
            elif name not in constant:
                result[name] = self.by_product(result[name], f"`{name}`")
        return result

    def refuse_option(self, option: str, remedy: str) -> NoReturn:
        refuse_option(self.session, self.solver, option, remedy)


def solves(solvers: Iterable[Any]) -> Callable[[Callable[[Call], Any]], Callable[[Call], Any]]:
    """Register `handler(call)` for the calls of these solvers that reach an active value."""

    def register(handler: Callable[[Call], Any]) -> Callable[[Call], Any]:
        def handle(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
            if (found := as_kernel(session, solver, args, kwargs)) is not NotImplemented:
                return found
            with Call(session, solver, args, kwargs) as call:
                return handler(call)

        handles(solvers)(handle)
        return handler

    return register


def available(module: Any, names: str) -> list[Any]:
    """Those of the functions that this version of SciPy has."""
    return [getattr(module, name) for name in names.split() if hasattr(module, name)]


def unpacked(session: RuleContext, args: Any) -> tuple[Any, ...]:
    """As `(*args,)`. The elements of an array keep their derivatives."""
    if isinstance(args, np.ndarray):
        return tuple(session.getitem(args, k) for k in range(len(args)))
    return () if args is None else args if isinstance(args, tuple) else tuple(session.call(list, args))


def refuse_option(session: RuleContext, function: Function, option: str, remedy: str) -> NoReturn:
    session.refuse(UnsupportedError, f"`{function.__name__}` is not differentiated with {option}.", remedy)
