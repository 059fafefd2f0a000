import pickle

from ir.text import assert_text, parse
from s2sad.ir.calls import callees, map_functions, reaches, recursive_callees
from s2sad.ir.inlining import inline_calls
from s2sad.ir.printer import show

PARITY = """
    f(x: float):
      y = call even(x)
      return y

    even(x: float):
      y = call odd(x)
      return y

    odd(x: float):
      y = call even(x)
      z = call leaf(y)
      return z

    leaf(x: float):
      y = log(x)
      return y
"""


def test_callees_come_before_their_callers_and_one_closes_each_cycle():
    function = parse(PARITY)
    assert [target.name for target in callees(function)] == ["leaf", "odd", "even"]
    assert [target.name for target in recursive_callees(function)] == ["even"]


def test_a_summary_goes_round_a_cycle():
    targets = callees(parse(PARITY))
    assert all(reaches(target, lambda op: op.primitive.name == "log") for target in targets)
    assert not any(reaches(target, lambda op: op.primitive.name == "exp") for target in targets)


def test_mapping_leaves_the_original_callees_alone():
    def renamed(copy, target):
        copy.name += "2"
        return copy

    function = parse(PARITY)
    changed = map_functions(function, renamed)
    assert [target.name for target in callees(changed)] == ["leaf2", "odd2", "even2"]
    assert_text(function, PARITY)


def test_a_cycle_of_calls_survives_pickling():
    function = parse(PARITY[: PARITY.rindex("      y = log")] + "      return x")
    assert show(pickle.loads(pickle.dumps(function))) == show(function)


def test_inlining_leaves_one_function_of_a_recursion():
    assert_text(
        inline_calls(parse(PARITY)),
        """
        f(x: float):
          y = call even(x)
          return y

        even(x: float):
          y = call even(x)
          y.1 = log(y)
          return y.1
        """,
    )
