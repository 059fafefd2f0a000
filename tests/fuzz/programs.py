"""Random programs, as text: nested control flow, early exits, views, writes, containers and helper calls.

Each defines `f(x, y, a, m, n)` of two numbers, a vector of 4, a 4 x 4 matrix and a small count. Whatever is
stored stays bounded and smooth, so that the methods compared can be held to rounding error.
"""

from dataclasses import dataclass, field, replace

from hypothesis import strategies as st

HEADER = """\
import math
import numpy as np

WEIGHTS = np.array([0.31, -0.73, 1.13, 0.57])

class Pair:
    def __init__(self, u, w):
        self.u, self.w = u, w

    def mixed(self, t):
        return self.u * t + self.w[1]
"""

# In a form, each of these letters after a `$` stands for something drawn: a scalar, vector or matrix
# expression (s v m), a variable of that kind (S V M), an index (i), a condition (c), a constant (k).
FORMS = {
    "s": [
        *("$S", "$k", "$V[$i]", "$M[$i, $i]", "$M[$i][$i]", "($s + $s)", "($s - $s)", "($s * $s)", "(-$s)"),
        *("($s / (2.0 + $S ** 2))", "math.sin($s)", "np.tanh($s)", "math.sqrt(1.5 + $S * $S)", "($S * $i)"),
        *("np.exp(-$S ** 2)", "($s if $c else $s)", "max($s, $s)", "min($s, $s, $k)", "abs($s + $k)"),
        *("np.sum($v)", "$M.mean()", "($v @ $v)", "$V[1:].sum()", "np.dot($v, $v)", "float($s)"),
        *("sum(e * $S for e in $v)", "sum([$s, $s])", "(lambda e: e * $s)($s)", "WEIGHTS[$i]"),
    ],
    "v": [
        *(
            "$V",
            "($v + $v)",
            "($v * $s)",
            "($v * $v)",
            "($s - $v)",
            "np.sin($v)",
            "(WEIGHTS * $v)",
            "$V[::-1]",
        ),
        *(
            "$M[$i]",
            "$M[:, $i]",
            "($m @ $v)",
            "($v @ $m)",
            "$m.sum(axis=0)",
            "np.mean($m, axis=1)",
            "$V.copy()",
        ),
        *("np.zeros(4)", "np.array([$s, $k, $S, $s])", "$V[[2, 0, 2, 1]]", "np.where($V > $k, $v, $s)"),
        *("($v if $c else $v)", "np.cumsum($v)", "np.concatenate([$V[2:], $V[:2]])", "$M.ravel()[3:7]"),
        *("np.full(4, $s)", "np.roll($v, 1)", "np.array([e * $S for e in $v])", "($v * $V[:1])"),
    ],
    "m": [
        *("$M", "$M.T", "($m + $v)", "($m * $s)", "np.outer($v, $v)", "($V[:, None] * $m)", "np.cos($m)"),
        *("$M[::-1]", "$M.copy()", "$M.reshape(16).reshape(4, 4)", "(0.25 * $m @ $m)"),
    ],
    "c": [
        "$S > $k",
        "n > 1",
        "$s < $s + $k",
        "$i == 1",
        "($c and $c)",
        "($c or $c)",
        "not $c",
        "-0.41 < $S < $k",
    ],
}
CONSTANTS = ["0.37", "-0.61", "1.29", "0.83", "-0.17"]

