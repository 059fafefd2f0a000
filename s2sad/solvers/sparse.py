"""Rules for the solvers of `scipy.sparse`."""
