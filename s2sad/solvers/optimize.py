"""Rules for the solvers of `scipy.optimize`."""
