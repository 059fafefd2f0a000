"""Writes that the reverse sweep undoes."""

from autodiff.gradients import X, gradient, loops, taped


def test_an_array_read_often_and_written_seldom_is_restored_not_recorded():
    def f(x, n):
        u = x.copy()
        for _ in range(n):
            total = 0.0
            for i in range(len(u)):
                for j in range(i):
                    total += u[i] * u[j]
            u *= total
        return u @ u

    body = gradient(f, X, 3)
    assert not any(taped(loop.body) for loop in loops(loops(body)[0].body))
