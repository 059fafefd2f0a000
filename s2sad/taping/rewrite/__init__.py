"""Rewrite the user's functions so that each operation goes through a session, and find their frames."""
