"""The core form as text, for tests and for debugging passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from s2sad.ir.nodes import Block, Function, If, Op, Var
from s2sad.ir.types import Type


def show(function: Function) -> str:
    return "\n".join(_Printer().function(function))


class _Printer:
    def __init__(self) -> None:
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

    def function(self, function: Function) -> Iterator[str]:
        params = ", ".join(f"{self.operand(param)}: {param.type}" for param in function.params)
        yield f"{function.name}({params}):"
        yield from self.block(function.body, "  ", "return")

    def block(self, block: Block, indent: str, keyword: str = "yield") -> Iterator[str]:
        for statement in block.body:
            start = indent + (f"{self.operands(statement.outs)} = " if statement.outs else "")
            if isinstance(statement, Op):
                options = [f"{name}={self.operand(value)}" for name, value in statement.options.items()]
                arguments = ", ".join([*map(self.operand, statement.args), *options])
                yield f"{start}{statement.primitive.name}({arguments})"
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
