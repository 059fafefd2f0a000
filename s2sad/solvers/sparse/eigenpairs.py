"""`eigsh`. Each pair is the root of `A v = w M v` and `v M v = 1`, which is simple if `w` is not repeated."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from s2sad.rules.registry import Function
from s2sad.solvers.capture import snapshot
from s2sad.solvers.implicit import LinearMap, corrected, revalued, unless_trivial
from s2sad.solvers.invocation import Call, solves
from s2sad.solvers.site import Site


def _times(matrix: Any, v: Any) -> Any:
    if matrix is None:
        return v
    return matrix.matvec(v) if isinstance(matrix, linalg.LinearOperator) else matrix @ v


def _residuals(a: Any, mass: Any, pair: Any) -> Any:
    """`pair` is the vector, and then the value. So signed, the equations have a symmetric Jacobian."""
    v, w = pair[:-1], pair[-1]
    weighted = _times(mass, v)
    return np.append(_times(a, v) - w * weighted, (1 - v @ weighted) / 2)


def _bordered_solve(site: Site, a: Any, mass: Any, w: float, v: Any) -> Function:
    """The inverse of their Jacobian."""
    n, border = len(v), -_times(mass, v)
    repeated = site.error(
        f"The eigenvalue {w:.6g} from `{site.name}` is repeated, so it and its vector have no derivative.",
        "Break the symmetry, or ask for fewer eigenvalues.",
    )
    if any(isinstance(each, linalg.LinearOperator) for each in (a, mass)):

        def product(z: Any) -> Any:
            return np.append(_times(a, z[:-1]) - w * _times(mass, z[:-1]) + border * z[-1], border @ z[:-1])

        def solve(b: Any) -> Any:
            x = linalg.minres(linalg.LinearOperator((n + 1, n + 1), product, dtype=float), b, rtol=1e-15)[0]
            if not np.linalg.norm(product(x) - b) <= 1e-7 * np.linalg.norm(b):
                raise site.derivative_failure()
            return x

    else:
        shifted = sparse.csc_array(a) - w * (sparse.eye_array(n) if mass is None else sparse.csc_array(mass))
        column = sparse.csc_array(border[:, None])
        try:
            solve = linalg.splu(sparse.block_array([[shifted, column], [column.T, None]], format="csc")).solve
        except RuntimeError:
            raise repeated from None
    # Two steps of inverse iteration give the distance to the nearest other eigenvalue.
    probe = np.random.default_rng(0).normal(size=n)
    once = solve(np.append(probe, 0.0))[:-1]
    gap = np.linalg.norm(once) / np.linalg.norm(solve(np.append(once, 0.0))[:-1])
    rounding = 1e-13 * np.linalg.norm(_times(a, probe)) / np.linalg.norm(probe)
    if not gap > rounding + 100 * np.linalg.norm(_times(a, v) + w * border) / np.linalg.norm(v):
        raise repeated
    return solve


@solves([linalg.eigsh])
def _eigsh(call: Call) -> Any:
    session, given = call.session, call.given
    a, mass = given["A"], given["M"]
    if given["mode"] != "normal" or any(np.iscomplexobj(each) for each in (a, mass)):
        call.refuse_option("complex matrices, or another `mode`", "Use the dense scipy.linalg.eigh.")
    constants = snapshot((a, mass))
    # SciPy may sort a matrix's entries in place.
    own = {name: snapshot(given[name]) for name in "AM" if sparse.issparse(given[name])}
    values, vectors = call.run(**own, return_eigenvectors=True)
    pairs = np.zeros((len(vectors) + 1, len(values)))
    for k, (w, v) in enumerate(zip(values.tolist(), vectors.T.copy())):
        solver = functools.cache(
            functools.partial(_bordered_solve, Site(call.name, call.lines), constants[0], constants[1], w, v)
        )
        solve = unless_trivial(lambda b, solver=solver: solver()(b))  # A pair that is not used costs nothing.
        residual = functools.partial(session.call, _residuals, a, mass)
        session.setitem(
            pairs, (..., k), corrected(session, np.append(v, w), residual, LinearMap(solve, solve))
        )
    if given["return_eigenvectors"]:
        return tuple(
            revalued(session, x, session.getitem(pairs, k)) for x, k in ((values, -1), (vectors, slice(-1)))
        )
    alone = call.run(**dict(zip("AM", snapshot(constants))))  # They come in another order.
    order = np.argsort(values)[np.argsort(np.argsort(alone))]
    return revalued(session, alone, session.getitem(pairs, (-1, order)))
