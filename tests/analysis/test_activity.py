"""Which variables carry a derivative."""

from ir.text import parse, variables_of
from s2sad.analysis.activity import Activity
from s2sad.analysis.memory import Memory


def active(function):
    activity = Activity(function, Memory(function), function.params[:1], function.body.results, 0)
    return {name for name, var in variables_of(function).items() if activity.is_active(var)}


def test_an_active_variable_is_both_varied_and_useful():
    function = parse(
        """
        f(x: float, c: float):
          constant = mul(c, c)
          useless = mul(x, x)
          test = gt(x, 0.0)
          y = mul(x, constant)
          return y, test
        """
    )
    assert active(function) == {"x", "y"}


def test_written_memory_is_active_as_a_whole():
    function = parse(
        """
        f(x: float):
          a = zeros((3))
          view = getitem(a, 1:)
          setitem(a, 0, x)
          y = sum(view)
          return y
        """
    )
    assert active(function) == {"x", "a", "view", "y"}


def test_each_field_of_a_tape_is_active_by_itself():
    function = parse(
        """
        f(x: float, c: float):
          tape = new_list(fields=(float, float))
          push(tape, (x, c))
          u, v = pop(tape)
          y = mul(u, v)
          return y
        """
    )
    assert active(function) == {"x", "tape", "u", "y"}


def test_a_derivative_passes_through_a_call_only_where_the_callee_lets_it():
    function = parse("""
        f(x: float, c: float):
          a, b = call both(x, c)
          return a, b

        both(s: float, t: float):
          u = mul(s, t)
          v = mul(t, t)
          return u, v
    """)
    activity = Activity(function, Memory(function), function.params[:1], function.body.results, 0)
    assert list(map(activity.is_active, function.body.results)) == [True, False]
