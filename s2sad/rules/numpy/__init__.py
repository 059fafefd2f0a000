"""Rules for NumPy and `math`."""
