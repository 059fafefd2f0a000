"""Roots, minima and fits from `scipy.optimize`. Each is the root of some equations."""

from s2sad.solvers.optimize import fits, minima, roots

__all__ = ["fits", "minima", "roots"]
