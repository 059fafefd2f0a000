"""Six more programs: a stencil, two factorisations, a particle code and two recurrences."""

import math

import numpy as np


def wave(speed, pulse, steps):
    before, now = pulse.copy(), pulse.copy()
    heard = 0.0
    for _ in range(steps):
        curvature = now[2:] - 2.0 * now[1:-1] + now[:-2]
        before[1:-1] = 2.0 * now[1:-1] - before[1:-1] + speed[1:-1] ** 2 * curvature
        before, now = now, before
        heard += now[len(now) // 3] ** 2
    return heard


def tridiagonal(diagonal, off, rhs):
    pivots, x = diagonal.copy(), rhs.copy()
    for i in range(1, len(x)):
        factor = off / pivots[i - 1]
        pivots[i] -= factor * off
        x[i] -= factor * x[i - 1]
    x[-1] /= pivots[-1]
    for i in range(len(x) - 2, -1, -1):
        x[i] = (x[i] - off * x[i + 1]) / pivots[i]
    return x @ x


def gram_schmidt(a):
    q = a.copy()
    log_volume = 0.0
    for k in range(len(q)):
        length = math.sqrt(q[k] @ q[k])
        q[k] /= length
        log_volume += math.log(length)
        for j in range(k + 1, len(q)):
            q[j] -= (q[j] @ q[k]) * q[k]
    return log_volume


def n_body(velocity, position, mass, steps, dt):
    x, v = position.copy(), velocity.copy()
    for _ in range(steps):
        for i in range(len(x)):
            for j in range(i):
                dx, dy = x[j, 0] - x[i, 0], x[j, 1] - x[i, 1]
                r2 = dx * dx + dy * dy + 0.1
                kick = dt / (r2 * math.sqrt(r2))
                v[i, 0] += mass[j] * kick * dx
                v[i, 1] += mass[j] * kick * dy
                v[j, 0] -= mass[i] * kick * dx
                v[j, 1] -= mass[i] * kick * dy
        x += dt * v
    return np.sum(x**2)


def garch(theta, returns):
    variance, nll = 1.0, 0.0
    for r in returns:
        nll += 0.5 * (math.log(variance) + r * r / variance)
        variance = theta[0] + theta[1] * r * r + theta[2] * variance
    return nll


def hidden_markov(transition, emission, symbols):
    belief = np.full(len(transition), 1.0 / len(transition))
    log_likelihood = 0.0
    for symbol in symbols:
        belief = (belief @ transition) * emission[:, symbol]
        total = belief.sum()
        belief /= total
        log_likelihood += np.log(total)
    return log_likelihood
