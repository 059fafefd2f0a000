"""The core form as text."""

from ir.text import assert_text, parse


def test_text_that_is_read_prints_the_same():
    text = """
        f(a: float64[:, :], n: int):
          total, go = loop (total.1, go.1) = (0.0, True) for i in range(0, n, 1) while go.1:
            row = getitem(a, (i, 1:))
            %0 = sum(row, axis=0)
            go.2 = gt(%0, 0)
            total.2 = if go.2:
              yield %0
            else:
              yield total.1
            yield total.2, go.2
          tape = new_list(fields=(float, int))
          push(tape, (total, n))
          return total
        """
    assert_text(parse(text), text)
