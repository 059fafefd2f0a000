"""A run that is only made for the derivative's sake prints, logs and writes nothing."""

from __future__ import annotations

import io
import os
import pathlib
from collections.abc import Sequence
from typing import Any

from s2sad.taping.introspection import name_of
from s2sad.taping.replay.journal import Journal
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import Evaluator

_OUTPUTS = frozenset(
    """print pprint display log debug info success warning warn error exception critical print_exc print_stack
    write writelines write_text write_bytes writerow writerows writeheader flush dump save savez savetxt
    savez_compressed savemat savefig show plot tofile to_csv to_pickle to_parquet update set_description
    set_postfix put put_nowait sleep""".split()  # noqa: SIM905
)
_HARMLESS = frozenset(
    """time perf_counter process_time monotonic now getLogger isEnabledFor getEffectiveLevel catch_warnings
    simplefilter filterwarnings _getframe exc_info intern getenv""".split()  # noqa: SIM905
)


class Muted(Journal):
    """Of the calls that reach outside, those that only read, such as `time()` and `np.load`, still run."""

    def __init__(self) -> None:
        super().__init__()
        self.depth = 1
        self._own: dict[int, Any] = {}
        """What this run has made for itself, such as a `StringIO`. It may write to that."""

    def once(
        self, dispatcher: Evaluator, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
        is_private = any(id(each) in self._own for each in (owner, *args, *kwargs.values()))
        if name in _OUTPUTS and not is_private:
            return super().once(dispatcher, tape, _nothing, (), {})
        if name == "open" and isinstance(owner, pathlib.Path):
            function, args = open, (owner, *args)
        mode = kwargs.get("mode", args[1] if len(args) > 1 else "")
        if name == "open" and isinstance(mode, str) and not set(mode).isdisjoint("wax"):
            args, kwargs = (os.devnull, mode.replace("x", "w"), *args[2:]), {**kwargs}
            kwargs.pop("mode", None)
        result = super().once(dispatcher, tape, function, args, kwargs)
        if isinstance(result, io.IOBase) or (is_private and name == "writer"):
            self._own[id(result)] = result
        return result


class Stopped(BaseException):
    """A dry run has come to a call that it must not make. The user's `except Exception` lets it pass."""


class DryRun(Muted):
    """For a run that the user has not asked for at all. It stops rather than touch the world outside."""

    def once(
        self, dispatcher: Evaluator, tape: Tape, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        if getattr(function, "__name__", "") in _OUTPUTS:
            return None
        if getattr(function, "__name__", "") not in _HARMLESS:
            raise Stopped(f"`{name_of(function)}` reaches outside the program")
        return super().once(dispatcher, tape, function, args, kwargs)

    def forbid_repeat(self, why: str) -> None:
        raise Stopped(why)


def _nothing() -> None:
    return None
