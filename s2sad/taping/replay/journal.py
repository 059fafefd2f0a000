"""Effects happen once: a `print` or `time()` in a checkpointed loop is noted, and skipped in a repeat."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator, Sequence
from types import FunctionType, GeneratorType, MethodType
from typing import Any

from s2sad.errors import NotStatic
from s2sad.rules import registry
from s2sad.taping.introspection import Boundary, name_of
from s2sad.taping.replay.effects import is_library, module_of
from s2sad.taping.replay.heap import ATOMS, Reachable
from s2sad.taping.replay.muting import Muting
from s2sad.taping.replay.snapshots import Snapshot
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.rewrite.instrument import is_users
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import PLAIN, Evaluator

logger = logging.getLogger("s2sad")


class Diverged(Exception):
    """A repeat did not do what the first run did."""


class Journal(Boundary):
    """Nested sessions share one. Given `entries`, it answers from them instead of making the calls."""

    def __init__(
        self, entries: list[tuple[Any, Snapshot | None]] | None = None, muting: Muting | None = None
    ) -> None:
        self.is_repeat, self.muting = entries is not None, muting
        self.entries = [] if entries is None else entries
        self.position = 0
        self.depth = int(self.is_repeat or muting is not None)
        """How many of the loops and calls now running are to run again."""
        self.obstacle: NotStatic | None = None
        """The latest reason why what is running cannot run again."""
        self._warned: set[Any] = set()
        self._quiet: dict[Any, bool] = {}

    @contextlib.contextmanager
    def at_depth(self, depth: int) -> Iterator[None]:
        before, self.depth = self.depth, depth
        try:
            yield
        finally:
            self.depth = before

    @contextlib.contextmanager
    def muted(self, muting: Muting) -> Iterator[None]:
        before, self.muting = self.muting, self.muting or muting
        try:
            with self.at_depth(max(self.depth, 1)):
                yield
        finally:
            self.muting = before

    def admitted(
        self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> tuple[Sequence[Any], dict[str, Any]]:
        """The arguments for a call that is not one for `once`. Effects that it may have are noted."""
        rule = registry.find(function)
        if rule is not None and rule.custom:
            self._require_quiet(function)
        elif str(module_of(function)).startswith(("scipy", "numpy", "pandas")):
            return [*map(self._callback, args)], {name: self._callback(x) for name, x in kwargs.items()}
        return args, kwargs

    def must_follow(self, function: FunctionType, args: Sequence[Any]) -> bool:
        """Whether a library's closure or wrapper holds a function that has to be muted."""
        if self.muting is None:
            return False
        wrappers = [x for x in args[:1] if callable(x) and type(x).__module__.startswith(("scipy", "numpy"))]
        return bool(Reachable([function.__closure__, *wrappers]).outside)

    def _callback(self, argument: Any) -> Any:
        if isinstance(argument, (FunctionType, MethodType, functools.partial)):
            if self.muting is not None and not self._is_quiet(argument):
                return self.muting.quieted(argument)
            self._require_quiet(argument)
        return argument

    def once(
        self, dispatcher: Evaluator, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        """Make a call that reaches outside, or in a repeat give what it gave."""
        make = functools.partial(self._noted, dispatcher, tape)
        return (
            make(function, args, kwargs)
            if self.muting is None
            else self.muting.call(make, function, args, kwargs)
        )

    def _noted(
        self, dispatcher: Evaluator, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        self.position += 1
        if self.is_repeat:
            if self.position > len(self.entries):
                raise Diverged
            result, contents = self.entries[self.position - 1]
            if contents is not None:
                contents.restore(PLAIN)
            return self._one_by_one(dispatcher, tape, None) if result is _ITEMS else result
        self.entries.append(_NOTHING)
        try:
            with self.at_depth(0):
                result = dispatcher.call(function, *args, **kwargs)
        except Exception:
            self.forbid_repeat(f"`{name_of(function)}` raised an exception")
            raise
        if type(result) in ATOMS:
            self.entries[-1] = _NOTHING if result is None else (result, None)
            return result
        if args and isinstance(result, GeneratorType) and type(getattr(args[0], "iterable", None)) is range:
            self.entries[-1] = _ITEMS, None
            return self._one_by_one(dispatcher, tape, result)
        reach = Reachable([result])
        if reach.iterators or any(each.is_active(leaf) for each in tape.chain for leaf in reach.leaves):
            self.forbid_repeat(f"`{name_of(function)}` cannot be called again")
        self.entries[-1] = result, Snapshot(PLAIN, reach.holders) if reach.holders else None
        return result

    def _one_by_one(self, dispatcher: Evaluator, tape: Tape, items: Iterator[int] | None) -> Iterator[int]:
        """A progress bar's numbers, each of which is fetched once."""
        return iter(lambda: self.once(dispatcher, tape, next, (items, None), {}), None)

    def note_plain_call(self, function: Any) -> None:
        """A call that is not followed cannot be journalled, so it must be known to have no effects."""
        inner = getattr(function, "py_func", None) or getattr(function, "__wrapped__", function)
        if hasattr(function, "py_func") and "random" in inner.__code__.co_names:
            self.forbid_repeat(f"`{name_of(function)}` draws from Numba's own random generator")
        elif is_users(inner) or (isinstance(inner, FunctionType) and not is_library(module_of(inner))):
            self._require_quiet(inner)
        elif not is_library(module := module_of(function)) or str(module).startswith("ctypes"):
            self.forbid_repeat(f"`{name_of(function)}` is compiled code, which may have effects")

    def _is_quiet(self, function: Any) -> bool:
        key = getattr(function, "__code__", None)
        if key is None or key not in self._quiet:
            self._quiet[key] = not Reachable([function]).outside
        return self._quiet[key]

    def _require_quiet(self, function: Any) -> None:
        if not self._is_quiet(function):
            self.forbid_repeat(
                f"`{name_of(function)}` may print, log or use files where s2sad cannot hold it back"
            )

    def forbid_repeat(self, why: str) -> None:
        self.obstacle = NotStatic(why, user_calls())

    def warn(self, what: str, reason: NotStatic) -> None:
        place = f" (at {reason.calls[-1]})" if reason.calls else ""
        if not self.is_repeat and (what, place) not in self._warned:
            self._warned.add((what, place))
            logger.warning("A %s's trace is stored, not recomputed: %s%s", what, reason.why, place)


_NOTHING, _ITEMS = (None, None), object()
