"""Exports and graphs of ordinary Python: objects, data, handlers, log lines, random streams and recursion."""

import copy
import logging
import random
import runpy
import types

import numpy as np
import pytest

from benchmarks.everyday import PROGRAMS
from s2sad import DifferentiationError
from s2sad.cli.export import export
from s2sad.cli.graph import graph
from s2sad.cli.shipped import _digest
from s2sad.cli.targets import Target
from s2sad.compiler.pipeline import Compiled, Request, compile_call

logger = logging.getLogger("model")


@pytest.fixture
def exported(tmp_path):
    def exported(f, *args, mode="reverse"):
        name, text = export(Target(f, "f", 0, args, {}), mode)
        assert "import s2sad" not in text and "from s2sad" not in text
        (tmp_path / "out.py").write_text(text)
        return runpy.run_path(str(tmp_path / "out.py"))[name]

    return exported


class Settings:
    def __init__(self, gain, power):
        self.gain, self.power = gain, power


def test_an_ordinary_object_is_an_argument_like_any_other(exported):
    function = exported(
        lambda s, t: s.gain**s.power * t.gain, Settings(1.0, 2), types.SimpleNamespace(gain=1.0)
    )
    value, gradient = function(Settings(3.0, 3), types.SimpleNamespace(gain=2.0))
    assert (value, type(gradient), vars(gradient)) == (54, Settings, {"gain": 54, "power": None})


def test_a_list_of_floats_may_change_and_larger_data_may_not(exported):
    def f(x, weights, table):
        return x * sum(weights) * table[299][1]

    table = [(f"row {k}", float(k)) for k in range(300)]
    function = exported(f, 1.0, [1.0] * 300, table)
    assert function(2.0, [2.0] * 300, copy.deepcopy(table)) == (2 * 600 * 299, 600 * 299)
    with pytest.raises(ValueError, match="table must be the same data"):
        function(2.0, [2.0] * 300, [*table[:-1], ("row 299", 0.0)])


def test_a_digest_tells_data_apart():
    shared, ring = [1.0], Settings(1.0, None)
    ring.power = ring

    def samples():
        yield from (
            1,
            1.0,
            True,
            "1",
            [1],
            (1,),
            {1},
            {1: 1},
            [[1], 2],
            [[1, 2]],
            [shared, shared],
            [[1.0], [1.0]],
        )
        yield from (np.ones(2), np.ones((1, 2)), np.ones(2, int), ring, Settings(1.0, Settings(1.0, None)))

    digests = list(map(_digest, samples()))
    assert len(set(digests) - {None}) == len(digests)
    assert digests == [_digest(copy.deepcopy(x)) for x in samples()]
    assert _digest([len]) is _digest(np.sin) is _digest({"f": lambda: 0}) is _digest(random.Random()) is None


class OutOfRange(ValueError):
    pass


def test_log_lines_handlers_and_the_user_s_own_exceptions(exported, caplog):
    def f(x):
        if x > 10:
            raise OutOfRange(f"{x} is too large")
        try:
            return 1 / x
        except ZeroDivisionError:
            logger.warning("no inverse of %s", x)
            return 3 * x

    function = exported(f, 1.0)
    assert (function(2.0), function(0.0)) == ((0.5, -0.25), (0.0, 3.0))
    assert caplog.messages == ["no inverse of 0.0"]
    with pytest.raises(ValueError, match="11.0 is too large") as raised:
        function(11.0)
    assert type(raised.value).__name__ == "OutOfRange"


def test_a_generator_goes_on_from_its_state(exported):
    own, given, twins = np.random.default_rng(0), np.random.default_rng(1), map(np.random.default_rng, (0, 1))
    function, twins = exported(lambda x, rng: x * own.normal() * rng.random(), 1.0, given), list(twins)
    for _ in range(2):
        assert function(2.0, given)[1] == pytest.approx(twins[0].normal() * twins[1].random())


def test_all_the_ways_to_a_generator_share_its_stream(exported):
    own = random.Random(1)
    alias = [own]

    def f(x):
        random.seed(2)
        return x * (random.random() + 2 * random.uniform(0, 1) + 4 * own.random() + 8 * alias[0].random())

    function = exported(f, 1.0)
    assert [function(1.0)[1] for _ in range(2)] == pytest.approx([f(1.0) for _ in range(2)])


def test_a_refusal_names_a_line(exported):
    large = np.ones(200_000)

    def f(x):
        y = x * x
        return y * large.sum()

    for call, line in [
        ((f, 1.0), "return y * large.sum()"),
        ((lambda x, g: g(x), 1.0, np.sin), "lambda x, g"),
    ]:
        with pytest.raises(DifferentiationError, match="cannot be exported") as refusal:
            exported(*call)
        assert line in refusal.value.calls[-1].text


QUICK = ("global_state", "perishable_stock", "claims_process")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in PROGRAMS]
)
def test_what_is_compiled_whole_is_drawn_and_exported(name, exported):
    f, (x, *rest) = PROGRAMS[name](1)
    request = Request(lambda *lowered: None, "reverse", (0,), "python")
    is_whole = isinstance(compile_call(f, (x, *rest), {}, request, guessing=True), Compiled)
    if is_whole:
        assert graph(Target(f, name, 0, (x, *rest), {})).startswith("digraph")
    if not is_whole:
        with pytest.raises(DifferentiationError, match="cannot be exported") as refusal:
            exported(f, x, *rest)
        assert "everyday" in refusal.value.calls[0].file
        return
    function, direction = exported(f, x, *rest), x * np.random.default_rng(0).normal(size=x.shape)

    def afresh(function, point):
        return function(point, *PROGRAMS[name](1)[1][1:])

    slope = (afresh(f, x + 1e-5 * direction) - afresh(f, x - 1e-5 * direction)) / 2e-5
    for value, gradient in (afresh(function, x), afresh(function, x)):
        assert (value, np.sum(gradient * direction)) == pytest.approx((afresh(f, x), slope), rel=1e-5)


def power(x, n):
    return 1.0 if n == 0 else x * power(x, n - 1)


def test_a_recursion_is_exported_and_drawn_as_a_function_of_its_own(exported):
    assert exported(power, 1.0, 50)(2.0, 10) == (1024, 5120)
    assert exported(power, 1.0, 50, mode="forward")(2.0, 3, 1.0) == (8, 12)
    dot = graph(Target(power, "power", 0, (1.0, 50), {}))
    assert 'label="def power"' in dot and 'label=" power(d, ' in dot
