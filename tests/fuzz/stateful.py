"""Random programs that change objects and containers, within recursions, handlers, generators and loops."""

import copy
import itertools
import random
import re
from typing import NamedTuple

import numpy as np

import s2sad
from fuzz.agreement import define

PREAMBLE = """
import collections, contextlib, copy, functools, heapq, itertools, math, random

class Stop(Exception):
    pass

class Box:
    def __init__(self, v, other=None):
        self.v, self.other, self.kept = v, other, None

    def bump(self, by):
        self.v = math.sin(self.v + by)
        return self.v

    def total(self):
        return self.v + (0.0 if self.other is None else 0.5 * self.other.total())

def scaled(t, by):
    return math.sin(t) * by

def scaling(by):
    return lambda t: math.cos(t) * by

def defer(jobs, by):
    twice = 2 * by
    jobs.append(lambda t: t * by + twice)

@contextlib.contextmanager
def setting(box, v):
    old, box.v = box.v, v
    try:
        yield
    finally:
        box.v = old
"""


class State(NamedTuple):
    """In the texts, E is an expression, C a condition, and a line `...` a block."""

    start: str
    total: str
    places: tuple = ()
    reads: tuple = ()
    tests: tuple = ()
    changes: tuple = ()
    rebinds: str = ""


STATES = [
    State("x = p[0]", "x", ("x",), rebinds="x"),
    State(
        "n = 0",
        "0.1 * n",
        reads=("0.1 * n",),
        tests=("n % 2", "n > 1"),
        rebinds="n",
        changes=("n += 1", "n += 1\n...\nn -= 1", "OLD = n\nn = 3\n...\nn = OLD"),
    ),
    State(
        "mode = 'a'",
        "len(mode)",
        reads=("{'a': 0.3, 'bb': p[1]}[mode]",),
        tests=("mode == 'a'",),
        rebinds="mode",
        changes=("mode = 'bb'", "mode = 'a'", "OLD = mode\nmode = 'bb'\n...\nmode = OLD"),
    ),
    State(
        "best = None",
        "(0.0 if best is None else best)",
        reads=("(0.2 if best is None else best)",),
        tests=("best is None",),
        rebinds="best",
        changes=("best = E", "best = None", "OLD = best\nbest = E\n...\nbest = OLD"),
    ),
    State(
        "box = Box(p[1])",
        "box.total()",
        ("box.v",),
        ("box.bump(y)", "box.total()"),
        changes=("with setting(box, E):\n    ...", "box.other = Box(E, box.other)"),
    ),
    State(
        "top = Box(p[2])",
        "top.total()",
        ("top.v",),
        ("top.total()",),
        ("top.other is None",),
        rebinds="top",
        changes=(
            "top = Box(E, top)",
            "OLD = top\ntop = Box(E, top)\n...\ntop = OLD",
            "top = top.other or top",
        ),
    ),
    State(
        "a, b = Box(p[0]), Box(0.4); one = a",
        "a.v + 2 * b.v + 3 * one.v",
        ("a.v", "b.v", "one.v"),
        tests=("one is a",),
        rebinds="one",
        changes=("one = a if C else b", "OLD = one\none = b\n...\none = OLD", "a.v, b.v = b.v, a.v"),
    ),
    State(
        "stack = [p[2]]",
        "sum(stack)",
        ("stack[-1]", "stack[0]"),
        ("sum(stack)",),
        ("len(stack) > 1",),
        (
            "stack.append(E)",
            "stack.append(E)\n...\nstack.pop()",
            "stack.reverse()",
            "OLD = stack[:]\n...\nstack[:] = OLD",
            "OLD = list(stack)\n...\ny += OLD[-1]",
        ),
    ),
    State(
        "d = {'a': p[0], 'b': 0.5}",
        "sum(d.values())",
        ("d['a']", "d['b']", "d['ab'[k % 2]]"),
        ("d.get('c', 0.1)",),
        ("'c' in d",),
        ("d['c'] = E", "d['c'] = E\n...\nd.pop('c', None)", "OLD = dict(d)\n...\nd.update(OLD)"),
    ),
    State(
        "memo = {}",
        "sum(memo.values())",
        reads=("memo.get(k, 0.1)", "memo.setdefault(k, y)"),
        tests=("k in memo",),
        changes=("memo[k] = E", "memo[k] = E\n...\nmemo.pop(k, None)", "memo.clear()"),
    ),
    State(
        "seen = set()",
        "0.1 * sum(seen)",
        reads=("0.1 * len(seen)",),
        tests=("k + 1 in seen",),
        changes=("seen.add(k)", "seen.add(k)\n...\nseen.discard(k)"),
    ),
    State(
        "ring = collections.deque([p[1], 0.2], 3)",
        "ring[0] + 2 * ring[-1]",
        ("ring[0]", "ring[-1]"),
        changes=("ring.append(E)", "ring.rotate(1)\n...\nring.rotate(-1)"),
    ),
    State(
        "heap = [p[0]]",
        "sum(heap)",
        reads=("heap[0]",),
        changes=("heapq.heappush(heap, E)", "heapq.heappush(heap, E)\n...\nheapq.heappop(heap)"),
    ),
    State(
        "u = p.copy()",
        "u @ u",
        ("u[k % 3]", "u[0]"),
        ("u.sum()",),
        rebinds="u",
        changes=("u *= 0.9", "OLD = u\nu = u * E\n...\nu = OLD", "OLD = u.copy()\n...\nu[:] = OLD"),
    ),
    State(
        "rows = [[p[0], 0.1], [0.2, p[1]]]",
        "sum(rows[0]) + 2 * sum(rows[1])",
        ("rows[k % 2][0]", "rows[0][1]"),
        changes=("rows[0] = rows[1]", "rows.reverse()\n...\nrows.reverse()", "rows[1] = [E, 0.3]"),
    ),
    State(
        "boxes = [Box(v) for v in p]",
        "sum(i * each.v for i, each in enumerate(boxes, 1))",
        ("boxes[k % 3].v",),
        changes=("boxes.append(boxes[0])", "boxes.append(Box(E))\n...\nboxes.pop()", "boxes[0] = boxes[-1]"),
    ),
    State(
        "later = []",
        "sum(job(0.3) for job in later)",
        tests=("later",),
        reads=("(later[-1](y) if later else 0.1)",),
        changes=(
            "later.append(lambda t, c=E: t * c)",
            "later.append(Box(E).bump)",
            "later.append(math.cos)",
            "later.append(scaling(E))",
            "later.append(functools.partial(scaled, by=E))",
            "defer(later, E)",
            "later.append(functools.partial(scaled, E))",
            "later[:1] = []",
        ),
    ),
    State(
        "pass",
        "outer.total()",
        ("outer.v",),
        ("outer.bump(y)",),
        changes=("with setting(outer, E):\n    ...", "outer.other = Box(E)", "outer.other = None"),
    ),
    State(
        "pass",
        "0.0",
        tests=("outer.kept is None",),
        reads=("(0.1 * len(outer.kept) if outer.kept else 0.0)",),
        changes=(
            "if C:\n    outer.kept = [E, y]",
            "if C:\n    outer.kept = list(y * p)",
            "outer.kept = None",
            "if C:\n    outer.kept = {'at': E}",
            "if C:\n    outer.kept = (k, {k: E})",
        ),
    ),
    State("pass", "table['a']", ("table['a']",), ("table.get(k, 0.2)",), ("k in table",), ("table[k] = E",)),
    State(
        "pass",
        "log[-1]",
        ("log[-1]",),
        ("0.1 * len(log)",),
        changes=("log.append(E)", "log.append(E)\n...\nlog.pop()"),
    ),
    State(
        "cells = [p.copy(), np.ones(3)]",
        "cells[0] @ cells[1] + cells[-1][0]",
        ("cells[k % 2][1]", "cells[-1][0]"),
        changes=(
            "cells[0] = cells[1]",
            "cells[0] = cells[0] * E",
            "cells[1] *= E",
            "cells.append(cells[0][::-1])",
            "OLD = cells[0]\n...\nOLD[2] = E",
            "cells.reverse()",
        ),
    ),
    State(
        "grid = np.outer(p, p); row = grid[0]",
        "grid.sum() + row[1]",
        ("grid[k % 3, 1]", "row[1]"),
        ("row.sum()",),
        changes=(
            "row = grid[k % 3]",
            "row = row.copy()",
            "grid = grid.T",
            "grid[0] = row * E",
            "OLD = row\nrow = grid[:, 1]\n...\nrow = OLD",
        ),
        rebinds="grid, row",
    ),
    State(
        "body = Box(p.copy(), Box(np.ones(3)))",
        "body.v @ body.other.v",
        ("body.v[k % 3]", "body.other.v[0]"),
        tests=("body.v is body.other.v",),
        rebinds="body",
        changes=(
            "body.v = body.other.v",
            "body.v = body.v * E",
            "body.v *= E",
            "body = copy.copy(body)",
            "body = copy.deepcopy(body)",
            "body = Box(body.other.v, body)",
            "with setting(body, y * p):\n    ...",
        ),
    ),
    State(
        "rng = random.Random(1)",
        "rng.random()",
        reads=("rng.random()", "rng.gauss(y, 0.1)"),
        tests=("rng.random() < 0.5",),
        changes=("rng.seed(k)",),
    ),
    State(
        "serial = itertools.count()",
        "0.01 * next(serial)",
        reads=("0.1 * next(serial)",),
        tests=("next(serial) % 2",),
    ),
    State(
        "groups = collections.defaultdict(list)",
        "sum(i * sum(v) for i, v in enumerate(groups.values(), 1))",
        reads=("sum(groups[k])", "0.1 * len(groups)"),
        tests=("k in groups", "groups[0]"),
        changes=(
            "groups[k].append(E)",
            "groups[k] = groups[0]",
            "groups.pop(k, None)",
            "OLD = groups[k]\n...\nOLD.append(E)",
            "groups[k] = sorted(groups[k])",
        ),
    ),
    State(
        "pair = (p[0], [p[1]])",
        "pair[0] + sum(pair[1])",
        ("pair[1][0]",),
        ("pair[0]",),
        rebinds="pair",
        changes=(
            "pair = (E, pair[1])",
            "pair = (pair[0], [E])",
            "OLD = pair\n...\npair = OLD",
            "OLD = pair[1]\n...\nOLD[0] = E",
        ),
    ),
    State(
        "spare = Box(p[0])",
        "getattr(spare, 'extra', 0.3)",
        ("spare.v",),
        ("getattr(spare, 'extra', 0.2)",),
        ("hasattr(spare, 'extra')",),
        ("spare.extra = E", "if hasattr(spare, 'extra'):\n    del spare.extra", "vars(spare).update(v=E)"),
    ),
]
NAMES = [name for state in STATES for name in re.findall(r"(\w+)(?= = |, b = )", state.start)]
CONTROL = {
    "if": ("if C:\n    ...", "if C:\n    ...\nelse:\n    ...", "if C:\n    return E"),
    "loop": ("for _ in range(k):\n    ...", "for _ in range(2):\n    ...\n    if C:\n        break\n    ..."),
    "try": (
        "try:\n    ...\n    if C:\n        raise Stop\n    ...\nexcept Stop:\n    ...",
        "try:\n    ...\nfinally:\n    y = E",
        "try:\n    y = CALL\nexcept Stop:\n    ...",
        "if k == 1 and C:\n    raise Stop",
    ),
    "generator": ("for y in items(k):\n    ...", "y += next(items(k + 1))"),
}


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.states = self.random.sample(STATES, self.random.randint(1, 3))
        self.kinds = ["if", *self.random.sample(sorted(CONTROL), self.random.randint(0, 2))]
        self.functions = ["first", "second"][: self.random.randint(1, 2)]
        self.home = self.random.choice(["variables", "variables", "local", "outer", "earlier"])
        if self.home == "earlier" and any(re.search(r"copy|outer|Random", x.start) for x in self.states):
            self.home = "outer"  # An argument's arrays are set back, and a Jacobian's runs must draw alike.
        self.is_recursive = self.random.random() < 0.6
        self.callable, self.calls_left, self.names, self.is_plain = [], 0, 0, False

    def any_of(self, field, *others):
        return self.random.choice([*others, *(x for state in self.states for x in getattr(state, field))])

    def atom(self):
        return self.any_of(self.random.choice(["places", "reads"]), "y")

    def expression(self):
        form = self.random.choice(["math.sin({} + 0.3)", "math.cos({} * p[1])", "math.sin({} - 0.7 * {})"])
        return form.format(self.atom(), self.atom())

    def call(self):
        self.calls_left -= 1
        is_allowed = self.callable and self.calls_left >= 0
        return f"{self.random.choice(self.callable)}(k - 1, E)" if is_allowed else "E"

    def statement(self, depth):
        place = self.any_of("places", "y")
        kinds = ["if"] if self.is_plain else self.kinds
        choices = [f"{place} = E", f"{place} += E", "y += CALL", "y += CALL", self.any_of("changes", "y = E")]
        choices += [f"OLD = {place}\n{place} = E\n...\n{place} = OLD", self.any_of("changes", "y = E")]
        choices += [self.any_of("changes", "y = E") for _ in range(3 * depth)] + ["y += CALL"] * (
            6 - 3 * depth
        )
        choices += [self.random.choice(CONTROL[self.random.choice(kinds)]) for _ in range(3)]
        return self.random.choice([x for x in choices if depth or "..." not in x])

    def block(self, depth, indent):
        lines = []
        for _ in range(self.random.randint(1, 1 + depth)):
            self.names += 1
            for line in self.statement(depth).replace("OLD", f"old_{self.names}").splitlines():
                inner = indent + line[: len(line) - len(line.lstrip())]
                lines += (
                    self.block(depth - 1, inner) if line.strip() == "..." else [indent + self.filled(line)]
                )
        return lines

    def filled(self, line):
        test = self.any_of("tests", "k % 2", f"{self.atom()} > 0.31")
        line = line.replace("CALL", self.call()) if "CALL" in line else line
        return re.sub(r"\b[CE]\b", lambda found: test if found[0] == "C" else self.expression(), line)

    def function(self, header, callable_, first=()):
        self.callable, self.calls_left = callable_, 2
        shared = [f"nonlocal {x.rebinds}" for x in self.states if x.rebinds and self.home == "variables"]
        return [f"    {header}", *(f"        {x}" for x in (*shared, *first)), *self.block(2, " " * 8)]

    def helpers(self):
        lines = []
        if "generator" in self.kinds:
            self.is_plain = True
            body = self.function("def items(k, y=0.1):", [], ["yield y"])
            lines += [line.replace("return ", "yield ") for line in body] + ["        yield y"]
            self.is_plain = False
        for k, name in enumerate(self.functions):
            reached = self.functions if self.is_recursive else self.functions[:k]
            lines += self.function(f"def {name}(k, y):", reached, ["if k <= 0:", self.filled("    return E")])
            lines += [self.filled("        y += CALL"), self.filled("        return y + E")]
        return lines

    def program(self):
        """The state is in variables, or in an object: a new one, or `outer`, which may have it already."""
        start = [f"    {state.start}" for state in self.states]
        around = "with contextlib.suppress(Stop):" if "try" in self.kinds else "for _ in range(2):"
        calls = ["    k, y = len(p), p[0]", f"    {around}"]
        calls += [f"        y = math.sin({name}(k, y))" for name in self.functions]
        calls += [f"    return y + {' + '.join(state.total for state in self.states)}"]
        helpers, header = self.helpers(), "def f(p, outer, table, log):"
        before = ["def prepare(p, outer):", "    s = outer"]
        if self.home == "variables":
            return "\n".join([PREAMBLE, *before, header, *start, *helpers, *calls, ""])
        first = "    s = Box(0.0)" if self.home == "local" else "    s = outer"
        before, start = (before + start, []) if self.home == "earlier" else (before, start)
        lines = [*before, header, first, *start, *helpers, *calls, ""]
        if self.random.random() < 0.5:
            lines = [*before, *(line[4:] for line in helpers), header, first, *start, *calls, ""]
            lines = [re.sub(r"\b(first|second|items)\(", r"\1(s, p, outer, table, log, ", x) for x in lines]
        return PREAMBLE + re.sub(rf"(?<![.'\w])({'|'.join(NAMES)})\b", r"s.\1", "\n".join(lines))


