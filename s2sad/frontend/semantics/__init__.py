"""What Python's operators, protocols and built-in functions do to compile-time values."""
