"""What goes on a tape."""

from autodiff.gradients import X, gradient, taped


def test_a_linear_update_records_nothing():
    def f(x, n):
        u = x.copy()
        for _ in range(n):
            for i in range(1, len(u)):
                u[i] = 0.5 * (u[i - 1] + u[i])
        return u @ u

    assert taped(gradient(f, X, 3)) == []


def test_only_the_state_of_a_recurrence_is_recorded():
    def f(k, n):
        q, v = 1.0, 0.0
        for _ in range(n):
            force = -k * q * q * q
            q, v = q + 0.1 * v * force, v + 0.1 * force * q
        return q

    assert taped(gradient(f, 1.0, 3)) == [2]
