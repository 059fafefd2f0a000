"""A run that the user has not asked for at all. It stops rather than touch the world outside."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from s2sad.taping.introspection import name_of
from s2sad.taping.replay.journal import Journal
from s2sad.taping.replay.muting import OUTPUTS
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import Evaluator

_HARMLESS = frozenset(
    """time perf_counter process_time monotonic now getLogger isEnabledFor getEffectiveLevel catch_warnings
    simplefilter filterwarnings _getframe exc_info intern getenv""".split()  # noqa: SIM905
)


class Stopped(BaseException):
    """A dry run has come to a call that it must not make. The user's `except Exception` lets it pass."""


class DryRun(Journal):
    def __init__(self) -> None:
        super().__init__()
        self.depth = 1

    def once(
        self, dispatcher: Evaluator, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        if getattr(function, "__name__", "") in OUTPUTS:
            return None
        if getattr(function, "__name__", "") not in _HARMLESS:
            raise Stopped(f"`{name_of(function)}` reaches outside the program")
        return super().once(dispatcher, tape, function, args, kwargs)

    def forbid_repeat(self, why: str) -> None:
        raise Stopped(why)
