"""Reads the text that `s2sad.ir.printer` writes, so that a test can state its input in the core form."""

import math
import operator
import re
import textwrap
from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.calls import Call
from s2sad.ir.nodes import UNDEFINED, Block, Function, If, Loop, Op, Role, Var, type_of, walk
from s2sad.ir.printer import show
from s2sad.ir.types import BOOL, FLOAT, INT, Array, Scalar
from s2sad.ir.verifier import verify
from s2sad.rules.symbolic import Builder
from s2sad.runtime import arrays, layouts, lists, markers

HOMES = operator, arrays, lists, markers, layouts, np
FUNCTIONS = {"len": len, "log": math.log, "zeros": np.zeros}
TYPES = {"bool": BOOL, "int": INT, "float": FLOAT, "float64": Scalar(np.float64)}
VARIABLE = r"%\d+|\b[A-Za-z_]\w*(?:\.\d+)?"


def parse(text, role=Role.USER):
    """Every operation has the one role. A merged variable has the type of its first source.

    Callees follow, after blank lines. A result is a float unless typed: `y: int = call f(x)`.
    """
    targets = defaultdict(Call)
    functions = [
        Parser(part, role, targets).function() for part in textwrap.dedent(text).strip().split("\n\n")
    ]
    for function in functions:
        targets[function.name].define(function)
    for function in functions:
        verify(function, "parsing")
    return functions[0]


def check_pass(run, before, after=None, role=Role.USER):
    """The pass turns one text into the other, and says so. With no `after`, it changes nothing."""
    function = parse(before, role)
    changed = run(function, Memory(function))
    assert_text(function, after or before)
    assert changed == (after is not None)


def assert_text(function, text):
    verify(function)
    found, wanted = show(function), textwrap.dedent(text).strip()
    assert found == wanted, f"the function is\n{found}"


def variables_of(function):
    """The variables by name."""
    found = list(function.params)
    for statement in walk(function.body):
        found += statement.outs
        if isinstance(statement, Loop):
            found += [*statement.params, *filter(None, [statement.index])]
    return {var.name: var for var in found}


def parse_type(text):
    dtype, bracket, axes = text.partition("[")
    return Array(np.dtype(dtype), axes.count(":")) if bracket else TYPES[text]


class Subscript:
    """Only a subscript takes `1:`, so `(i, 1:)` is evaluated as `T[i, 1:,]`."""

    def __getitem__(self, items):
        return items


class Parser:
    def __init__(self, text, role, targets):
        self.targets = targets
        lines = textwrap.dedent(text).strip().split("\n")
        self.lines = [(len(line) - len(line.lstrip()), line.strip()) for line in lines]
        self.builder = Builder(role)
        self.known = {"undefined": UNDEFINED, "True": True, "False": False, "None": None, "Ellipsis": ...}
        self.known |= TYPES

    def function(self):
        name, params = re.fullmatch(r"(\w+)\((.*)\):", self.lines.pop(0)[1]).groups()
        pairs = re.findall(r"(\w+): (\w+(?:\[.*?\])?)", params)
        params = [self.define(word, Var(parse_type(type_))) for word, type_ in pairs]
        return Function(name, params, self.block(2))

    def define(self, word, var):
        var.name, self.known[word] = "" if word.startswith("%") else word.split(".")[0], var
        return var

    def merged(self, words, sources):
        defined = (next(x for x in each if x is not UNDEFINED) for each in sources)
        return [self.define(word, Var(type_of(x))) for word, x in zip(words, defined, strict=True)]

    def operands(self, text):
        text = re.sub(VARIABLE, lambda word: f"known[{word[0]!r}]", f"({text})")
        text = text.replace("()", "EMPTY").replace("(", "T[").replace(")", ",]")
        return list(eval(text, {"known": self.known, "T": Subscript(), "EMPTY": ()}))

    def block(self, indent):
        with self.builder.inside(Block()) as block:
            while self.lines and self.lines[0][0] == indent:
                line = self.lines.pop(0)[1]
                if found := re.fullmatch(r"(?:yield|return) (.*)", line):
                    block.results = self.operands(found[1])
                elif found := re.fullmatch(r"(?:(.*) = )?call (\w+)\((.*)\)", line):
                    self.call(*found.groups(""))
                else:
                    outs, rest = re.fullmatch(r"(?:([\w%., ]+) = )?(.*)", line).groups()
                    read = {"if": self.branch, "loop": self.loop}.get(rest.split()[0], self.operation)
                    read(re.findall(VARIABLE, outs or ""), rest, indent)
        return block

    def call(self, outs, name, arguments):
        operands = tuple(self.operands(arguments))
        pairs = re.findall(rf"({VARIABLE})(?:: (\w+(?:\[.*?\])?))?", outs)
        outs = [self.define(word, Var(parse_type(type_ or "float"))) for word, type_ in pairs]
        self.builder.add(Op(self.targets[name], operands, {}, outs, (), self.builder.role))

    def branch(self, outs, line, indent):
        (test,), then = self.operands(line[3:-1]), self.block(indent + 2)
        assert self.lines.pop(0) == (indent, "else:")
        orelse = self.block(indent + 2)
        self.builder.add(If(test, then, orelse, self.merged(outs, zip(then.results, orelse.results))))

    def loop(self, outs, line, indent):
        pattern = r"loop \((.*?)\) = \((.*?)\)(?: for (\S+) in range\((.*?)\))?(?: while (\S+))?:"
        params, inits, index, bounds, go = re.fullmatch(pattern, line).groups()
        inits, bounds = self.operands(inits), bounds and tuple(self.operands(bounds))
        params, index = (
            self.merged(re.findall(VARIABLE, params), zip(inits)),
            index and self.define(index, Var(INT)),
        )
        body, go = self.block(indent + 2), go and params.index(self.known[go])
        self.builder.add(Loop(index, bounds, params, inits, body, self.merged(outs, zip(params)), go))

    def operation(self, outs, line, indent):
        name, arguments = re.fullmatch(r"(\w+)\((.*)\)", line).groups()
        function = FUNCTIONS.get(name) or next(getattr(home, name) for home in HOMES if hasattr(home, name))
        operands, *rest = re.split(r"(?:^|, )(\w+)=", arguments)
        options = {key: self.operands(value)[0] for key, value in zip(rest[::2], rest[1::2])}
        self.builder.emit(function, *self.operands(operands), **options)
        for word, var in zip(outs, self.builder.block.body[-1].outs, strict=True):
            self.define(word, var)
