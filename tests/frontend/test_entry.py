"""What lowering assumes is guarded, what it cannot model is declined, and what it makes is small."""

import sys

import numpy as np
import pytest

from frontend.lowered import assert_same, attempt, check, lowered, run
from s2sad.frontend.control import loops
from s2sad.frontend.entry import Placeholder, lower_call
from s2sad.frontend.program import Declined
from s2sad.ir.nodes import If, Loop, walk
from s2sad.ir.types import NUMERIC
from s2sad.syntax.source import register_source

V = np.array([0.3, 1.2, -0.7, 0.5])
M = np.arange(6.0).reshape(2, 3)
SCALE = 2.0


def helper(x, power=2):
    return x**power


class Base:
    def law(self, x):
        return 3 * x


class Model(Base):
    def __init__(self):
        self.rate = 0.5


def uses_the_outside(model, x):
    return SCALE * helper(abs(x)) + model.law(x) * model.rate


def defined(name, text):
    register_source(f"<{name}>", text)
    namespace = {"np": np}
    exec(compile(text, f"<{name}>", "exec"), namespace)
    return namespace["f"]


def test_numbers_from_outside_are_read_on_each_call(monkeypatch):
    model = Model()
    program = lowered(uses_the_outside, model, 2.0)
    monkeypatch.setattr(sys.modules[__name__], "SCALE", 5.0)
    monkeypatch.setattr(helper, "__defaults__", (3,))
    model.rate = 2.0
    assert run(program, uses_the_outside, model, 2.0) == 5.0 * 8 + 6 * 2


@pytest.mark.parametrize(
    "change",
    [
        lambda patch, model: patch.setitem(globals(), "helper", lambda x: x),
        lambda patch, model: patch.setitem(globals(), "abs", np.sin),
        lambda patch, model: patch.setitem(globals(), "SCALE", V),
        lambda patch, model: patch.delitem(globals(), "SCALE"),
        lambda patch, model: patch.setattr(helper, "__code__", (lambda x, power: x).__code__),
        lambda patch, model: patch.setattr(Base, "law", lambda self, x: x),
        lambda patch, model: patch.setattr(Model, "law", lambda self, x: x),
        lambda patch, model: patch.setattr(Model, "rate", property(lambda self: 1.0), raising=False),
        lambda patch, model: setattr(model, "law", np.sin),
        lambda patch, model: setattr(model, "rate", np.float32(1)),
    ],
)
def test_a_change_outside_fails_a_guard(change, monkeypatch):
    model = Model()
    program = lowered(uses_the_outside, model, 2.0)
    assert program.bind(uses_the_outside, (model, 2.0), {}) is not None
    change(monkeypatch, model)
    assert program.bind(uses_the_outside, (model, 2.0), {}) is None


@pytest.mark.parametrize(
    ("args", "kwargs"),
    [((M,), {}), ((V.astype("f"),), {}), ((V, 2), {}), ((V,), {"power": 2}), ((np.ma.array(V),), {})],
)
def test_other_arguments_fail_a_guard(args, kwargs):
    assert lowered(helper, V).bind(helper, args, kwargs) is None


def test_closures_made_afresh_share_a_program():
    def scaled(k):
        return lambda x: k * x

    assert run(lowered(scaled(2.0), 1.0), scaled(7.0), 3.0) == 21.0


def test_only_integers_needed_in_advance_are_pinned():
    def f(m, axis, n):
        return np.sum(m, axis=axis + 0) * n + np.linspace(0, 1, n).sum()

    program = lowered(f, M, 1, 5)
    assert_same(run(program, f, M, 1, 9), f(M, 1, 9))
    assert program.bind(f, (M, 0, 5), {}) is None
    assert (("argument", 1),) in program.pinned


def test_branches_that_cannot_be_merged_are_chosen_by_an_outside_integer():
    def f(x, order):
        law = np.sin if order > 1 else np.exp
        return law(x)

    check(f, (V, 2), (V, 3))
    assert lowered(f, V, 2).bind(f, (V, 1), {}) is None


def test_paths_lead_to_the_inputs_and_tangents_have_the_form_of_the_result():
    def f(p, *, x):
        return {"y": p["w"][1].rate * x, "name": p["name"]}

    parameters = {"w": [None, Model()], "name": "decay", "unused": V}
    program = lower_call(
        f, (parameters,), {"x": 1.0}, lambda path, _: path[0][0] == "argument", mode="forward"
    )
    rate = (("argument", 0), ("item", "w"), ("item", 1), ("attribute", "rate"))
    assert dict(zip(program.paths, program.varied)) == {(("keyword", "x"),): False, rate: True}
    assert program.rebuild([4.0]) == {"y": 4.0, "name": "decay"}
    assert program.rebuild_tangent([4.0]) == {"y": 4.0, "name": None}


