"""The binder: generated code that fetches a call's inputs, and checks all that lowering assumed."""

from __future__ import annotations

from typing import Any

from s2sad.frontend.program import Binder


class Guards:
    """Collects reads and checks, as Python text, each once and in the order of first need."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}
        self._reads: dict[str, str] = {}
        self._objects: dict[str, Any] = {}
        self._names: dict[int, str] = {}

    def refer(self, value: Any) -> str:
        """A name for this very object."""
        name = self._names.setdefault(id(value), f"c{len(self._names)}")
        self._objects[name] = value
        return name

    def read(self, expression: str) -> str:
        """A name for what the expression gives when the binder runs."""
        if expression.isidentifier():
            return expression
        name = self._reads.setdefault(expression, f"v{len(self._reads)}")
        self._lines[f"{name} = {expression}"] = None
        return name

    def require(self, condition: str) -> None:
        self._lines[f"if not ({condition}): return None"] = None

    def binder(self, inputs: list[str]) -> Binder:
        lines = [*self._lines, f"return ({''.join(f'{name}, ' for name in inputs)})"]
        body = "".join(f"\n        {line}" for line in lines)
        # A read that fails means that something has gone since: the call is lowered afresh.
        text = f"def bind(callee, args, kwargs):\n    try:{body}\n    except Exception:\n        return None"
        namespace = dict(self._objects)
        exec(compile(text, "<s2sad guards>", "exec"), namespace)
        bind: Binder = namespace["bind"]
        vars(bind)["lines"] = lines  # The taped tier copies the checks of values into its own code.
        return bind