# An assignment that makes a variable starts with its kind.
SIMPLE = [
    *(
        "s np.sin($s)",
        "s $S",
        "s $V[$i]",
        "s $k",
        "v np.sin($v)",
        "v $V",
        "v $V[::-1]",
        "v $M[$i]",
        "v $M[:, $i]",
    ),
    *("v $V.copy()", "v np.zeros(4)", "m np.sin($m)", "m $M.T", "m $M if $c else $M", "v $V if $c else $V"),
    *("$S += np.sin($s)", "$S *= np.cos($s)", "$S, $S = $S, np.sin($s)", "$V, $V = $V, $V"),
    *("$V[$i] = np.sin($s)", "$V[$i] += np.sin($s)", "$V[$i] *= np.cos($s)", "$M[$i, $i] -= np.sin($s)"),
    *(
        "$V[$i], $V[$i] = $V[$i], $S",
        "$V[:] = $V",
        "$V[1:] = $V[:-1]",
        "$V[:-1] -= 0.5 * $V[1:]",
        "$V[::2] = $S",
    ),
    *("$V += np.sin($v)", "$V *= np.cos($v)", "$V -= $V", "$V /= 2.0 + $V ** 2", "$M[$i] = np.sin($v)"),
    *("$M[:, $i] += np.sin($s)", "$M *= np.cos($v)", "$M[...] = $M.T", "$V[[0, 2, 0]] = np.sin($v)[:3]"),
    *("$V[[1, 1, 3]] += np.sin($s)", "$V[$V > $k] = np.sin($s)", "np.multiply($V, np.cos($v), out=$V)"),
]
CONTAINERS = [
    ["box = [$S, $S]", "box.append(np.sin($s))", "$S = box[$i % 3] * np.cos(box.pop())"],
    [
        "items = []",
        "for k in range(n + 1):",
        "    items.append(np.sin($s + k))",
        "$S = sum(items) - items[0]",
    ],
    [
        "rows = []",
        "for k in range(n + 1):",
        "    rows.append(np.sin($v))",
        "$V = np.array(rows).mean(axis=0)",
    ],
    ["kept = [$V, $V]", "kept[$i % 2][$i] = np.sin($s)"],
    ["named = {'u': $S, 'w': $V}", "named['w'][$i] += np.sin(named['u'])", "$V = named['w']"],
    ["pair = Pair($S, $V)", "pair.u = np.sin($s)", "$S = np.sin(pair.mixed($s))"],
    ["both = ($S, $V)", "$S, $V = both"],
    ["def inner(e):", "    return np.sin(e * $s)", "$S = inner($S) * inner($s)"],
    ["for k, e in enumerate($v):", "    $S += np.sin(e * k)"],
    ["for e, row in zip($V, $M):", "    row[$i] = np.sin(e * $s)"],
]
# These cannot be compiled whole.
DYNAMIC = [
    ["try:", "    $V[$i] = np.sin($s)", "    $S = $V[n + 2]", "except IndexError:", "    $S = np.sin($s)"],
    ["def pieces():", "    yield $s", "    yield $V[$i]", "$S = np.sin(sum(pieces()))"],
    ["$S = np.sin(sorted([$s, $s, $k])[1])"],
]


@dataclass
class Scope:
    names: dict
    indices: list = field(default_factory=lambda: ["0", "1", "3", "-1", "n"])
    depth: int = 0
    in_loop: bool = False

    def inner(self, **changes):
        names = {kind: list(names) for kind, names in self.names.items()}
        return replace(self, names=names, depth=self.depth + 1, **changes)


