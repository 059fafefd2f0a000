"""A value is recorded once."""

from ir.text import check_pass
from s2sad.ir.nodes import Role
from s2sad.optimize.tapes import share_fields


def test_a_repeated_field_is_read_from_its_first_place():
    check_pass(
        share_fields,
        """
        f(x: float, y: float):
          tape = new_list(fields=(float, float, float))
          push(tape, (x, y, x))
          u, v, w = pop(tape)
          return u, v, w
        """,
        """
        f(x: float, y: float):
          tape = new_list(fields=(float, float, float))
          push(tape, (x, y, x))
          u, v, w = pop(tape)
          return u, v, u
        """,
        role=Role.DERIVED,
    )


def test_fields_stay_apart_if_another_push_may_differ():
    check_pass(
        share_fields,
        """
        f(x: float, y: float):
          tape = new_list(fields=(float, float, float))
          push(tape, (x, y, x))
          push(tape, (x, y, y))
          u, v, w = pop(tape)
          return u, v, w
        """,
        role=Role.DERIVED,
    )
