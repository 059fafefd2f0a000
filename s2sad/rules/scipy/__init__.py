"""Rules for SciPy. Each module is loaded once the user has imported its part of SciPy."""