class Writer:
    """`choose(n)` gives a number below `n`. Zeros give the simplest program, so failures shrink."""

    def __init__(self, choose, dynamic):
        self.choose = choose
        self.compounds = CONTAINERS + (DYNAMIC * 2 if dynamic else [])
        self.helpers = []
        self.count = 0

    def pick(self, options):
        return options[self.choose(len(options))]

    def fresh(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def fill(self, form, scope, depth=2):
        first, *rest = form.split("$")
        return first + "".join(self.part(piece[0], scope, depth) + piece[1:] for piece in rest)

    def part(self, letter, scope, depth):
        if letter in "SVM":
            return self.pick(scope.names[letter.lower()])
        if letter in "ik":
            return self.pick(scope.indices if letter == "i" else CONSTANTS)
        forms = FORMS[letter] if depth > 0 and self.choose(3) else FORMS[letter][:1]
        return self.fill(self.pick(forms), scope, depth - 1)

    def block(self, scope, least=1):
        lines = [line for _ in range(least) for line in self.statement(scope)]
        for _ in range(3 if scope.depth else 7):
            if not self.choose(3 if scope.depth else 7):
                break
            lines += self.statement(scope)
        return lines

    def nested(self, head, scope, **changes):
        return [head, *indented(self.block(scope.inner(**changes)))]

    def statement(self, scope):
        kinds = [self.simple] * 7 + [self.compound, self.call]
        if scope.depth < 3:
            kinds += [self.branch, self.for_loop, self.for_loop, self.while_loop]
        return self.pick(kinds + [self.leave] * (1 + scope.in_loop))(scope)

    def simple(self, scope):
        form = self.pick(SIMPLE)
        if form[1] != " ":
            return [self.fill(form, scope)]
        value, names = self.fill(form[2:], scope), scope.names[form[0]]
        if self.choose(2):
            names.append(self.fresh(form[0]))
            return [f"{names[-1]} = {value}"]
        return [f"{self.pick(names)} = {value}"]

    def compound(self, scope):
        return [self.fill(line, scope) for line in self.pick(self.compounds)]

    def call(self, scope):
        if not self.helpers:
            return self.simple(scope)
        return [self.fill(f"$S = np.sin({self.pick(self.helpers)}($s, $S, $v, $M, n))", scope)]

    def branch(self, scope):
        lines = self.nested(self.fill("if $c:", scope), scope)
        for head in self.pick([[], ["else:"], ["elif $c:", "else:"]]):
            lines += self.nested(self.fill(head, scope), scope)
        return lines

    def for_loop(self, scope):
        index = self.fresh("i")
        bounds = self.fill(self.pick(["n", "2", "1, 4, 2", "3, n - 1, -1", "$i"]), scope)
        head = f"for {index} in range({bounds}):"
        lines = self.nested(
            head, scope, in_loop=True, indices=[*scope.indices, index, index, f"({index} - 1)"]
        )
        return lines + (self.nested("else:", scope) if self.choose(5) == 4 else [])

    def while_loop(self, scope):
        count = self.fresh("j")
        test = self.fill(self.pick(["# < n", "# < 2 and $c", "True"]).replace("#", count), scope)
        start = [f"if {count} == 2:", "    break"] * (test == "True") + [f"{count} += 1"]
        body = self.block(scope.inner(in_loop=True, indices=[*scope.indices, count]))
        return [f"{count} = 0", f"while {test}:", *indented(start + body)]

    def leave(self, scope):
        exits = ["break", "continue"] * 2 * scope.in_loop + ["return $s"]
        return [self.fill("if $c:", scope), "    " + self.fill(self.pick(exits), scope)]

    def function(self, name, depth):
        scope = Scope({"s": ["x", "y"], "v": ["a"], "m": ["m"]}, depth=depth)
        body = self.block(scope)
        names = scope.names
        everything = [*names["s"], *(f"{v} @ WEIGHTS" for v in names["v"])]
        everything += [f"WEIGHTS @ {m} @ WEIGHTS[::-1]" for m in names["m"]]
        result = (
            " + ".join(f"np.sin({term})" for term in everything) if self.choose(3) else self.fill("$s", scope)
        )
        return ["", f"def {name}(x, y, a, m, n):", *indented([*body, f"return {result}"])]

    def program(self):
        lines = []
        for number in range(self.choose(3)):
            lines += self.function(f"helper{number}", 2)
            self.helpers.append(f"helper{number}")
        return "\n".join([*lines, *self.function("f", 0), ""])


def indented(lines):
    return [f"    {line}" for line in lines]


@st.composite
def programs(draw, dynamic=False):
    return Writer(lambda count: draw(st.integers(0, count - 1)), dynamic).program()
