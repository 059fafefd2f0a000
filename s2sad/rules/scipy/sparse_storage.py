"""Refusing a look at the storage of a sparse matrix, where it is not what SciPy's would be.

`csr_array(a * np.eye(2))` stores two entries in the plain function and four here, since the zeros may have
derivatives. It is the same matrix, but `np.exp(matrix.data).sum()` would be another number.
"""

from __future__ import annotations

import functools
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import RuleContext

_STORAGE = ("data", "indices", "indptr", "row", "col", "coords", "rows", "offsets")
_COUNTS = ("nnz", "getnnz", "size", "keys", "values", "items")


def note_zero(session: RuleContext) -> None:
    """A zero was kept that SciPy drops. It may be passed on, so any matrix with a zero is now in doubt."""
    _suspect(session, _holds_zero)


def hide_storage(session: RuleContext, matrix: Any) -> None:
    """For a matrix whose entries are not SciPy's: it has more zeros, or has added up repeated positions."""
    if _holds_zero(matrix):
        note_zero(session)
    else:
        _suspect(session, lambda other: other.shape == matrix.shape and other.nnz == matrix.nnz)


def _suspect(session: RuleContext, test: Callable[[Any], bool]) -> None:
    if __name__ not in session.memos[0]:
        session.memos[0][__name__] = set()
        for name in (*_STORAGE, *_COUNTS):
            session.checked_attributes[name] = functools.partial(_check, session, name)
    session.memos[0][__name__].add(test)


def _holds_zero(matrix: Any) -> bool:
    if matrix.format == "lil":
        return any(0 in row for row in matrix.data)
    return 0 in matrix.values() if matrix.format == "dok" else not np.all(matrix.data)


def _is_read_by_a_library() -> bool:
    """SciPy's own code, and the rules, treat a stored zero as any other entry."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    reader = next(name for name in modules if name != __name__ and not name.startswith("s2sad.taping"))
    return bool(reader.startswith(("scipy.", "s2sad.")))


def _is_in_doubt(session: RuleContext, matrix: Any) -> bool:
    tests = session.memos[0].get(__name__, ())
    return sparse.issparse(matrix) and any(test(matrix) for test in tests) and session.reaches_active(matrix)


def _refuse(session: RuleContext, what: str) -> None:
    session.refuse(
        UnsupportedError,
        f"{what} would not be what it is in the plain function. This sparse matrix stores other entries "
        "here, such as zeros that SciPy drops, since they may have derivatives.",
        "Build the matrix from `(values, (rows, columns))`, or use .toarray().",
    )


def _check(session: RuleContext, name: str, owner: Any) -> None:
    if sparse.issparse(owner) and not _is_read_by_a_library() and _is_in_doubt(session, owner):
        _refuse(session, f"`.{name}`")


def require_zeros_stay(session: RuleContext, matrix: Any, operator: Callable[..., Any], other: Any) -> None:
    """Refuse an operation that makes something of a stored zero, as `0 * inf` and `0 ** -1` do."""
    if _is_in_doubt(session, matrix):
        with np.errstate(all="ignore"):
            if np.any(
                operator(0.0, other.tocoo().data if sparse.issparse(other) else np.asarray(other)) != 0
            ):
                _refuse(session, "The result")
