"""Linear solves from `scipy.sparse.linalg`. Each derivative is one more solve."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

import s2sad
from s2sad.errors import UnsupportedError
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import NOT_HANDLED, External, Value
from s2sad.frontend.values.predicates import numeric_type
from s2sad.ir.nodes import type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Array
from s2sad.rules.define import primitive
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function, entry
from s2sad.rules.symbolic import apply
from s2sad.solvers.capture import snapshot
from s2sad.solvers.implicit import LinearMap, corrected, revalued, unless_trivial
from s2sad.solvers.invocation import Call, arguments_of, available, refuse_option, solves


def _solution(session: RuleContext, matrix: Any, b: Any, found: Any, inverse: LinearMap) -> Any:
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
def _spsolve(session: RuleContext, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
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
def _substitute(session: RuleContext, solver: Function, /, *args: Any, **kwargs: Any) -> Any:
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
def _solve_factored(session: RuleContext, solve: Function, factors: Any, rhs: Any, trans: str = "N") -> Any:
    found = solve(factors, rhs, trans)
    return session.call(_by_factors(lambda: factors, trans), session.call(np.asarray, rhs, found.dtype))


def factored_solve(b: Any, factors: Any, trans: str) -> Any:
    return factors.solve(b, trans)


def _solve_transposed(cotangent: Any, b: Any, factors: Any, trans: str) -> Any:
    return apply(factored_solve, cotangent, factors, trans="T" if trans == "N" else "N")


def _compiled_solve(ev: Evaluator, factors: Value, rhs: Value, trans: Value = "N") -> Value:
    """With real factors that were made before the call."""
    type_ = numeric_type(rhs)
    if type(factors) is not External or not isinstance(type_, Array) or type_.dtype != float:
        return NOT_HANDLED
    is_double = _is_double(factors.value)
    ev.world.guards.require(f"{ev.world.guards.refer(_is_double)}({factors.text}) is {is_double}")
    given = rhs, ev.world.opaque(factors)
    return ev.call(factored_solve, given, {"trans": trans}) if is_double else NOT_HANDLED


def _is_double(factors: Any) -> bool:
    return bool(factors.solve(np.zeros((factors.shape[0], 0), bool)).dtype == float)


primitive(
    factored_solve,
    "b factors | trans",
    Linear((_solve_transposed, None)),
    infer=lambda b, *_, **__: type_of(b),
)
entry(linalg.SuperLU.solve).static = _compiled_solve


class Factors:
    """Stands for SuperLU's factors of a matrix that carries a derivative."""

    def __init__(self, matrix: Any, factors: Any) -> None:
        self._matrix, self._factors = matrix, factors
        for name in ("shape", "nnz", "perm_r", "perm_c"):
            setattr(self, name, getattr(factors, name))

    def solve(self, rhs: Any, trans: str = "N") -> Any:
        return self._factors.solve(rhs, trans)

    def _triangle(self, name: str) -> Any:
        return getattr(self._factors, name)

    @property
    def L(self) -> Any:
        return self._triangle("L")

    @property
    def U(self) -> Any:
        return self._triangle("U")


