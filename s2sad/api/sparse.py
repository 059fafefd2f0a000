"""Sparse Jacobians: columns (or rows) that share no entry are found together, in one direction."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from s2sad.api.arguments import Call, name_of
from s2sad.api.directions import FEW, Matrix, Point, has_reverse_rules
from s2sad.autodiff.batch.dependence import PRIME
from s2sad.errors import ArgumentError, DifferentiationError

try:
    from scipy import sparse

    from s2sad.api.colouring import colour_columns, detect
except ImportError:
    raise DifferentiationError("A sparse Jacobian needs SciPy.", "Install it: pip install scipy") from None


def _seeds(colours: Matrix, chunk: range, value: float = 1.0) -> Matrix:
    """Each direction is contiguous, which keeps NumPy's inner loops long when there are few."""
    return np.where(np.arange(chunk.start, chunk.stop)[:, None] == colours, value, 0.0).T


class Coloured:
    """A pattern, and where each of its entries is in the product of the Jacobian with the seeds."""

    def __init__(self, pattern: Any, mode: str) -> None:
        self.pattern = pattern = sparse.csr_array(pattern)
        pattern.sum_duplicates()
        if max(pattern.nnz, *pattern.shape) < 2**31:  # Half as much to copy, and what SciPy's solvers take.
            pattern.indices, pattern.indptr = (
                pattern.indices.astype(np.int32),
                pattern.indptr.astype(np.int32),
            )
        rows, columns = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr)), pattern.indices
        if mode == "auto":  # The fullest row bounds the colours of the columns, and the other way round.
            fullest_row, fullest_column = (np.bincount(x).max(initial=0) for x in (rows, columns))
            mode = "reverse" if fullest_row > 2 * fullest_column or has_reverse_rules() else "forward"
        self.forward = mode == "forward"
        self.colours = colour_columns(pattern if self.forward else pattern.T)
        self.count = int(self.colours.max(initial=0)) + 1
        seeded, read = (columns, rows) if self.forward else (rows, columns)
        self.entry_colours, self.entry_rows = self.colours[seeded], read.astype(np.intp)
        self._places: dict[bool, Matrix] = {}
        self.few_seeds = _seeds(self.colours, range(self.count)) if self.count <= FEW else None

    def evaluate(self, point: Point) -> Any:
        shape = self.pattern.shape
        if point.size != shape[1] or (not self.forward and point.outputs().size != shape[0]):
            raise self._misfit(point)
        dtype = np.result_type(*{np.result_type(x) for x in point.call.leaves or [0.0]})
        data = np.empty(self.pattern.nnz, dtype)
        for chunk in point.chunks(self.count):
            seeds = _seeds(self.colours, chunk) if self.few_seeds is None else self.few_seeds
            product = point.columns(seeds) if self.forward else point.rows(seeds)
            if point.outputs().size != shape[0]:
                raise self._misfit(point)
            _require_real(point, point.outputs().structure.leaves)
            self._read(product.astype(dtype, copy=False), chunk, data)
        return sparse.csr_array((data, self.pattern.indices.copy(), self.pattern.indptr.copy()), shape)

    def _read(self, product: Matrix, chunk: range, data: Matrix) -> None:
        """Fill in the entries that have these colours."""
        rows, colours = self.entry_rows, self.entry_colours
        if len(chunk) < self.count:
            inside = np.flatnonzero((colours >= chunk.start) & (colours < chunk.stop))
            data[inside] = product[rows[inside], colours[inside] - chunk.start]
        elif len(data):
            by_rows = product.flags.c_contiguous
            if by_rows not in self._places:
                self._places[by_rows] = (
                    rows * self.count + colours if by_rows else colours * len(product) + rows
                )
            product.ravel("C" if by_rows else "F").take(self._places[by_rows], out=data, mode="clip")

    def _misfit(self, point: Point) -> ArgumentError:
        name, shape = name_of(point.call.function), (point.outputs().size, point.size)
        return ArgumentError(
            f"The sparsity pattern has shape {self.pattern.shape}, but the Jacobian of {name}() has {shape}."
        )


class Detected(NamedTuple):
    """A pattern, and what the dependence code gave for `weights` where it was found."""

    weights: Matrix
    fingerprint: Matrix
    coloured: Coloured


class SparsePlan:
    def __init__(self, sparsity: Any, mode: str) -> None:
        self.mode = mode
        self.detected: Detected | None = None
        is_auto = isinstance(sparsity, str) and sparsity == "auto"
        self.given = None if is_auto else Coloured(_as_pattern(sparsity), mode)

    def jacobian(self, call: Call, backend: str) -> Any:
        point = Point(call, backend)
        _require_real(point, call.leaves)
        return (self.given or self._pattern_at(point)).evaluate(point)

    def _pattern_at(self, point: Point) -> Coloured:
        """The last pattern, unless another branch, index or size has changed what depends on what."""
        last = self.detected
        if last is not None and len(last.weights) == point.size:
            weights = last.weights
        else:
            weights = np.random.default_rng(0).integers(1, PRIME, (point.size, 1)).astype(float)
        fingerprint = point.columns(weights, dependence=True)
        if last is not None and weights is last.weights and _is_same(fingerprint, last.fingerprint):
            return last.coloured

        def probe(colours: Matrix, count: int) -> Iterator[tuple[range, Matrix]]:
            for chunk in point.chunks(count):
                yield chunk, np.isnan(point.columns(_seeds(colours, chunk, np.nan), dependence=True))

        with np.errstate(invalid="ignore"):
            coloured = Coloured(detect(probe, (len(fingerprint), point.size)), self.mode)
        self.detected = Detected(weights, fingerprint.copy(), coloured)
        return coloured


def _is_same(fingerprint: Matrix, earlier: Matrix) -> bool:
    """A sum that has overflowed tells nothing."""
    return np.array_equal(fingerprint, earlier) and bool(np.isfinite(fingerprint).all())


def _as_pattern(sparsity: Any) -> Any:
    """Every entry that a sparse matrix stores counts, a zero too."""
    if sparse.issparse(sparsity) and sparsity.ndim == 2:
        stored = sparse.coo_array(sparsity)
        return sparse.csr_array((np.ones(stored.nnz, bool), (stored.row, stored.col)), stored.shape)
    pattern = np.asarray(sparsity)
    if pattern.ndim != 2 or pattern.dtype.kind not in "biuf":
        raise ArgumentError(
            'sparsity must be "auto", or a matrix that is not zero where the Jacobian may not be.'
        )
    return sparse.csr_array(pattern != 0)


def _require_real(point: Point, leaves: Any) -> None:
    if any(map(np.iscomplexobj, leaves)):
        raise ArgumentError(
            "A sparse Jacobian is real, "
            f"but {name_of(point.call.function)}() takes or gives complex numbers.",
            "Treat the real and imaginary parts as separate numbers.",
        )
