"""Solvers in the typed tier: a call is one operation, and its callback is compiled once."""
