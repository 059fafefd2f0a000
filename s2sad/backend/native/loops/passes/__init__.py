"""Passes over a function of the loop form. Each takes time in proportion to its size."""
