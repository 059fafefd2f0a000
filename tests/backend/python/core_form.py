"""Core form built by hand, and an interpreter that says what it means without going through the emitter."""

import itertools

from s2sad.ir.nodes import Function, If, Loop, Op, Role, Var, map_leaves, type_of
from s2sad.ir.types import INT
from s2sad.ir.verifier import verify
from s2sad.rules.symbolic import Builder


class Sketch(Builder):
    def __init__(self, **params):
        super().__init__(Role.USER)
        self.params = [Var(type_, name) for name, type_ in params.items()]

    def let(self, name, formula, *args):
        var = self.trace(formula, *args)
        var.name = name
        return var

    def branch(self, test, then, orelse, **outs):
        """`then` and `orelse` are called to build the arms, and give their results."""
        blocks = []
        for arm in (then, orelse):
            with self.inside() as block:
                block.results = list(arm())
            blocks.append(block)
        made = [Var(type_, name.strip("_")) for name, type_ in outs.items()]
        self.add(If(test, *blocks, made, self.origin))
        return made

    def loop(self, bounds, body, go=None, **inits):
        """`body(index, *params)` gives the next values. A name of underscores stands for a temporary."""
        index = bounds and Var(INT, "i")
        params, outs = ([Var(type_of(x), name.strip("_")) for name, x in inits.items()] for _ in range(2))
        with self.inside() as block:
            block.results = list(body(index, *params))
        self.add(Loop(index, bounds, params, list(inits.values()), block, outs, go, self.origin))
        return outs

    def function(self, *results, name="f"):
        self.block.results = list(results)
        function = Function(name, self.params, self.block)
        verify(function)
        return function


def interpret(function, *inputs):
    values = dict(zip(function.params, inputs))

    def read(operand):
        return map_leaves(lambda leaf: values[leaf] if isinstance(leaf, Var) else leaf, operand)

    def repeat(loop):
        state = read(loop.inits)
        for index in range(*read(loop.bounds)) if loop.bounds else itertools.count():
            if loop.go is not None and not state[loop.go]:
                break
            values.update([*zip(loop.params, state), (loop.index, index)])
            state = run(loop.body)
        return state

    def run(block):
        for statement in block.body:
            if isinstance(statement, Op):
                result = statement.function(*read(statement.args), **statement.options)
                results = [result] if len(statement.outs) == 1 else result or ()
            elif isinstance(statement, If):
                results = run(statement.then if read(statement.test) else statement.orelse)
            else:
                results = repeat(statement)
            values.update(zip(statement.outs, results))
        return read(block.results)

    return tuple(run(function.body))
