"""Whose memory order can be seen."""

from ir.text import parse
from s2sad.analysis.memory import Memory
from s2sad.autodiff.layouts import visible_layouts


def test_a_layout_shows_through_elementwise_results_but_not_through_a_product():
    function = parse(
        """
        f(a: float64[:, :], b: float64[:, :]):
          doubled = mul(a, 2)
          product = matmul(b, b)
          return doubled, product
        """
    )
    visible = visible_layouts(function, Memory(function), function.body.results)
    assert {var.name for var in visible} == {"a", "doubled", "product"}
