"""SciPy's integrators and root finders, called on closures and methods, and in loops."""

import math

import numpy as np
from scipy import integrate, optimize


class Epidemic:
    def __init__(self, days):
        self.days = np.arange(days + 1.0)
        self.cases = 0.01 + 0.1 * np.sin(self.days / 40) ** 2

    def contact_rate(self, t):
        return self.rates["contact"] * (1 + 0.3 * math.cos(t / 9))

    def derivatives(self, y, t):
        s, e, i, r = y
        infected, waned = self.contact_rate(t) * s * i, 0.01 * r
        onset, recovered = self.rates["onset"] * e, self.rates["recovery"] * i
        return waned - infected, infected - onset, onset - recovered, recovered - waned

    def misfit(self, p):
        self.rates = {"contact": p[0], "onset": p[1], "recovery": p[2]}
        path = integrate.odeint(self.derivatives, [0.98, 0.01, 0.01, 0], self.days, rtol=1e-10, atol=1e-12)
        return np.sum((path[:, 2] - self.cases) ** 2)


def odeint_method(size):
    return Epidemic(3 * size).misfit, (np.array([0.5, 0.25, 0.15]),)


def trough_levels(p, doses):
    absorption, clearance, saturation = p

    def body(t, amounts):
        gut, blood = amounts
        return np.array([-absorption * gut, absorption * gut - clearance * blood / (saturation + blood)])

    state, troughs = np.zeros(2), []
    for hours, dose in doses:
        run = integrate.solve_ivp(body, (0, hours), state + np.array([dose, 0]), rtol=1e-8, atol=1e-10)
        if not run.success:
            raise RuntimeError(run.message)
        state = run.y[:, -1]
        troughs.append(state[1])
    return sum((trough - 1.0) ** 2 for trough in troughs)


def repeated_doses(size):
    return trough_levels, (np.array([0.9, 0.6, 2.0]), [(6.0 + k % 3, 2.0) for k in range(1 + size // 20)])


def survival_likelihood(p, patients):
    def hazard(t, age):
        return p[0] * math.exp(p[1] * (age + t) / 50) + p[2] / (1 + t)

    total = 0.0
    for age, followed, died in patients:
        exposure, _ = integrate.quad(hazard, 0, followed, args=(age,))
        total += exposure - (math.log(hazard(followed, age)) if died else 0.0)
    return total


def quad_for_each_row(size):
    patients = [(40.0 + k % 37, 0.5 + k % 7 / 2, k % 3 == 0) for k in range(3 * size)]
    return survival_likelihood, (np.array([0.02, 1.1, 0.05]), patients)


def vapour_pressure(coefficients, temperature):
    a, b, c = coefficients
    return 10 ** (a - b / (temperature + c))


def boiling_misfit(p, fractions):
    antoine = {"ethanol": (8.2, 1643.0, 230.3), "water": (8.07, 1731.0, 233.4)}

    def excess_pressure(temperature, x):
        activity = {"ethanol": x * math.exp(p[0] * (1 - x) ** 2), "water": (1 - x) * math.exp(p[1] * x**2)}
        return sum(a * vapour_pressure(antoine[name], temperature) for name, a in activity.items()) - 760

    boiling = [optimize.brentq(excess_pressure, 40, 130, args=(x,), xtol=1e-13) for x in fractions]
    return np.mean((np.array(boiling) - 82) ** 2)


def bubble_points(size):
    return boiling_misfit, (np.array([1.6, 0.9]), np.linspace(0.05, 0.95, 2 * size))


def welfare(p, taxes):
    def excess_demand(prices, tax):
        food, fuel = prices
        return [p[0] / food + 0.1 * fuel - food ** p[2], p[1] / (fuel * (1 + tax)) + 0.2 * food - fuel]

    prices, total = [1.0, 1.0], 0.0
    for tax in taxes:
        prices = optimize.fsolve(excess_demand, prices, args=(tax,), xtol=1e-11)
        total += tax * prices[1] - math.log(prices[0])
    return total


def market_clearing(size):
    return welfare, (np.array([1.2, 0.8, 0.7]), np.linspace(0.1, 0.6, size))


PROGRAMS = [odeint_method, repeated_doses, quad_for_each_row, bubble_points, market_clearing]
