"""Linear systems and exponentials from `scipy.sparse.linalg`."""

from s2sad.solvers.sparse import exponentials, systems

__all__ = ["exponentials", "systems"]
