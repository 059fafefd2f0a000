"""Loops over iterables, the functions that make iterators, and generators."""
