"""Implicit derivatives of SciPy's solvers."""
