"""What nothing depends on goes."""

from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.dead_code import remove_dead_code


def test_an_unused_operation_stays_only_if_it_may_raise():
    check_pass(
        remove_dead_code,
        """
        f(x: float):
          unused = mul(x, 2)
          shifted = sub(x, 1)
          risky = log(shifted)
          return x
        """,
        """
        f(x: float):
          shifted = sub(x, 1)
          risky = log(shifted)
          return x
        """,
    )


def test_a_variable_that_only_feeds_itself_is_dead():
    check_pass(
        remove_dead_code,
        """
        f(x: float, n: int):
          y, z = loop (u, v) = (x, x) for i in range(0, n, 1):
            u.1 = mul(u, x)
            v.1 = mul(v, x)
            yield u.1, v.1
          return y
        """,
        """
        f(x: float, n: int):
          y = loop (u) = (x) for i in range(0, n, 1):
            u.1 = mul(u, x)
            yield u.1
          return y
        """,
    )


def test_a_field_that_is_never_read_leaves_its_tape():
    check_pass(
        remove_dead_code,
        """
        f(x: float):
          tape = new_list(fields=(float, float))
          y = mul(x, x)
          push(tape, (x, y))
          u, v = pop(tape)
          return u
        """,
        """
        f(x: float):
          tape = new_list(fields=(float))
          push(tape, (x))
          u = pop(tape)
          return u
        """,
        role=Role.DERIVED,
    )


def test_a_write_to_an_argument_stays():
    check_pass(
        remove_dead_code,
        """
        f(a: float64[:]):
          setitem(a, 0, 1.0)
        """,
        role=Role.DERIVED,
    )


def test_a_list_is_not_emptied_once_nothing_reads_it():
    start = """
        f(x: float, k: int):
          items = new_list(fields=(float))
          push(items, (x))
          push(items, (x))
          push(items, (x))
          top = pop(items)
          y = item(items, k)"""
    end = """
          return y
        """
    check_pass(
        remove_dead_code, f"{start}\n          unused = pop(items){end}", start + end, role=Role.DERIVED
    )
