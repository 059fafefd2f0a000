"""Linear systems, eigenpairs and exponentials from `scipy.sparse.linalg`."""

from s2sad.solvers.sparse import eigenpairs, exponentials, systems

__all__ = ["eigenpairs", "exponentials", "systems"]
