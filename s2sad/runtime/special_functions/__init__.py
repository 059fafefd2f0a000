"""Slopes of elementary and special functions that no library has."""
