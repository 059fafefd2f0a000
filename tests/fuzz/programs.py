"""Random programs, as text: nested control flow, early exits, views, writes, containers and helper calls.

Each defines `f(x, y, a, m, n)` of two numbers, a vector of 4, a 4 x 4 matrix and a small count. Whatever is
stored stays bounded and smooth, so that the methods compared can be held to rounding error.
"""

from dataclasses import dataclass, field, replace

from hypothesis import strategies as st

from fuzz.forms import CONSTANTS, CONTAINERS, DYNAMIC, FORMS, SIMPLE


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
        self.compounds = CONTAINERS + (DYNAMIC * 3 if dynamic else [])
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
        kinds = [self.simple] * 7 + [self.compound, self.compound, self.call]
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


def short_program(choices, lines=range(7, 19)):
    while (text := Writer(choices.randrange, False).program()).count("\n") not in lines:
        pass
    return text


@st.composite
def programs(draw, dynamic=False):
    return Writer(lambda count: draw(st.integers(0, count - 1)), dynamic).program()
