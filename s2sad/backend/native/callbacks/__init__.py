"""Callbacks: native code calls Python for the operations that only Python can run."""
