"""Syntax trees as text. This is the only module that imports astor."""

from __future__ import annotations

import ast
import textwrap
import warnings
from typing import Any

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # astor looks at node classes that 3.12 deprecates.
    import astor
    from astor.code_gen import Precedence, SourceGenerator, set_precedence

VERSION: str = astor.__version__
_LONGEST_TUPLE = 80


class Comment(ast.stmt):
    """A comment on a line of its own. It stays one comment, whatever the text contains."""

    _fields = ("text", "spaced")
    text: str
    spaced: bool
    """Whether a blank line comes first."""

    def __init__(self, text: str = "", spaced: bool = False) -> None:
        self.text, self.spaced = text, spaced


def to_text(tree: ast.AST) -> str:
    return to_numbered_text(tree)[0]


def to_numbered_text(tree: ast.AST) -> tuple[str, dict[ast.AST, int]]:
    """The text, and the line on which each statement starts."""
    generator = _Generator()
    generator.visit(tree)
    pieces = generator.result
    if pieces and not pieces[0].strip("\n"):
        pieces[0] = ""
    numbers, line, counted = {}, 1, 0
    for position, statement in generator.starts.items():
        line += "".join(pieces[counted : position + 1]).count("\n")
        numbers[statement], counted = line, position + 1
    generator.starts.clear()  # The generator is in a cycle, and would keep the tree until a collection.
    return "".join(pieces) + "\n", numbers


def _escaped(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _docstring(text: str, indent: str) -> str:
    first, *rest = (_escaped(line.replace("\\", "\\\\")) for line in text.split("\n"))
    body = "\n".join([first, *(line and indent + line for line in rest), *([indent] if rest else [])])
    if '"""' in body or body.endswith('"'):
        body = body.replace('"', '\\"')
    return f'"""{body}"""'


class _Generator(SourceGenerator):  # type: ignore[misc]
    """astor's printer with comments, without line wrapping, and with the parentheses that people write."""

    def __init__(self) -> None:
        super().__init__(" " * 4)
        self.starts: dict[int, ast.AST] = {}

    def visit(self, node: ast.AST) -> None:
        if type(node) is ast.Name:  # Half of all nodes.
            self.write(node.id)
        else:
            super().visit(node)

    def newline(self, node: ast.AST | None = None, extra: int = 0) -> None:
        super().newline(node, extra)
        if node is not None:
            self.starts[len(self.result)] = node

    def visit_Comment(self, node: Comment) -> None:
        self.newline(node, int(node.spaced))
        self.write(f"# {_escaped(node.text)}".rstrip())

    def visit_If(self, node: ast.If) -> None:
        keyword = "if "
        while True:
            set_precedence(node, node.test)
            self.statement(node, keyword, node.test, ":")
            self.body(node.body)
            if len(node.orelse) != 1 or not isinstance(node.orelse[0], ast.If):
                self.else_body(node.orelse)
                return
            keyword, node = "elif ", node.orelse[0]

    def visit_Expr(self, node: ast.Expr) -> None:
        if isinstance(node.value, ast.Constant) and isinstance(node.value.value, str):
            self.statement(node, _docstring(node.value.value, self.indent_with * self.indentation))
        else:
            super().visit_Expr(node)

    def visit_Return(self, node: ast.Return) -> None:
        if isinstance(node.value, ast.Tuple) and len(node.value.elts) == 1:
            self.statement(node, "return ", node.value)
        else:
            super().visit_Return(node)

    def visit_Tuple(self, node: ast.Tuple) -> None:
        """A long record of a tape is the one thing that naming temporaries cannot shorten."""
        names = [item.id for item in node.elts if isinstance(item, ast.Name)]
        if len(names) < len(node.elts) or len(text := ", ".join(names)) <= _LONGEST_TUPLE:
            super().visit_Tuple(node)
            return
        indent = self.indent_with * self.indentation
        lines = textwrap.wrap(f"{text},", _LONGEST_TUPLE, break_long_words=False)
        self.write("(", *(f"\n{indent}{self.indent_with}{line}" for line in lines), f"\n{indent})")

    def visit_Constant(self, node: ast.Constant) -> None:
        text = "..." if node.value is ... else repr(node.value)
        if isinstance(node.value, str) and not {'"', "'"} & set(node.value):
            text = f'"{text[1:-1]}"'
        self.write(text)

    def visit_Attribute(self, node: ast.Attribute) -> None:
        if isinstance(node.value, ast.Constant):
            self.write("(", node.value, ").", node.attr)
        else:
            self.write(node.value, ".", node.attr)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        index = node.slice
        self.write(node.value, "[")
        if isinstance(index, ast.Tuple) and index.elts:
            self.comma_list(index.elts, len(index.elts) == 1)
        else:
            set_precedence(Precedence.Comma, index)
            self.write(index)
        self.write("]")

    def visit_Slice(self, node: ast.Slice) -> None:
        set_precedence(Precedence.Comma, node.lower, node.upper, node.step)
        self.conditional_write(node.lower)
        self.write(":")
        self.conditional_write(node.upper)
        self.conditional_write(":", node.step)

    def visit_JoinedStr(self, node: Any) -> None:
        self.write(ast.unparse(node))

    def visit_Match(self, node: ast.Match) -> None:
        for line in ast.unparse(node).split("\n"):
            self.statement(None, line)
