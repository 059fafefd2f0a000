"""Differentiation: transforms that map the core form to itself."""
