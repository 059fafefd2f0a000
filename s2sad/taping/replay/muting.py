"""A run that is only made for the derivative's sake prints, logs and writes nothing."""

from __future__ import annotations

import io
import os
import pathlib
from collections.abc import Callable, Sequence
from typing import Any

OUTPUTS = frozenset(
    """print pprint display log debug info success warning warn error exception critical print_exc print_stack
    write writelines write_text write_bytes writerow writerows writeheader flush dump save savez savetxt
    savez_compressed savemat savefig show plot tofile to_csv to_pickle to_parquet update set_description
    set_postfix put put_nowait sleep""".split()  # noqa: SIM905
)


class Muting:
    """Of the calls that reach outside, those that only read, such as `time()` and `np.load`, still run."""

    def __init__(self, quieted: Callable[[Any], Any]) -> None:
        self.quieted = quieted
        """Gives a stand-in for a callback that stays muted when a library calls it."""
        self._own: dict[int, Any] = {}
        """What this run has made for itself, such as a `StringIO`. It may write to that."""

    def call(self, make: Callable[..., Any], function: Any, args: Sequence[Any], kwargs: Any) -> Any:
        """`make(function, args, kwargs)`, or the same of a call that leaves no mark."""
        name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
        is_private = any(id(each) in self._own for each in (owner, *args, *kwargs.values()))
        if name in OUTPUTS and not is_private:
            return make(_nothing, (), {})
        if name == "open" and isinstance(owner, pathlib.Path):
            function, args = open, (owner, *args)
        mode = kwargs.get("mode", args[1] if len(args) > 1 else "")
        if name == "open" and isinstance(mode, str) and not set(mode).isdisjoint("wax"):
            args, kwargs = (os.devnull, mode.replace("x", "w"), *args[2:]), {**kwargs}
            kwargs.pop("mode", None)
        result = make(function, args, kwargs)
        if isinstance(result, io.IOBase) or (is_private and name == "writer"):
            self._own[id(result)] = result
        return result


def _nothing() -> None:
    return None
