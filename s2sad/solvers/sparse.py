"""Linear solves from `scipy.sparse.linalg`. Each derivative is one more solve."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

import s2sad
from s2sad.dynamic.session import Session
from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import handles
from s2sad.solvers.calls import Function, arguments_of, derivative_failure, refuse_option, refuse_unconverged
from s2sad.solvers.capture import snapshot
from s2sad.solvers.implicit import LinearMap, corrected, revalued, unless_trivial


def _solution(session: Session, matrix: Any, b: Any, found: Any, inverse: LinearMap) -> Any:
    b = session.call(np.reshape, session.call(np.asarray, b), found.shape)

    def residual(x: Any) -> Any:
        is_operator = isinstance(matrix, linalg.LinearOperator)
        product = session.call(matrix.matvec, x) if is_operator else session.binary("matmul", matrix, x)
        return session.binary("sub", product, b)

    return revalued(session, found, corrected(session, found, residual, inverse))


def _by_factors(factors: Function, trans: str = "N") -> LinearMap:
    """The inverse of a matrix or of its transpose, from a function that gives SuperLU's factors."""

    def solve(b: Any, trans: str) -> Any:
        lu = factors()
        if np.iscomplexobj(b) and lu.L.dtype.kind != "c":
            return solve(b.real, trans) + 1j * solve(b.imag, trans)
        return lu.solve(b, trans)

    def adjoint(b: Any) -> Any:
        if trans == "T":
            return np.conjugate(solve(np.conjugate(b), "N"))
        return solve(b, "H" if trans == "N" else "N")

    return LinearMap(unless_trivial(lambda b: solve(b, trans)), unless_trivial(adjoint))


def _constant_matrix(matrix: Any, dtype: Any) -> Any:
    """A private copy, since SciPy sorts a matrix's entries in place."""
    made = sparse.csc_array(matrix, dtype=dtype, copy=True)
    made.eliminate_zeros()
    return made


@handles([linalg.spsolve])
def _spsolve(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    matrix, b = given["A"], given["b"]
    if sparse.issparse(b):
        refuse_option(session, solver, "a sparse right-hand side", "Pass b.toarray().")
    found = solver(**{**given, "A": matrix.copy()})
    if not np.all(np.isfinite(found)):
        session.refuse(
            UnsupportedError,
            "The matrix given to `spsolve` is singular, so the solution has no derivative.",
            "Check its boundary conditions, or regularise it.",
        )
    constant = _constant_matrix(matrix, np.result_type(found, float))
    return _solution(session, matrix, b, found, _by_factors(functools.cache(lambda: linalg.splu(constant))))


@handles([linalg.spsolve_triangular])
def _substitute(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    matrix, b, is_unit = given["A"], given["b"], bool(given["unit_diagonal"])
    solver(**{**given, "A": matrix.copy(), "overwrite_b": False})  # For its errors.
    matrix = (
        session.call(sparse.tril, matrix, -is_unit)
        if given["lower"]
        else session.call(sparse.triu, matrix, +is_unit)
    )
    if is_unit:
        matrix = session.binary("add", matrix, sparse.eye_array(matrix.shape[0]))
    solution = session.call(linalg.spsolve, session.call(matrix.tocsc), b)
    return session.call(np.reshape, solution, np.shape(b))


@handles([linalg.SuperLU.solve])
def _solve_factored(session: Session, solve: Function, factors: Any, rhs: Any, trans: str = "N") -> Any:
    found = solve(factors, rhs, trans)
    return session.call(_by_factors(lambda: factors, trans), session.call(np.asarray, rhs, found.dtype))


@handles([linalg.splu, linalg.factorized])
def _factor(session: Session, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    refuse_option(session, function, "a matrix whose entries carry a derivative", "Use spsolve.")


def _adjoint_of(operator: Any) -> Any:
    """The adjoint of an operator. If the user gave no `rmatvec`, reverse mode finds it."""
    operator = linalg.aslinearoperator(operator)
    zero = np.zeros(operator.shape[0], np.result_type(operator.dtype, float))
    try:
        operator.rmatvec(zero)
    except NotImplementedError:
        pullback = s2sad.vjp(lambda x: operator.matvec(x), zero, backend="python")[1]
        return linalg.LinearOperator(
            operator.shape, lambda y: np.conjugate(pullback(np.conjugate(np.ravel(y)))[0]), dtype=zero.dtype
        )
    return operator.H


def _transposed_preconditioner(preconditioner: Any) -> Any:
    """It only speeds the solve up, so one that has no adjoint is left out."""
    if preconditioner is None:
        return None
    operator = linalg.aslinearoperator(preconditioner)
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        return None
    return operator.H


_SYMMETRIC = (linalg.cg, linalg.minres)


@handles([*_SYMMETRIC, linalg.gmres, linalg.lgmres, linalg.bicgstab])
def _iterative(session: Session, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(solver, args, kwargs)
    if given.get("shift"):
        refuse_option(session, solver, "`shift`", "Subtract it from the matrix.")
    matrix, b = given["A"], given["b"]
    found, status = solver(*args, **kwargs)
    if status != 0:
        refuse_unconverged(session, solver)
    # The same relative accuracy, whichever of its two tolerances the solve stopped at.
    size = float(np.linalg.norm(b))
    settings = {
        "rtol": max(given["rtol"], min(given.get("atol", 0.0) / size, 1e-5) if size else 0.0) or 1e-10
    }
    if given.get("restart") is not None:
        settings["restart"] = given["restart"]
    if given["maxiter"] is not None:
        settings["maxiter"] = max(given["maxiter"], 10 * len(found))
    constant, preconditioner = snapshot((matrix, given["M"]))
    failure = derivative_failure(solver.__name__)

    def solve(operator: Any, preconditioner: Any, b: Any) -> Any:
        scale = np.max(np.abs(b))  # Some solvers test for breakdown on an absolute scale.
        x, status = solver(operator, b / scale, M=preconditioner, **settings)
        if status != 0:
            raise failure
        return x * scale

    def adjoint(b: Any) -> Any:
        if solver in _SYMMETRIC:
            return solve(constant, preconditioner, b)
        return solve(_adjoint_of(constant), _transposed_preconditioner(preconditioner), b)

    inverse = LinearMap(unless_trivial(lambda b: solve(constant, preconditioner, b)), unless_trivial(adjoint))
    return _solution(session, matrix, b, np.array(found), inverse), status
