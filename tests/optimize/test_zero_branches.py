"""The rest of a trip is skipped where an adjoint is zero."""

from autodiff.gradients import A, gradient, loops
from ir.text import check_pass
from s2sad.ir.nodes import If, Role
from s2sad.optimize.zero_branches import skip_zero_adjoints


def test_the_rest_of_the_trip_goes_into_both_arms():
    check_pass(
        skip_zero_adjoints,
        """
        f(d_a: float64[:], x: float, c: bool):
          loop () = () for i in range(0, 5, 1):
            d_r = if c:
              yield x
            else:
              yield 0.0
            u = mul(d_r, x)
            v = mul(u, x)
            add_into(d_a, 0, u)
            add_into(d_a, 1, v)
            add_into(d_a, i, d_r)
        """,
        """
        f(d_a: float64[:], x: float, c: bool):
          loop () = () for i in range(0, 5, 1):
            if c:
              u = mul(x, x)
              v = mul(u, x)
              add_into(d_a, 0, u)
              add_into(d_a, 1, v)
              add_into(d_a, i, x)
            else:
              u.1 = mul(0.0, x)
              v.1 = mul(u.1, x)
              add_into(d_a, 0, u.1)
              add_into(d_a, 1, v.1)
              add_into(d_a, i, 0.0)
        """,
        role=Role.DERIVED,
    )


def test_the_users_code_is_not_copied():
    check_pass(
        skip_zero_adjoints,
        """
        f(d_a: float64[:], x: float, c: bool):
          loop () = () for i in range(0, 5, 1):
            d_r = if c:
              yield x
            else:
              yield 0.0
            u = mul(d_r, x)
            v = mul(u, x)
            add_into(d_a, 0, u)
            add_into(d_a, 1, v)
            add_into(d_a, i, d_r)
        """,
    )


def test_a_zero_adjoint_skips_its_loop():
    def f(a):
        energy = 0.0
        for i in range(len(a)):
            r = 0.0
            for k in range(4):
                r += a[i, k] ** 2
            if r < 1:
                energy += r * r
        return energy

    backward = loops(gradient(f, A))[2]
    (branch,) = [statement for statement in backward.body.body if isinstance(statement, If)]
    assert (len(loops(branch.then)), len(loops(branch.orelse)), len(loops(backward.body))) == (1, 0, 1)
