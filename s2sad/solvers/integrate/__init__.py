"""Differential equations and integrals from `scipy.integrate`."""

from s2sad.solvers.integrate import boundary_value, cubature, initial_value, quadrature, steppers, typed

__all__ = ["boundary_value", "cubature", "initial_value", "quadrature", "steppers", "typed"]