def program(seed):
    return Writer(seed).program()


def _flat(value, met):
    """Its numbers, with codes for its classes and for which parts are the same object."""
    if value is None or isinstance(value, str) or callable(value):
        return [len(value) if isinstance(value, str) else -9]
    if isinstance(value, (random.Random, itertools.count)):
        return [copy.copy(value).random() if isinstance(value, random.Random) else int(repr(value)[6:-1])]
    if np.isscalar(value):
        return [value]
    if id(value) in met and not isinstance(value, tuple):
        return [list(met).index(id(value))]
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return list(value.ravel())
    met[id(value)] = value
    held = sorted(vars(value).items()) if hasattr(value, "__dict__") else value
    parts = held.items() if isinstance(held, dict) else held
    return [len(type(value).__name__), *(number for part in parts for number in _flat(part, met))]


def check(text, backend="python"):
    """Two calls in each mode. The slopes are compared wherever two steps of a difference agree."""
    f, point, direction = define(text), np.array([0.713, 1.301, 0.437]), np.array([0.6, -0.3, 0.9])

    def after(calls):
        """The other arguments, as the plain function leaves them. A deep copy would part views."""
        rest = f.__globals__["Box"](0.2), {"a": 0.6}, [0.5]
        f.__globals__["prepare"](point.copy(), rest[0])
        for _ in range(calls):
            f(point, *rest)
        return rest

    for mode in ("reverse", "forward"):
        derivative, plain, ours = s2sad.value_and_grad(f, mode=mode, backend=backend), after(0), after(0)
        for calls, at in enumerate((point, 1.1 * point[::-1])):
            moved = [f(at + h * direction, *after(calls)) for h in (1e-6, -1e-6, 3e-7, -3e-7)]
            expected, (value, gradient) = f(at, *plain), derivative(at, *ours)
            np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-9)
            np.testing.assert_allclose(_flat(ours, {}), _flat(plain, {}), rtol=1e-9, atol=1e-9)
            slope, closer = (moved[0] - moved[1]) / 2e-6, (moved[2] - moved[3]) / 6e-7
            if np.isclose(slope, closer, rtol=1e-6, atol=1e-6):
                np.testing.assert_allclose(gradient @ direction, slope, rtol=1e-5, atol=1e-5)
