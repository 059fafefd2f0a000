"""The matrix exponentials of `scipy.sparse.linalg`.

SciPy takes enough terms for the value alone: for a zero matrix it takes none, though the slope is not zero.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse import linalg

from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function
from s2sad.solvers.capture import snapshot
from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import arguments_of, refuse_option

_LONGEST_STEP, _TERMS = 4.0, 32  # 4**32 / 32! is 7e-17.


@handles([linalg.expm])
def _expm(session: RuleContext, expm: Function, A: Any) -> Any:
    if sparse.issparse(A):
        refuse_option(session, expm, "a sparse matrix", "Use expm_multiply, or pass A.toarray().")
    return revalued(session, expm(A), session.call(scipy.linalg.expm, session.call(np.asarray, A)))


def _propagated(matrix: Any, norm: float, shift: float, b: Any, t: Any) -> Any:
    """`expm(t * matrix) @ b`, by a Taylor series in steps. `norm` is that of `matrix - shift`."""
    steps = max(1, math.ceil(abs(t) * norm / _LONGEST_STEP))
    for _ in range(steps):
        term = b
        for k in range(1, _TERMS):
            term = (matrix @ term - shift * term) * (t / (steps * k))
            b = b + term
        b = b * np.exp(shift * t / steps)
    return b


@handles([linalg.expm_multiply])
def _expm_multiply(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    given = arguments_of(function, args, kwargs)
    matrix, b = given["A"], given["B"]
    if sparse.issparse(b):
        refuse_option(session, function, "a sparse `B`", "Pass B.toarray().")
    constant = snapshot(matrix)
    found = function(**given | {"A": constant})
    if isinstance(constant, linalg.LinearOperator):
        shift, norm = 0.0, linalg.onenormest(constant)
    else:
        constant = sparse.csr_array(constant)
        shift = constant.trace() / constant.shape[0]
        norm = abs(constant - shift * sparse.eye_array(constant.shape[0])).sum(axis=0).max()
    if all(given[name] is None for name in ("start", "stop", "num", "endpoint")):
        return revalued(session, found, session.call(_propagated, matrix, norm, shift, b, 1.0))
    endpoint = given["endpoint"] is None or given["endpoint"]
    times = session.call(np.linspace, given["start"], given["stop"], len(found), endpoint)
    states, before = [], 0.0
    for k in range(len(times)):
        now = session.getitem(times, k)
        b, before = session.call(_propagated, matrix, norm, shift, b, session.binary("sub", now, before)), now
        states.append(b)
    return revalued(session, found, session.call(np.array, states))