@handles([linalg.splu, linalg.factorized])
def _factor(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(function, args, kwargs)
    matrix = given["A"]
    factors = Factors(session.call(matrix.copy), linalg.splu(**given | {"A": matrix.copy()}))
    return factors if function is linalg.splu else factors.solve


@handles([Factors.solve])
def _solve_varying(
    session: RuleContext, solve: Function, factors: Factors, rhs: Any, trans: str = "N"
) -> Any:
    matrix = factors._matrix if trans == "N" else session.getattr(factors._matrix, "T")
    matrix = session.call(matrix.conjugate) if trans == "H" and np.iscomplexobj(matrix) else matrix
    inverse = _by_factors(lambda: factors._factors, trans)
    return _solution(session, matrix, rhs, solve(factors, rhs, trans), inverse)


@handles([Factors._triangle])
def _triangle(session: RuleContext, *_: Any) -> Any:
    refuse_option(session, linalg.splu, "`L` and `U` of a matrix that varies", "Use its `solve`.")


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


@solves([*_SYMMETRIC, *available(linalg, "gmres lgmres gcrotmk bicg bicgstab cgs qmr tfqmr")])
def _iterative(call: Call) -> Any:
    session, solver, given = call.session, call.solver, call.given
    if given.get("shift"):
        call.refuse_option("`shift`", "Subtract it from the matrix.")
    matrix, b = given["A"], given["b"]
    found, status = call.run()
    if status != 0:
        call.refuse_unconverged()
    # The same relative accuracy, whichever of its two tolerances the solve stopped at.
    size = float(np.linalg.norm(b))
    settings = {
        "rtol": max(given["rtol"], min(given.get("atol", 0.0) / size, 1e-5) if size else 0.0) or 1e-10
    }
    if given.get("restart") is not None:
        settings["restart"] = given["restart"]
    if given["maxiter"] is not None:
        settings["maxiter"] = max(given["maxiter"], 10 * len(found))
    constant, preconditioner = snapshot((matrix, given.get("M")))
    failure = call.derivative_failure()

    def solve(operator: Any, preconditioner: Any, b: Any) -> Any:
        scale = np.max(np.abs(b))  # Some solvers test for breakdown on an absolute scale.
        options = settings if preconditioner is None else settings | {"M": preconditioner}
        x, status = solver(operator, b / scale, **options)
        if status < 0:  # It broke down, as a method with short recurrences may on a sparse right-hand side.
            x, status = linalg.lgmres(operator, b / scale, M=preconditioner, rtol=settings["rtol"])
        if status != 0:
            raise failure
        return x * scale

    def adjoint(b: Any) -> Any:
        if solver in _SYMMETRIC:
            return solve(constant, preconditioner, b)
        return solve(_adjoint_of(constant), _transposed_preconditioner(preconditioner), b)

    inverse = LinearMap(unless_trivial(lambda b: solve(constant, preconditioner, b)), unless_trivial(adjoint))
    return _solution(session, matrix, b, np.array(found), inverse), status


@solves([linalg.lsqr, linalg.lsmr])
def _least_squares(call: Call) -> Any:
    """The root of the normal equations. For a wide matrix, `x = A.T @ y` where `A @ A.T @ y = b`."""
    session, matrix, damp = call.session, call.given["A"], call.given["damp"]
    found, status, *rest = call.run()
    if status not in (0, 1, 2, 4, 5):
        call.refuse_unconverged()
    if np.iscomplexobj(found):
        call.refuse_option("complex numbers", "Solve for the real and imaginary parts.")
    b = session.call(np.ravel, session.call(np.asarray, call.given["b"], float))
    constant, failure = linalg.aslinearoperator(snapshot(matrix)), call.derivative_failure()
    rest = call.by_product(rest, "a norm or a variance")
    if call.given["x0"] is None and not any(each.reaches_active(matrix, damp) for each in session.chain):

        def pseudoinverse(operator: Any) -> Function:
            def apply(r: Any) -> Any:
                x, status = linalg.lsmr(operator, r, damp, 1e-12, 1e-12, 0, 100 * min(operator.shape))[:2]
                if status not in (0, 1, 2, 4, 5):
                    raise failure
                return x

            return unless_trivial(apply)

        linear = LinearMap(pseudoinverse(constant), pseudoinverse(constant.T))
        return revalued(session, found, session.call(linear, b)), status, *rest
    is_wide = constant.shape[0] < constant.shape[1]
    tall = constant.T if is_wide else constant
    normal = tall.T @ tall + damp**2 * linalg.aslinearoperator(sparse.eye_array(tall.shape[1]))

    def solve(r: Any) -> Any:
        x, status = linalg.cg(normal, r / (scale := np.max(np.abs(r))), rtol=1e-12, maxiter=100 * len(r))
        if status != 0:
            raise failure
        return x * scale

    probe = np.random.default_rng(0).uniform(1, 2, tall.shape[1])
    if not np.allclose(unless_trivial(solve)(normal @ probe), probe, rtol=1e-4):
        call.refuse_option("a matrix that varies and whose rank is deficient", "Give it some `damp`.")
    if call.given["x0"] is not None and (is_wide or damp):
        call.refuse_option("`x0`, where the solution depends on it", "Solve for the difference from it.")
    inverse = LinearMap(unless_trivial(solve), unless_trivial(solve))
    start = inverse(np.array(b) if is_wide else constant.T @ np.array(b))
    x = corrected(
        session, start, lambda x: session.call(_normal_residual, matrix, b, damp, x, is_wide), inverse
    )
    if is_wide:
        x = session.binary("matmul", session.getattr(matrix, "T"), x)
    return revalued(session, found, x), status, *rest


def _normal_residual(matrix: Any, b: Any, damp: Any, x: Any, is_wide: bool) -> Any:
    return damp**2 * x + (matrix @ (matrix.T @ x) - b if is_wide else matrix.T @ (matrix @ x - b))
