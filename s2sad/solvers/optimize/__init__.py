"""Roots, minima and fits from `scipy.optimize`. Each is the root of some equations."""

from s2sad.solvers.optimize import fits, linear_programmes, minima, roots, typed

__all__ = ["fits", "linear_programmes", "minima", "roots", "typed"]
