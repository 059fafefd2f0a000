"""Random programs that are mostly calls: of helpers that write to their arrays, hand them back, and recur."""

import os
import random
from unittest import mock

from fuzz.agreement import WRT, check, check_second_order
from fuzz.programs import Scope, Writer, indented

CALLS = [
    "$S, # = @($s, $S, $V, $M, n, DEPTH)",
    "$S, # = @($S, $s, $v, $m, n, DEPTH)",
    "$S, # = @($S, $k, $M[$i], $M, n, DEPTH)",
    "$S, $V = @($s, $S, $V, $M, n, DEPTH)",
    "$S = @($S, $S, $V[::-1], $M.T, n, DEPTH)[0]",
]


class CallWriter(Writer):
    def __init__(self, choose, recursive):
        super().__init__(choose, dynamic=False)
        self.recursive, self.current = recursive, None

    def statement(self, scope):
        return super().statement(scope) if self.choose(3) else self.call(scope)

    def call(self, scope):
        if self.recursive and self.current and not scope.in_loop and (not self.helpers or self.choose(2)):
            form = self.pick(CALLS).replace("#", "_").replace("@", self.current).replace("DEPTH", "depth - 1")
            return ["if depth > 0:", "    " + self.fill(form, scope)]
        if not self.helpers:
            return self.simple(scope)
        name, form = self.fresh("v"), self.pick(CALLS)
        line = self.fill(form.replace("#", name).replace("@", self.pick(self.helpers)), scope)
        scope.names["v"] += [name] * ("#" in form)
        return [line.replace("DEPTH", "n % 3")]

    def leave(self, scope):
        if not self.current or (scope.in_loop and self.choose(2)):
            return super().leave(scope) if not self.current else self.simple(scope)
        return [self.fill("if $c:", scope), self.fill("    return np.sin($s), np.sin($v)", scope)]

    def helper(self, name):
        scope, self.current = Scope({"s": ["x", "y"], "v": ["a"], "m": ["m"]}, depth=2), name
        body = [*self.block(scope, least=2), *self.call(scope)]
        vector = self.pick(["$V", "a", "np.sin($v)", "np.sin($v)", "$M[$i]"])
        result = self.fill(f"return np.sin($s + $V @ WEIGHTS), {vector}", scope)
        self.current = None
        return ["", f"def {name}(x, y, a, m, n, depth):", *indented([*body, result])]

    def program(self):
        lines = []
        for number in range(1 + self.choose(3)):
            lines += self.helper(f"helper{number}")
            self.helpers.append(f"helper{number}")
        return "\n".join([*lines, *self.function("f", 1), ""])


def check_calls(seed, *, recursive=False, second_order=False, **options):
    """With no helper inlined that can stay a function."""
    choices = random.Random(seed)
    text = CallWriter(choices.randrange, recursive).program()
    print(text)
    with mock.patch.dict(os.environ, S2SAD_INLINE="0"):
        if second_order:
            check_second_order(text)
        else:
            check(text, wrt=choices.choice([WRT, WRT, (0,), (2,), (1, 3)]), **options)
