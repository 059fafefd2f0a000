"""Loops whose trips the reverse sweep runs again, instead of storing them."""
