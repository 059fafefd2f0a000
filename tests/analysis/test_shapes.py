"""Which arrays are sure to have one shape."""

from ir.text import parse, variables_of
from s2sad.analysis.shapes import Shapes


def same_shape(function, first, second):
    shapes, names = Shapes(function), variables_of(function)
    return shapes.of(names[first]) == shapes.of(names[second])


def test_a_reduction_broadcasts_back_but_another_argument_may_stretch():
    function = parse(
        """
        f(a: float64[:, :], b: float64[:, :]):
          columns = sum(a, axis=0)
          scaled = mul(a, columns)
          mixed = mul(a, b)
        """
    )
    assert same_shape(function, "scaled", "a") and not same_shape(function, "mixed", "a")


def test_slices_that_drop_as_many_elements_are_as_long():
    function = parse(
        """
        f(a: float64[:]):
          left = getitem(a, :-1)
          right = getitem(a, 1:)
          inner = getitem(a, 1:-1)
        """
    )
    assert same_shape(function, "left", "right") and not same_shape(function, "left", "inner")


def test_a_carried_array_keeps_its_shape_only_if_every_trip_does():
    function = parse(
        """
        f(a: float64[:], n: int):
          steady, shrunk = loop (u, v) = (a, a) for i in range(0, n, 1):
            doubled = mul(u, 2)
            rest = getitem(v, 1:)
            yield doubled, rest
        """
    )
    assert same_shape(function, "steady", "a") and not same_shape(function, "shrunk", "a")
