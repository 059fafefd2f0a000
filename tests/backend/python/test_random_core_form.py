"""Emitted text means what the core form means, for random code whose variables fight over a few names."""

import operator
import random

import numpy as np
import pytest

from backend.python.core_form import Sketch, interpret
from s2sad.backend.loading import load
from s2sad.backend.python import emit
from s2sad.ir.nodes import Role, Var
from s2sad.ir.types import BOOL, FLOAT, INT, Array
from s2sad.runtime import arrays, lists

VECTOR = Array(np.dtype(float), 1)
NAMES = ["", "", "", "", "x", "x", "y", "a", "i", "range", "np", "value", "x_2"]


class RandomCode:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.sketch = Sketch(x=FLOAT, y=FLOAT, a=VECTOR, n=INT)
        self.tape = self.sketch.emit(lists.new_list, fields=(FLOAT,))

    def function(self):
        visible = self.block(self.sketch.params, 3)
        return self.sketch.function(*(self.pick(visible, t) for t in (FLOAT, FLOAT, VECTOR)), self.tape)

    def pick(self, visible, type_):
        found = [var for var in visible if var.type == type_]
        if type_ == BOOL and (not found or self.random.random() < 0.7):
            if self.random.random() < 0.2:
                return self.random.random() < 0.5
            return self.sketch.emit(operator.lt, self.pick(visible, FLOAT), self.pick(visible, FLOAT))
        return found[-1] if self.random.random() < 0.4 else self.random.choice(found)

    def block(self, visible, depth):
        visible = list(visible)
        for _ in range(self.random.randint(0, 6)):
            make = self.random.choice([self.operation] * 4 + [self.branch, self.loop] * (depth > 0))
            visible += self.named(make(visible, depth - 1))
        return visible

    def named(self, variables):
        for var in variables:
            var.name = self.random.choice(NAMES)
        return variables

    def operation(self, visible, depth):
        emit = self.sketch.emit
        self.sketch.role = self.random.choice([Role.USER, Role.DERIVED])
        x, y, a, b, n = (self.pick(visible, type_) for type_ in (FLOAT, FLOAT, VECTOR, VECTOR, INT))
        made = self.random.choice(
            [
                lambda: emit(operator.add, x, y),
                lambda: emit(operator.sub, x, y),
                lambda: emit(operator.mul, x, -0.75),
                lambda: emit(operator.neg, x),
                lambda: emit(arrays.select, self.pick(visible, BOOL), x, y),
                lambda: emit(float, emit(operator.getitem, a, n)),
                lambda: emit(float, emit(np.sum, a)),
                lambda: emit(operator.sub, a, b),
                lambda: emit(operator.add, a, x),
                lambda: emit(operator.getitem, a, slice(None, None, -1)),
                lambda: emit(operator.setitem, a, n, x),
                lambda: emit(arrays.add_into, a, ..., b),
                lambda: emit(lists.push, self.tape, (x,)),
                lambda: (emit(lists.push, self.tape, (x,)), emit(lists.pop, self.tape)[0])[1],
            ]
        )()
        return [made] if isinstance(made, Var) else []

    def types(self):
        return self.random.choices([FLOAT, FLOAT, VECTOR, BOOL], k=self.random.randint(0, 3))

    def results(self, visible, types, depth):
        inner = self.block(visible, depth)
        return [self.pick(inner, type_) for type_ in types]

    def branch(self, visible, depth):
        types = self.types()
        arm = lambda: self.results(visible, types, depth)
        return self.sketch.branch(self.pick(visible, BOOL), arm, arm, **self.keywords(types))

    def keywords(self, values):
        return {"_" * (position + 1): value for position, value in enumerate(values)}

    def loop(self, visible, depth):
        emit, types = self.sketch.emit, self.types()
        inits, n = [self.pick(visible, type_) for type_ in types], self.pick(visible, INT)
        kind = self.random.choice(["up", "down", "break", "while"])
        bounds = (emit(operator.sub, n, 1), -1, -1) if kind == "down" else (0, n, 1)
        if kind in ("break", "while"):
            types, inits = [BOOL, *types], [self.random.choice([True, self.pick(visible, BOOL)]), *inits]
        if kind == "while":
            bounds, inits = None, [*inits, 0]

        def body(index, *params):
            seen = self.named([*params[: len(types)], *([index] if index else [])])
            results = self.results(visible + seen, types, depth)
            if kind == "while":
                results.append(emit(operator.add, params[-1], 1))
                results[0] = emit(operator.and_, results[0], emit(operator.lt, results[-1], 3))
            return results

        return self.sketch.loop(
            bounds, body, 0 if kind in ("break", "while") else None, **self.keywords(inits)
        )


@pytest.mark.parametrize("spelling", ["plain", "careful"])
def test_emitted_text_agrees_with_the_interpreter(spelling, seeds=range(150)):
    for seed in seeds:
        function = RandomCode(seed).function()
        source = emit(function, spelling=spelling)
        for x, y, n in ((0.5, -1.25, 3), (-2.0, 0.75, 2), (1.0, 1.5, 0)):
            mine, theirs = np.arange(1.0, 5.0), np.arange(1.0, 5.0)
            found, expected = load(source)(x, y, mine, n), interpret(function, x, y, theirs, n)
            np.testing.assert_equal((found, mine), (expected, theirs), f"seed {seed}\n{source.text}")
