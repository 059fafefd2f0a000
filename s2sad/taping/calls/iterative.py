"""SciPy's iterative and adaptive routines are never followed.

They choose their steps by comparisons, which have no derivative: followed line by line, a simplex search
has the slope of its first guess. So in these packages a function either has a rule, or is named here as
plain arithmetic, or is refused. That covers private entry points, and whatever a later SciPy adds.
"""

from __future__ import annotations

import re
from types import FunctionType

from s2sad.errors import UnsupportedError
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.frames import library_entered

_INSTEAD = {
    "scipy.optimize": "minimize, least_squares, root or brentq",
    "scipy.integrate": "quad, solve_ivp or odeint",
    "scipy.sparse.linalg": "spsolve, cg, gmres or the dense functions of scipy.linalg",
    "scipy.differentiate": "s2sad.grad or s2sad.jacobian",
    "scipy.stats._continued_fraction": "a loop of your own",
}
# Patterns for a function's module and qualified name.
_FOLLOWED = re.compile(
    "|".join(
        [
            # These only call other solvers, which have rules, or pick one point of a fixed grid.
            r"scipy\.integrate\._quadpack_py:(dblquad|tplquad|nquad|_NQuad|_RangeFunc|_OptFunc)\b",
            r"scipy\.optimize\._optimize:(brute|_Brute_Wrapper)\b",
            # These give a point that they tried, not a limit. So the path that ran is their meaning.
            r"scipy\.optimize\._optimize:bracket\b",
            r"scipy\.optimize\._elementwise:bracket_(root|minimum)\b",
            r"scipy\.optimize\._(bracket|linesearch):",
            r"scipy\.sparse\.linalg\._onenormest:",
            # The parts of routines whose rules follow them, on points that suit the derivative.
            r"scipy\.integrate\.(_quad_vec|_tanhsinh|_cubature):(_|[A-Z]|\w+\.<locals>)",
            r"scipy\.integrate\._rules\.",
            r"scipy\.differentiate\._differentiate:(_|jacobian\b|hessian\b|\w+\.<locals>)",
            # What a method of the user's own inherits.
            r"scipy\.integrate\._ivp\.(base:|common:(validate_|warn_|norm))",
            # Fixed formulas.
            r"scipy\.integrate\._quadrature:(?!quadrature|romberg)",
            r"scipy\.integrate\._ivp\.\w+:(OdeSolution|\w*DenseOutput)\b",
            r"scipy\.optimize\._optimize:(rosen\w*|approx_fprime|check_grad)\b",
            r"scipy\.optimize\._numdiff:",
            r"scipy\.sparse\.linalg\.(_interface|_norm|_special_sparse_arrays):",
            r"scipy\.sparse\.linalg\._matfuncs:(inv|matrix_power)\b",
            # Records.
            r"scipy\.optimize\._constraints:(Bounds|LinearConstraint|NonlinearConstraint)\b",
            r"scipy\.optimize\.\w+:(OptimizeResult|RootResults)\b",
        ]
    )
)


def package_if_iterative(function: FunctionType) -> str | None:
    """The package that it is from, if the function may not be followed."""
    module = str(function.__globals__.get("__name__"))
    package = next((name for name in _INSTEAD if f"{module}.".startswith(f"{name}.")), None)
    return (
        None if package is None or _FOLLOWED.match(f"{module}:{function.__code__.co_qualname}") else package
    )


def refuse_if_iterative(refusals: Refusals, function: FunctionType) -> None:
    """For a library's function that has no rule, and that a derivative reaches."""
    package = package_if_iterative(function)
    if package is not None:
        name, entered = function.__qualname__.removesuffix(".__init__"), library_entered()
        what = f"`{name}`" if entered is None else f"`{entered}` calls `{name}`, which"
        refusals.refuse(
            UnsupportedError,
            f"{what} has no rule, and the derivative of its iterations need not be that of its answer.",
            f"Use {_INSTEAD[package]}, or wrap the call and give it a rule with s2sad.jvp_rule.",
        )
