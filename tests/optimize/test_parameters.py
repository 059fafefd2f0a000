from ir.text import assert_text, parse
from s2sad.ir.calls import callees
from s2sad.optimize import optimize
from s2sad.optimize.parameters import without_unused_parameters


def test_a_parameter_that_is_only_handed_on_goes():
    function = parse("""
        f(x: float, c: float):
          y = call g(x, c)
          return y

        g(x: float, c: float):
          t = mul(x, x)
          y = call g(t, c)
          return y
    """)
    assert_text(
        without_unused_parameters(function),
        """
        f(x: float, c: float):
          y = call g(x)
          return y

        g(x: float):
          t = mul(x, x)
          y = call g(t)
          return y
        """,
    )


def test_a_callee_is_optimised_apart_where_its_arrays_overlap():
    function = parse("""
        f(a: float64[:], b: float64[:]):
          y: float64 = call g(a, b)
          z: float64 = call g(a, a)
          return y, z

        g(u: float64[:], v: float64[:]):
          before = getitem(v, 0)
          setitem(u, 0, 1.0)
          after = getitem(v, 0)
          y = add(before, after)
          return y
    """)
    apart, overlapping = (target.callee for target in callees(optimize(function)))
    assert (len(apart.body.body), len(overlapping.body.body)) == (3, 4)
