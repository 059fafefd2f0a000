"""One inlined call: its variables, and where control stands in it."""

from __future__ import annotations

import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from s2sad.frontend.values.kinds import Cell, Outside, Site, Value
from s2sad.ir.nodes import UNDEFINED, Origin
from s2sad.syntax.scopes import Node, Scope


@dataclass(eq=False)
class Frame:
    scope: Scope
    function: types.FunctionType | Outside
    """The real function that this code is in, or is nested in: it has the globals and the outer cells."""
    file: str
    class_name: str | None
    is_rule: bool
    """Whether the code is s2sad's own, so that it adds nothing to origins and names no variable."""
    callers: Origin
    site: Site
    parent: Frame | None = None
    """The frame of the enclosing function, if that was lowered too."""
    node: Node = None
    hand_over: Callable[[Value], None] | None = None
    """In a generator, what `yield` does: it lowers the body of the loop that consumes it."""
    cells: dict[str, Cell] = field(default_factory=dict)
    loops: list[Cell] = field(default_factory=list)
    """For each loop that control is in, whether it goes on."""
    live: Cell = field(default_factory=lambda: Cell(True, "running"))
    """False from a jump until the place that it jumps to."""
    pending: Cell = field(default_factory=lambda: Cell(True, "running"))
    """False once the function has returned."""
    result: Cell = field(default_factory=lambda: Cell(UNDEFINED))

    @property
    def real(self) -> Any:
        return self.function.value if isinstance(self.function, Outside) else self.function

    def declare(self, names: Any) -> None:
        for name in names:
            self.cells[name] = Cell(name="" if self.is_rule else name)

    def cell(self, name: str) -> Cell | None:
        frame: Frame | None = self
        while frame is not None and name not in frame.cells:
            frame = None if name in frame.scope.globals else frame.parent
        return frame.cells[name] if frame else None

    def mangled(self, name: str) -> str:
        if self.class_name and name.startswith("__") and not name.endswith("__"):
            return f"_{self.class_name.lstrip('_')}{name}"
        return name