def test_placeholder_stands_for_any_rank():
    program = lowered(lambda x: np.sum(np.sin(x) * x), Placeholder(NUMERIC))
    assert [param.type for param in program.function.params] == [NUMERIC]


@pytest.mark.parametrize(
    "body",
    [
        "global y\ny = x\nreturn x",
        "box.append(x[0])\nreturn x",
        "return box",
        "try:\n return x\nexcept KeyboardInterrupt:\n pass",
        "with np.errstate(all='print'):\n return x",
        "return float(str(x[0]))",
        "k = np.arange(4)\nk += x\nreturn k",
        "return x if x[0] > 0 else None",
        "total = 0.0\nfor v in x:\n old = total\n total += x\nreturn old",
        "total = 0\nfor v in x[x > 0]:\n total += v\nreturn isinstance(total, int)",
    ],
)
def test_what_cannot_be_modelled_is_declined(body):
    f = defined(f"declined {hash(body)}", "def f(x, box):\n " + body.replace("\n", "\n ") + "\n")
    box = [1.0]
    outcome = attempt(f, V, box)
    assert isinstance(outcome, Declined)
    assert outcome.reason.why
    assert outcome.bind(f, (V, box), {}) == ()
    assert box == [1.0]


@pytest.mark.parametrize(
    "body",
    [
        "return np.random.default_rng(1).shuffle(x)",
        "items = (v for v in x)\nreturn sum(items) + sum(items)",
        "items = iter(x)\nfor v in x:\n for w in items:\n  x[0] += w\nreturn x",
    ],
)
def test_iterators_and_generators_keep_their_places(body):
    f = defined(f"kept {hash(body)}", "def f(x):\n " + body.replace("\n", "\n ") + "\n")
    check(f, (V,))


def test_a_decline_names_the_line_and_its_callers():
    def inner(x):
        return eval("x")

    def outer(x):
        return 2 * inner(x)

    lines = [position.line for position in attempt(outer, 1.0).reason.calls]
    assert lines == [function.__code__.co_firstlineno + 1 for function in (outer, inner)]


def test_a_loop_carries_only_what_it_must():
    def f(x):
        total = 0.0
        for i in range(len(x)):
            gap = x[i] - 1
            if gap > 0:
                continue
            square = gap * gap
            total += square
        return total

    loop, branch = [s for s in walk(lowered(f, V).function.body) if isinstance(s, (Loop, If))]
    assert (loop.index.name, [param.name for param in loop.params], loop.go) == ("i", ["total"], None)
    assert [out.name for out in branch.outs] == ["total"]


@pytest.mark.parametrize(
    "body",
    [
        " x = x * 0.999 + 0.001\n" * 2000,
        " x = " + " + ".join(f"{k} * x" for k in range(300)) + "\n",
        " if x < 0:\n  x = 0.0\n" + "".join(f" elif x < {k}:\n  x = x * {k}\n" for k in range(1, 50)),
        "".join(f" if x < {k / 9}:\n  return x * {k}\n x = x + 0.01\n" for k in range(200)),
    ],
    ids=["statements", "terms", "branches", "returns"],
)
def test_large_functions(body):
    check(defined(f"large {len(body)}", f"def f(x):\n{body} return x\n"), (0.5,), (17.5,))


def test_a_nest_of_loops_is_not_lowered_exponentially_often(monkeypatch):
    depth, passes, next_guesses = 12, [], loops._next_guesses
    monkeypatch.setattr(loops, "_next_guesses", lambda *args: passes.append(1) or next_guesses(*args))
    heads = "".join(f"{' ' * k}t{k} = 0\n{' ' * k}for i{k} in range(n):\n" for k in range(1, depth))
    sums = "".join(
        f"{' ' * (k + 1)}t{k} += {'x[0]' if k == depth - 1 else f't{k + 1}'}\n"
        for k in range(depth - 1, 0, -1)
    )
    check(defined("nest", f"def f(x, n):\n{heads}{sums} return t1\n"), (V, 1))
    assert len(passes) < 2 * depth**2
