"""Rules for the solvers of `scipy.integrate`."""
