"""Alias classes, and when they are written."""

from ir.text import parse, variables_of
from s2sad.analysis.memory import Memory


def test_a_view_is_in_its_bases_class_and_a_result_is_not():
    function = parse(
        """
        f(a: float64[:]):
          view = getitem(a, 1:)
          new = mul(view, 2)
          setitem(view, 0, 1.0)
        """
    )
    memory, (a, view, new) = Memory(function), variables_of(function).values()
    assert memory.may_alias(a, view) and not memory.may_alias(a, new)
    assert memory.is_written(a) and not memory.is_written(new)


def test_arrays_that_meet_in_a_variable_are_one_class_with_writes_in_order():
    function = parse(
        """
        f(a: float64[:], b: float64[:], c: bool):
          setitem(b, 0, 1.0)
          x = getitem(a, 0)
          setitem(a, 0, 1.0)
          either = if c:
            yield a
          else:
            yield b
        """
    )
    memory, (a, b, _) = Memory(function), function.params
    assert memory.may_alias(a, b) and memory.class_of(a).writes == [1, 3]
    assert [memory.is_written_within(a, 2, end) for end in (2, 3)] == [False, True]


def test_the_next_trip_changes_an_outer_array_but_not_one_made_on_each_trip():
    function = parse(
        """
        f(outer: float64[:], n: int):
          loop () = () for i in range(0, n, 1):
            inner = zeros((3))
            setitem(inner, 0, 1.0)
            setitem(outer, 0, 1.0)
            both = add(inner, outer)
        """
    )
    memory, names, read = Memory(function), variables_of(function), function.body.body[0].body.body[-1]
    assert memory.may_change_after(names["outer"], read)
    assert not memory.may_change_after(names["inner"], read)


def test_a_call_writes_and_aliases_what_its_callee_does():
    function = parse("""
        f(a: float64[:], b: float64[:]):
          tail: float64[:], new: float64[:] = call shift(a, b)
          return tail, new

        shift(u: float64[:], v: float64[:]):
          setitem(u, 0, 1.0)
          rest = getitem(v, 1:)
          made = mul(u, 2.0)
          setitem(made, 0, 1.0)
          return rest, made
    """)
    memory, named = Memory(function), variables_of(function)
    assert [name for name, var in named.items() if memory.is_written(var)] == ["a"]
    assert memory.may_alias(named["tail"], named["b"])
    assert not any(memory.may_alias(named["new"], named[name]) for name in "ab")


def test_a_write_reaches_every_parameter_that_a_recursion_swaps():
    function = parse("""
        f(a: float64[:], b: float64[:], c: float64[:]):
          call swap(a, b, c)

        swap(u: float64[:], v: float64[:], w: float64[:]):
          setitem(u, 0, 1.0)
          call swap(v, u, w)
    """)
    assert list(map(Memory(function).is_written, function.params)) == [True, True, False]
