"""Differential equations and integrals from `scipy.integrate`."""

from s2sad.solvers.integrate import cubature, initial_value, quadrature, steppers, typed

__all__ = ["cubature", "initial_value", "quadrature", "steppers", "typed"]
