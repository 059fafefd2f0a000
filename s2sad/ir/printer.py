"""The core form as text, for tests and for debugging passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from s2sad.ir.calls import Call, callees
from s2sad.ir.nodes import Block, Function, If, Op, Var
from s2sad.ir.types import Type


def show(function: Function) -> str:
    """The function, and below it those that it calls."""
    titles, counts = dict[Call, str](), Counter([function.name])
    for target in reversed(callees(function)):
        titles[target] = f"{target.name}.{counts[target.name]}" if counts[target.name] else target.name
        counts[target.name] += 1
    parts = [(function, function.name), *((target.callee, title) for target, title in titles.items())]
    return "\n\n".join("\n".join(_Printer(titles).function(*part)) for part in parts)


class _Printer:
    def __init__(self, titles: dict[Call, str]) -> None:
        self.titles = titles
        self.names: dict[Var, str] = {}
        self.counts: Counter[str] = Counter()

    def operand(self, operand: object) -> str:
        if isinstance(operand, Var):
            if operand not in self.names:
                name, count = operand.name, self.counts[operand.name]
                self.counts[name] += 1
                self.names[operand] = f"%{count}" if not name else f"{name}.{count}" if count else name
            return self.names[operand]
        if isinstance(operand, slice):
            parts = (operand.start, operand.stop, operand.step)
            return ":".join("" if part is None else self.operand(part) for part in parts).removesuffix(":")
        if isinstance(operand, tuple):
            return f"({self.operands(operand)})"
        if isinstance(operand, Type | np.dtype):
            return str(operand)
        return f"[{self.operands(operand)}]" if isinstance(operand, list) else repr(operand)

    def operands(self, operands: Iterable[object]) -> str:
        return ", ".join(map(self.operand, operands))

    def function(self, function: Function, title: str) -> Iterator[str]:
        params = ", ".join(f"{self.operand(param)}: {param.type}" for param in function.params)
        yield f"{title}({params}):"
        yield from self.block(function.body, "  ", "return")

    def block(self, block: Block, indent: str, keyword: str = "yield") -> Iterator[str]:
        for statement in block.body:
            start = indent + (f"{self.operands(statement.outs)} = " if statement.outs else "")
            if isinstance(statement, Op):
                options = [f"{name}={self.operand(value)}" for name, value in statement.options.items()]
                arguments = ", ".join([*map(self.operand, statement.args), *options])
                what = statement.primitive
                name = f"call {self.titles.get(what, what.name)}" if type(what) is Call else what.name
                yield f"{start}{name}({arguments})"
            elif isinstance(statement, If):
                yield f"{start}if {self.operand(statement.test)}:"
                yield from self.block(statement.then, indent + "  ")
                yield f"{indent}else:"
                yield from self.block(statement.orelse, indent + "  ")
            else:
                head = f"{start}loop ({self.operands(statement.params)}) = ({self.operands(statement.inits)})"
                if statement.bounds:
                    head += f" for {self.operand(statement.index)} in range{self.operand(statement.bounds)}"
                if statement.go is not None:
                    head += f" while {self.operand(statement.params[statement.go])}"
                yield head + ":"
                yield from self.block(statement.body, indent + "  ")
        if block.results:
            yield f"{indent}{keyword} {self.operands(block.results)}"
