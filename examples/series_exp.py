"""A series for exp, differentiated term by term and by a custom rule.

Without a rule, s2sad differentiates the code that ran: the derivative of n terms is a series of n - 1 terms,
and where the loop stops at once, at x = 0, it is wrong by everything. The rule says what the code stands for.
"""

import math

import s2sad


def series(x, tolerance):
    total = term = 1.0
    k = 1
    while abs(term * x / k) > tolerance:
        term *= x / k
        total += term
        k += 1
    return total


def exp(x, tolerance):
    return series(x, tolerance)


@s2sad.jvp_rule(exp)
def exp_rule(primals, tangents):
    value = exp(*primals)
    return value, value * tangents[0]


def main():
    tolerance = 1e-6
    by_terms, by_rule = s2sad.grad(series), s2sad.grad(exp)
    print(f"{'x':>6} {'error of the value':>20} {'slope, term by term':>20} {'slope, by the rule':>20}")
    for x in (2.0, 0.5, 1e-3, 0.0):
        errors = [abs(f(x, tolerance) - math.exp(x)) for f in (series, by_terms, by_rule)]
        print(f"{x:6} " + " ".join(f"{error:20.1e}" for error in errors))
        assert errors[2] == errors[0] < errors[1]

    print("\nWith the rule, the derivative needs no tape and no second loop:\n")
    print(by_rule.source(0.5, tolerance))


if __name__ == "__main__":
    main()
