from ir.text import assert_text, parse
from s2sad.autodiff.forward import forward_mode
from s2sad.autodiff.reverse.transform import Seed, reverse_mode

TWICE = """
    f(x: float):
      y = call square(x)
      z = call square(y)
      return z

    square(t: float):
      s = mul(t, t)
      return s
"""


def test_both_calls_share_one_pair_of_halves_and_one_tape():
    assert_text(
        reverse_mode(parse(TWICE), [True], [Seed.ONE]),
        """
        f(x: float):
          tape = new_list(fields=(float))
          y = call square_forward(x, tape)
          z = call square_forward(y, tape)
          note(text='Reverse sweep')
          d_y = call square_backward(1.0, tape)
          d_x = call square_backward(d_y, tape)
          return z, d_x

        square_backward(d_s: float, tape: list[float]):
          t = pop(tape)
          %0 = mul(t, d_s)
          d_t = mul(2, %0)
          return d_t

        square_forward(t: float, tape: list[float]):
          push(tape, (t))
          s = mul(t, t)
          return s
        """,
    )


def test_forward_mode_passes_tangents_beside_their_values():
    assert_text(
        forward_mode(parse(TWICE), [True]).function,
        """
        f(x: float, d_x: float):
          y, d_y = call square_jvp(x, d_x)
          z, d_z = call square_jvp(y, d_y)
          return z, d_z

        square_jvp(t: float, d_t: float):
          %0 = mul(t, d_t)
          d_s = mul(2, %0)
          s = mul(t, t)
          return s, d_s
        """,
    )
